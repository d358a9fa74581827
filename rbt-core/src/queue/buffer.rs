//! A queue node's buffer: runs of records in the order they arrived. They are routed on the way
//! down, and sorted only once, when their leaf is wanted.

use std::{collections::VecDeque, ops::Range};

use crate::{
    record::wire::{Reader, put_varint},
    store::{Paged, Span, Store},
    tree::Buffer,
};

/// How much there is of some records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Amount {
    pub bytes: usize,
    pub records: usize,
}

impl Amount {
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

pub(crate) enum Place {
    Stored(Span),
    Held(Box<Paged>),
}

/// Whole records, back to back.
pub(crate) struct Run {
    pub place: Place,
    records: u32,
}

impl Run {
    pub fn amount(&self) -> Amount {
        let bytes = match &self.place {
            Place::Stored(span) => span.len as usize,
            Place::Held(paged) => paged.len(),
        };
        Amount { bytes, records: self.records as usize }
    }

    pub fn span(&self) -> Option<Span> {
        if let Place::Stored(span) = self.place { Some(span) } else { None }
    }

    pub fn discard(self, store: &mut Store) {
        match self.place {
            Place::Stored(span) => store.free(span.range()),
            Place::Held(paged) => store.pool.give_back(*paged),
        }
    }
}

#[derive(Default)]
pub(crate) struct Runs {
    /// Oldest first.
    runs: VecDeque<Run>,
    amount: Amount,
    held_runs: usize,
    /// Whether the first runs are those being sorted ahead. Removing a run voids that.
    pub is_prefetched: bool,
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

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Run> + Clone {
        self.runs.iter()
    }

    /// Copies records to the end. They join the last run if `fits` allows the sum.
    pub fn append(
        &mut self,
        store: &mut Store,
        bytes: &[u8],
        records: usize,
        fits: impl Fn(Amount) -> bool,
    ) {
        let amount = Amount { bytes: bytes.len(), records };
        if let Some(last) = self.runs.back_mut()
            && fits(last.amount().plus(amount))
            && let Place::Held(paged) = &mut last.place
        {
            store.pool.append(paged, bytes);
            last.records += records as u32;
            self.amount = self.amount.plus(amount);
        } else {
            let mut paged = Box::default();
            store.pool.append(&mut paged, bytes);
            self.push(Run { place: Place::Held(paged), records: records as u32 });
        }
    }

    pub fn push(&mut self, run: Run) {
        self.amount = self.amount.plus(run.amount());
        self.held_runs += usize::from(run.span().is_none());
        // Doubling would waste up to half of the largest part of a table.
        if self.runs.len() == self.runs.capacity() {
            self.runs.reserve_exact(self.runs.len() / 4 + 4);
        }
        self.runs.push_back(run);
    }

    pub fn pop_oldest(&mut self) -> Option<Run> {
        let run = self.runs.pop_front()?;
        self.amount = self.amount.minus(run.amount());
        self.held_runs -= usize::from(run.span().is_none());
        self.is_prefetched = false;
        Some(run)
    }

    pub fn discard(&mut self, store: &mut Store) {
        std::mem::take(self).runs.into_iter().for_each(|run| run.discard(store));
    }

    pub fn take_back_stalled(&mut self, store: &mut Store) {
        for run in &mut self.runs {
            if let Some(paged) = run.span().and_then(|span| store.take_back(span)) {
                run.place = Place::Held(Box::new(paged));
                self.held_runs += 1;
            }
        }
    }

    /// Writes the oldest held run. Returns false if none is held.
    pub fn write_one(&mut self, store: &mut Store) -> bool {
        let Some(skip) = self.held_runs.checked_sub(1) else { return false };
        let oldest = self.runs.iter_mut().rev().filter(|run| run.span().is_none()).nth(skip);
        if let Some(Run { place, .. }) = oldest
            && let Place::Held(paged) = place
        {
            *place = Place::Stored(store.write_pages(std::mem::take(paged)));
        }
        self.held_runs = skip;
        true
    }
}

impl Buffer for Runs {
    fn write_out(&mut self, store: &mut Store) {
        while self.write_one(store) {}
    }

    fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.runs.len() as u64);
        for run in &self.runs {
            run.span().unwrap_or_default().encode(out);
            put_varint(out, run.records.into());
        }
    }

    fn decode(reader: &mut Reader) -> Option<Self> {
        let run = |r: &mut Reader| {
            Some(Run { place: Place::Stored(Span::decode(r)?), records: r.varint_as()? })
        };
        let runs = VecDeque::from(reader.list(run)?);
        let amount = runs.iter().map(Run::amount).fold(Amount::default(), Amount::plus);
        Some(Self { runs, amount, ..Self::default() })
    }

    fn memory(&self) -> usize {
        self.runs.capacity() * size_of::<Run>()
    }

    fn extents(&self) -> impl Iterator<Item = Range<u64>> {
        self.runs.iter().filter_map(Run::span).map(Span::range)
    }
}
