//! Writes gather into batches and run while the tree works on.
//!
//! A write that fails keeps its pages, *stalled*: it can be read from memory and tried again. This
//! is why a queue loses nothing on a full disk.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    ops::Range,
};

use super::{Paged, ScratchFile};
use crate::{
    Batch, Direction, Error, Progress, Result,
    io::Span,
    sched::{JobKind, Promise},
};

#[derive(Default)]
pub(super) struct Writes {
    gathering: Vec<(u64, Paged)>,
    gathered_bytes: usize,
    unfinished_pages: usize,
    flights: VecDeque<Flight>,
    stalled: BTreeMap<u64, Paged>,
    /// A failure that no caller has been told of yet.
    failure: Option<Error>,
}

struct Flight {
    /// The offset, length and page count of each write.
    writes: Vec<(u64, usize, usize)>,
    carrier: Carrier,
}

enum Carrier {
    Backend(Progress),
    Worker(Promise<(Batch, Result<()>)>),
}

impl ScratchFile {
    pub(super) fn gather(&mut self, offset: u64, paged: Paged) {
        self.writes.gathered_bytes += paged.len;
        self.writes.unfinished_pages += paged.pages.len();
        self.writes.gathering.push((offset, paged));
        if self.writes.gathered_bytes >= self.batch_size {
            self.launch();
        }
    }

    /// Starts the writes gathered so far.
    pub fn launch(&mut self) {
        if self.writes.gathering.is_empty() {
            return;
        }
        self.writes.gathered_bytes = 0;
        let (mut batch, mut writes) = (Batch::new(Direction::Write), Vec::new());
        for (offset, Paged { pages, len }) in mem::take(&mut self.writes.gathering) {
            writes.push((offset, len, pages.len()));
            let mut done = 0;
            for mut page in pages {
                let used = page.len().min(len - done);
                let padded = used.next_multiple_of(self.block_size);
                // What the page held before must not reach the file.
                page[used..padded].fill(0);
                batch.attach(page, [(0, offset + done as u64, padded)]);
                done += used;
            }
        }
        let carrier = if self.worker.is_enabled() && !self.device.is_asynchronous {
            let device = self.device.clone();
            Carrier::Worker(self.worker.spawn(JobKind::Write, move || device.run(batch)))
        } else {
            Carrier::Backend(self.device.submit(batch))
        };
        self.writes.flights.push_back(Flight { writes, carrier });
    }

    /// Waits for the oldest batch. Returns false if none is in flight.
    pub fn land_one(&mut self) -> bool {
        let Some(Flight { writes, carrier }) = self.writes.flights.pop_front() else {
            return false;
        };
        let (batch, result) = match carrier {
            Carrier::Backend(progress) => self.device.finish(progress),
            Carrier::Worker(promise) => promise.wait(),
        };
        let mut pages = batch.into_buffers().into_iter();
        for (offset, len, page_count) in writes {
            let paged = Paged { pages: pages.by_ref().take(page_count).collect(), len };
            self.writes.unfinished_pages -= page_count;
            if result.is_err() && paged.pages.len() == page_count {
                self.writes.stalled.insert(offset, paged);
            } else {
                self.pool.give_back(paged);
            }
        }
        if let Err(error) = result {
            self.writes.failure.get_or_insert(error);
        }
        true
    }

    /// Waits until only a few batches' worth of pages are in flight.
    pub fn limit_flights(&mut self) {
        while self.bytes_in_flight() > 4 * self.batch_size.max(self.page_size) && self.land_one() {}
    }

    /// Bounds the batches in flight, and reports a failed one.
    pub fn throttle(&mut self) -> Result<()> {
        self.limit_flights();
        self.writes.failure.take().map_or(Ok(()), Err)
    }

    /// Waits for every write. It is an error if any has ever failed and not been made good.
    pub fn finish_writes(&mut self) -> Result<()> {
        self.launch();
        while self.land_one() {}
        self.throttle()?;
        if self.writes.stalled.is_empty() { Ok(()) } else { Err(Error::Poisoned) }
    }

    /// Tries the stalled writes again, and forgets earlier failures.
    pub fn retry_writes(&mut self) -> Result<()> {
        self.writes.failure = None;
        if self.writes.stalled.is_empty() {
            return Ok(());
        }
        // One batch each, so that those for which there is room again get through.
        for (offset, paged) in mem::take(&mut self.writes.stalled) {
            self.gather(offset, paged);
            self.launch();
        }
        self.finish_writes()
    }

    /// The bytes of the pages that are gathered or being written.
    pub fn bytes_in_flight(&self) -> usize {
        self.writes.unfinished_pages * self.page_size
    }

    /// Waits until no write to `range` is unfinished.
    pub(super) fn await_writes(&mut self, range: Range<u64>) {
        let overlaps =
            |offset: u64, len: usize| offset < range.end && range.start < offset + len as u64;
        if self.writes.gathering.iter().any(|(offset, paged)| overlaps(*offset, paged.len)) {
            self.launch();
        }
        let last = self.writes.flights.iter().rposition(|flight| {
            flight.writes.iter().any(|&(offset, len, _)| overlaps(offset, len))
        });
        for _ in 0..last.map_or(0, |last| last + 1) {
            self.land_one();
        }
    }

    /// The stalled write that holds the byte at `offset`, and where it starts.
    pub(super) fn stalled_at(&self, offset: u64) -> Option<(u64, &Paged)> {
        let (&start, paged) = self.writes.stalled.range(..=offset).next_back()?;
        (offset < start + paged.len as u64).then_some((start, paged))
    }

    /// Waits for every write, and forgets those that failed.
    pub fn abandon_writes(&mut self) {
        drop(self.finish_writes());
        mem::take(&mut self.writes)
            .stalled
            .into_values()
            .for_each(|paged| self.pool.give_back(paged));
    }

    pub fn has_stalled_writes(&self) -> bool {
        !self.writes.stalled.is_empty()
    }

    /// If the write of `span` has stalled, frees its space and returns its pages.
    pub fn take_back(&mut self, span: Span) -> Option<Paged> {
        let paged = self.writes.stalled.remove(&span.offset)?;
        self.space.take_back(self.blocks(&span.range()));
        Some(paged)
    }

    /// Forgets the write at `offset`, if it has stalled.
    pub(super) fn abandon_write(&mut self, offset: u64) {
        if let Some(paged) = self.writes.stalled.remove(&offset) {
            self.pool.give_back(paged);
        }
    }
}
