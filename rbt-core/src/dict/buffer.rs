//! A dictionary node's buffer: residents in heap order, and pending messages in time order.
//!
//! A key's *home* is the first node on its path whose floor its drawn priority reaches; a leaf's
//! floor is zero. Nothing about the key ever lies below its home. A put with a raised priority may
//! stop higher up, where it hides any older value on the rest of the path.

use std::ops::Range;

use crate::{
    record::wire::{Reader, put_varint},
    run::{Run, Tally},
    store::Store,
    tree::Buffer,
};

#[derive(Default)]
pub(crate) struct Messages {
    pub residents: Residents,
    /// Oldest first.
    pub pending: Vec<Run>,
    pub floors: Floors,
    /// Everything in the nodes below.
    pub below: Tally,
    /// The number of children.
    pub width: u64,
    /// The most records that the subtree has had since it was last filled, joined or split.
    pub peak: u64,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Floors {
    /// A drawn priority from this up ends here.
    pub drawn: u64,
    /// A put with a raised priority above this stops here.
    pub raised: u64,
}

#[derive(Default)]
pub(crate) struct Residents {
    /// Puts alone.
    pub run: Run,
    /// The encoded bytes of those that are here only by their raised priority.
    pub hot_bytes: u64,
}

impl Residents {
    pub fn sample_bytes(&self) -> u64 {
        self.run.tally.bytes.saturating_sub(self.hot_bytes)
    }
}

impl Messages {
    /// Oldest first.
    pub fn runs(&self) -> impl DoubleEndedIterator<Item = &Run> {
        std::iter::once(&self.residents.run).chain(&self.pending)
    }

    /// Where a lookup must look, in turn: the `older` oldest pending runs, and perhaps the
    /// residents. Each comes with whether it is the end of the key's path.
    #[inline]
    pub fn runs_to_ask(&self, older: usize, drawn: u64) -> [(&[Run], bool); 2] {
        let (is_home, residents) =
            (drawn >= self.floors.drawn, std::slice::from_ref(&self.residents.run));
        let may_rest_here = is_home || self.residents.hot_bytes > 0;
        [
            (&self.pending[..older.min(self.pending.len())], false),
            (&residents[..may_rest_here.into()], is_home),
        ]
    }

    pub fn runs_mut(&mut self) -> impl Iterator<Item = &mut Run> {
        std::iter::once(&mut self.residents.run).chain(&mut self.pending)
    }

    pub fn take_runs(&mut self) -> Vec<Run> {
        let residents = std::mem::take(&mut self.residents).run;
        std::iter::once(residents)
            .chain(self.pending.drain(..))
            .filter(|run| !run.is_empty())
            .collect()
    }

    /// The node and everything below it.
    pub fn subtree(&self) -> Tally {
        Tally::of(self.runs()).plus(self.below)
    }

    /// The records in the subtree, were every pending delete to find one and no put to replace one.
    pub fn records(&self) -> u64 {
        let subtree = self.subtree();
        subtree.puts.saturating_sub(subtree.deletes)
    }

    pub fn has_halved(&self) -> bool {
        2 * self.records() < self.peak
    }
}

impl Buffer for Messages {
    fn write_out(&mut self, store: &mut Store) {
        self.runs_mut().for_each(|run| run.write_out(store));
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let Self { floors, residents, .. } = self;
        for number in [floors.drawn, floors.raised, self.width, self.peak, residents.hot_bytes] {
            put_varint(out, number);
        }
        self.below.encode(out);
        residents.run.encode(out);
        put_varint(out, self.pending.len() as u64);
        self.pending.iter().for_each(|run| run.encode(out));
    }

    fn decode(reader: &mut Reader) -> Option<Self> {
        let floors = Floors { drawn: reader.varint()?, raised: reader.varint()? };
        let (width, peak, hot_bytes) =
            (reader.varint_as::<u32>()?.into(), reader.varint()?, reader.varint()?);
        let (below, run) = (Tally::decode(reader)?, Run::decode(reader)?);
        let residents = Residents { hot_bytes: run.tally.bytes.min(hot_bytes), run };
        Some(Self { residents, pending: reader.list(Run::decode)?, floors, below, width, peak })
    }

    fn memory(&self) -> usize {
        self.runs().map(Run::memory).sum()
    }

    fn extents(&self) -> impl Iterator<Item = Range<u64>> {
        self.runs().flat_map(Run::extents)
    }
}
