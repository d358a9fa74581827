//! A queue node's buffer: runs of records in the order they arrived. They are routed on the way
//! down, and sorted only once, when their leaf is wanted.

use std::{collections::VecDeque, num::NonZeroU64, ops::Range};

use crate::{
    base::wire::{Reader, put_varint},
    io::Span,
    keys::{Layout, sort},
    scratch::file::{Paged, ScratchFile},
};

/// How much there is of some records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Amount {
    pub bytes: usize,
    pub records: usize,
}

impl Amount {
    /// The first of the records in `bytes` that weigh at most `limit` together. One always counts.
    #[inline(always)]
    pub fn of_first(layout: Layout, bytes: &[u8], limit: usize) -> Self {
        let overhead = sort::overhead(layout);
        if let Some(width) = layout.width() {
            let records = (limit / (width + overhead)).max(1).min(bytes.len() / width);
            return Self { bytes: records * width, records };
        }
        let mut sum = Self::default();
        for record in layout.records(bytes) {
            let more = sum.plus(Self { bytes: record.bytes.len(), records: 1 });
            if more.weight(overhead) > limit && sum.records > 0 {
                break;
            }
            sum = more;
        }
        sum
    }

    /// The memory it takes to sort them, at `overhead` bytes a record.
    pub fn weight(self, overhead: usize) -> usize {
        self.bytes + self.records * overhead
    }

    pub fn plus(self, other: Self) -> Self {
        Self { bytes: self.bytes + other.bytes, records: self.records + other.records }
    }

    pub fn minus(self, other: Self) -> Self {
        Self { bytes: self.bytes - other.bytes, records: self.records - other.records }
    }
}

pub(crate) enum Location {
    Stored(Span),
    Held(Box<Paged>),
}

/// Whole records, back to back.
pub(crate) struct UnsortedRun {
    pub place: Location,
    /// More than it takes in its place, if it is packed.
    bytes: u32,
    records: u32,
}

impl UnsortedRun {
    pub fn amount(&self) -> Amount {
        Amount { bytes: self.bytes as usize, records: self.records as usize }
    }

    /// The bytes that it takes in its place.
    pub fn size(&self) -> usize {
        match &self.place {
            Location::Stored(span) => span.len as usize,
            Location::Held(paged) => paged.len(),
        }
    }

    /// A held run is packed if its write has failed.
    pub fn is_packed(&self) -> bool {
        self.size() < self.bytes as usize
    }

    pub fn span(&self) -> Option<Span> {
        if let Location::Stored(span) = self.place { Some(span) } else { None }
    }

    pub fn discard(self, file: &mut ScratchFile) {
        match self.place {
            Location::Stored(span) => file.free(span.range()),
            Location::Held(paged) => file.pool.give_back(*paged),
        }
    }
}

#[derive(Default)]
pub(crate) struct Runs {
    /// Oldest first.
    runs: VecDeque<UnsortedRun>,
    amount: Amount,
    held_runs: usize,
    /// The number of the job that sorts the first runs ahead. Any change but appending voids it.
    pub sort_number: Option<NonZeroU64>,
    /// Whether it has got a part of a batch, and not only whole ones.
    pub has_shared_batches: bool,
    /// Whether its equal keys have been combined since it last got records.
    pub is_combined: bool,
}

