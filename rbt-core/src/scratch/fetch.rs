//! Bringing runs into one buffer with one batch of reads. The runs stay where they are, so a
//! fetch that fails or is abandoned changes nothing.

use std::ops::Range;

use super::nodes::{Amount, Location, UnsortedRun};
use crate::{
    Batch, Direction, Fault, Part, Progress, Result,
    io::{Device, Span},
    memory::Buffer,
    scratch::file::{ScratchFile, unpack},
};

/// Needs no access to the tree, so any thread can run it.
pub(super) struct Fetch {
    device: Device,
    transfer: Transfer,
    pieces: Vec<Piece>,
    pub amount: Amount,
}

enum Transfer {
    Planned(Batch),
    Started(Progress),
}

/// A run in the buffer.
struct Piece {
    /// Absent if it was copied there when the fetch was planned.
    span: Option<Span>,
    stored: Range<usize>,
    /// The bytes of its records. There is room for them where it lies.
    len: usize,
}

impl Fetch {
    /// Plans to read `runs` into `buffer`, which is made at least `room` long.
    pub fn plan<'a>(
        file: &mut ScratchFile,
        runs: impl Iterator<Item = &'a UnsortedRun> + Clone,
        mut buffer: Buffer,
        room: usize,
    ) -> Self {
        let block_size = file.block_size;
        let padded = |run: &UnsortedRun| run.amount().bytes.next_multiple_of(block_size);
        buffer.ensure(
            &file.memory,
            room.max(runs.clone().map(padded).sum()),
            file.device.alignment,
        );
        let (mut pieces, mut reads, mut amount) = (Vec::new(), Vec::new(), Amount::default());
        let mut at = 0;
        for run in runs {
            amount = amount.plus(run.amount());
            let stalled = run.span().and_then(|span| file.prepare_read(span.range()));
            let (span, len) = (run.span().filter(|_| stalled.is_none()), run.amount().bytes);
            match (&run.place, stalled) {
                (Location::Held(paged), _) => paged.copy_to(&mut buffer[at..]),
                (_, Some(bytes)) => buffer[at..][..bytes.len()].copy_from_slice(&bytes),
                (Location::Stored(span), None) => {
                    at = at.next_multiple_of(block_size);
                    reads.push((at, span.offset, run.size().next_multiple_of(block_size)));
                }
            }
            pieces.push(Piece { span, stored: at..at + run.size(), len });
            at += if span.is_some() { padded(run) } else { len };
        }
        let mut batch = Batch::new(Direction::Read);
        batch.attach(buffer, reads);
        Self { device: file.device.clone(), transfer: Transfer::Planned(batch), pieces, amount }
    }

    /// Hands the reads to the backend, if it can run them while the caller does something else.
    pub fn start(mut self) -> Self {
        if self.device.is_asynchronous
            && let Transfer::Planned(batch) = self.transfer
        {
            self.transfer = Transfer::Started(self.device.submit(batch));
        }
        self
    }

    /// Waits for the reads, checks them, and closes the gaps that kept them aligned. The records
    /// are then at the start of the buffer, which comes back either way.
    pub fn finish(self) -> (Buffer, Result<()>) {
        let (batch, result) = match self.transfer {
            Transfer::Planned(batch) => self.device.run(batch),
            Transfer::Started(progress) => self.device.finish(progress),
        };
        let (mut buffer, mut end) = (batch.into_buffers().pop().unwrap_or_default(), 0);
        let settle = |piece: &Piece| {
            piece.settle(&mut buffer, end)?;
            end += piece.len;
            Ok(())
        };
        let result = result.and_then(|()| self.pieces.iter().try_for_each(settle));
        (buffer, result)
    }
}

impl Piece {
    /// Checks it, and puts its records at `start`.
    fn settle(&self, buffer: &mut [u8], start: usize) -> Result<()> {
        let stored = self.stored.clone();
        self.span.map_or(Ok(()), |span| span.verify(&buffer[stored.clone()], Part::Block))?;
        if stored.len() < self.len {
            let (packed, offset) = (buffer[stored].to_vec(), self.span.unwrap_or_default().offset);
            return unpack(&packed, &mut buffer[start..][..self.len])
                .ok_or_else(|| Part::Block.damaged(offset, Fault::Malformed));
        }
        if stored.start != start {
            buffer.copy_within(stored, start);
        }
        Ok(())
    }
}