impl Runs {
    pub fn amount(&self) -> Amount {
        self.amount
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn is_all_held(&self) -> bool {
        self.held_runs == self.runs.len()
    }

    pub fn has_held_runs(&self) -> bool {
        self.held_runs > 0
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &UnsortedRun> + Clone {
        self.runs.iter()
    }

    /// How many of the first `runs` weigh at most `limit` together. One always counts.
    pub fn count_within<'a>(
        runs: impl Iterator<Item = &'a UnsortedRun>,
        overhead: usize,
        limit: usize,
    ) -> usize {
        let mut total = 0;
        let fits = |run: &&UnsortedRun| {
            total += run.amount().weight(overhead);
            total <= limit
        };
        runs.take_while(fits).count().max(1)
    }

    /// Copies records to the end. They join the last run if `fits` allows the sum.
    pub fn append(
        &mut self,
        file: &mut ScratchFile,
        bytes: &[u8],
        records: usize,
        fits: impl Fn(Amount) -> bool,
    ) {
        let amount = Amount { bytes: bytes.len(), records };
        self.is_combined = false;
        if let Some(last) = self.runs.back_mut()
            && fits(last.amount().plus(amount))
            && !last.is_packed()
            && let Location::Held(paged) = &mut last.place
        {
            file.pool.append(paged, bytes);
            last.bytes += bytes.len() as u32;
            last.records += records as u32;
            self.amount = self.amount.plus(amount);
        } else {
            let mut paged = Box::default();
            file.pool.append(&mut paged, bytes);
            let (bytes, records) = (bytes.len() as u32, records as u32);
            self.push(UnsortedRun { place: Location::Held(paged), bytes, records });
        }
    }

    pub fn push(&mut self, run: UnsortedRun) {
        self.amount = self.amount.plus(run.amount());
        self.held_runs += usize::from(run.span().is_none());
        self.is_combined = false;
        // Doubling would waste up to half of the largest part of a table.
        if self.runs.len() == self.runs.capacity() {
            self.runs.reserve_exact(self.runs.len() / 4 + 4);
        }
        self.runs.push_back(run);
    }

    /// Puts `older` in front.
    pub fn prepend(&mut self, older: Self) {
        self.amount = self.amount.plus(older.amount);
        self.held_runs += older.held_runs;
        self.sort_number = None;
        older.runs.into_iter().rev().for_each(|run| self.runs.push_front(run));
    }

    pub fn pop_oldest(&mut self) -> Option<UnsortedRun> {
        let run = self.runs.pop_front()?;
        self.amount = self.amount.minus(run.amount());
        self.held_runs -= usize::from(run.span().is_none());
        self.sort_number = None;
        Some(run)
    }

    pub fn discard(&mut self, file: &mut ScratchFile) {
        std::mem::take(self).runs.into_iter().for_each(|run| run.discard(file));
    }

    pub fn take_back_stalled(&mut self, file: &mut ScratchFile) {
        for run in &mut self.runs {
            if let Some(paged) = run.span().and_then(|span| file.take_back(span)) {
                run.place = Location::Held(Box::new(paged));
                self.held_runs += 1;
            }
        }
    }

    /// Writes the oldest held run.
    pub fn write_one(&mut self, file: &mut ScratchFile) {
        let Some(skip) = self.held_runs.checked_sub(1) else { return };
        let oldest = self.runs.iter_mut().rev().filter(|run| run.span().is_none()).nth(skip);
        if let Some(UnsortedRun { place, bytes, .. }) = oldest
            && let Location::Held(paged) = place
        {
            let paged = std::mem::take(&mut **paged);
            let paged = if paged.len() == *bytes as usize { file.pack(paged) } else { paged };
            *place = Location::Stored(file.write_pages(paged));
        }
        self.held_runs = skip;
    }

    /// Writes whatever is only in memory, so that `encode` describes all of it.
    pub fn write_out(&mut self, file: &mut ScratchFile) {
        while self.has_held_runs() {
            self.write_one(file);
        }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.runs.len() as u64);
        for run in &self.runs {
            run.span().unwrap_or_default().encode(out);
            put_varint(out, (run.amount().bytes - run.size()) as u64);
            put_varint(out, run.records.into());
        }
    }

    pub fn decode(reader: &mut Reader) -> Option<Self> {
        let run = |r: &mut Reader| {
            let span = Span::decode(r)?;
            let bytes = span.len.checked_add(r.varint_as()?)?;
            Some(UnsortedRun { place: Location::Stored(span), bytes, records: r.varint_as()? })
        };
        let runs = VecDeque::from(reader.list(run)?);
        let amount = runs.iter().map(UnsortedRun::amount).fold(Amount::default(), Amount::plus);
        Some(Self { runs, amount, ..Self::default() })
    }

    pub fn memory(&self) -> usize {
        self.runs.capacity() * size_of::<UnsortedRun>()
    }

    pub fn extents(&self) -> impl Iterator<Item = Range<u64>> {
        self.runs.iter().filter_map(UnsortedRun::span).map(Span::range)
    }
}
