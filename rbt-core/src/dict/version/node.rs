//! A node: residents in heap order, and pending messages in time order.

use std::{ops::Range, sync::Arc};

use super::Branch;
use crate::{
    dict::{
        message::Tally,
        run::{PagedFilter, Run, tally_of},
    },
    io::Disk,
    keys::{Splitter, order::compare},
};

/// To change a node, clone it, change the clone, and [`seal`](Self::seal) that.
#[derive(Clone, Default)]
pub(crate) struct Node {
    /// Zero for a leaf.
    pub level: u8,
    pub floors: Floors,
    pub residents: Residents,
    /// Oldest first.
    pub pending: Vec<Arc<Run>>,
    pub paged_filter: Option<Arc<PagedFilter>>,
    pub branch: Branch,
    /// Everything in the nodes below.
    pub below: Tally,
    /// The number of children.
    pub width: u64,
    /// The bytes at which it is full, as set when it was last emptied. Zero if it never was.
    pub capacity: u64,
    pub dead: Dead,
    /// What the messages in the nodes below have killed.
    pub dead_below: u64,
    /// The most records that the subtree has had since it was last filled, joined or split.
    pub peak: u64,
    /// The most bytes that its sample has had since its floor last moved.
    pub stock: u64,
    pub fill: Option<Arc<Fill>>,
    /// These two follow from the rest.
    pub(super) pending_tally: Tally,
    pub(super) memory: usize,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Floors {
    /// A drawn priority from this up ends here.
    pub drawn: u64,
    /// A put with a raised priority above this stops here.
    pub raised: u64,
}

#[derive(Clone, Default)]
pub(crate) struct Residents {
    /// Puts alone.
    pub run: Arc<Run>,
    /// About the encoded bytes of those that are here only by their raised priority.
    pub hot_bytes: u64,
}

/// Estimates of the bytes, here and below, that a node's pending messages have killed.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Dead {
    pub by_deletes: u64,
    /// By puts and merges.
    pub by_writes: u64,
    /// The part of these that lies in the node's own sample.
    pub in_sample: u64,
}

/// A FILLBUFFER that is under way: the keys below `next` already have the lower `floor`.
pub(crate) struct Fill {
    pub next: Splitter,
    pub floor: u64,
}

impl Residents {
    pub fn sample_bytes(&self) -> u64 {
        self.run.tally.bytes.saturating_sub(self.hot_bytes)
    }
}

impl Dead {
    pub fn total(self) -> u64 {
        self.by_deletes + self.by_writes
    }

    fn zip(self, other: Self, each: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            by_deletes: each(self.by_deletes, other.by_deletes),
            by_writes: each(self.by_writes, other.by_writes),
            in_sample: each(self.in_sample, other.in_sample),
        }
    }

    pub fn plus(self, other: Self) -> Self {
        self.zip(other, |a, b| a.saturating_add(b).min((1 << 56) - 1))
    }

    pub fn minus(self, other: Self) -> Self {
        self.zip(other, u64::saturating_sub)
    }
}

impl Node {
    /// Brings up to date what follows from the rest.
    pub fn seal(mut self) -> Arc<Self> {
        self.pending.retain(|run| !run.is_empty());
        self.pending_tally = tally_of(&self.pending);
        self.memory = size_of::<Self>() + self.runs().map(|run| run.memory()).sum::<usize>();
        self.peak = self.peak.max(self.subtree().records());
        self.stock = if self.is_leaf() { 0 } else { self.stock.max(self.residents.sample_bytes()) };
        Arc::new(self)
    }

    pub fn leaf(residents: Residents, capacity: u64) -> Arc<Self> {
        Self { residents, capacity, ..Self::default() }.seal()
    }

    /// That of its description, without its table and without what its runs hold.
    pub fn memory(&self) -> usize {
        self.memory
    }

    #[inline]
    pub fn is_leaf(&self) -> bool {
        self.level == 0
    }

    /// Oldest first.
    pub fn runs(&self) -> impl DoubleEndedIterator<Item = &Arc<Run>> + Clone {
        std::iter::once(&self.residents.run).chain(&self.pending)
    }

    /// Zero unless it has long keys.
    pub fn longest_key(&self) -> u32 {
        self.runs().map(|run| run.longest_key).fold(0, u32::max)
    }

    /// The node with each run replaced by one of the same messages.
    pub fn try_map_runs<E>(
        &self,
        mut map: impl FnMut(&Arc<Run>) -> Result<Arc<Run>, E>,
    ) -> Result<Self, E> {
        let residents = Residents { run: map(&self.residents.run)?, ..self.residents };
        let pending = self.pending.iter().map(map).collect::<Result<_, E>>()?;
        Ok(Self { residents, pending, ..self.clone() })
    }

    pub fn map_runs(&self, mut map: impl FnMut(&Arc<Run>) -> Arc<Run>) -> Self {
        let Ok(node) = self.try_map_runs(|run| Ok::<_, std::convert::Infallible>(map(run)));
        node
    }

    /// Replaces the pending runs in `range`.
    pub fn splice_pending(
        &mut self,
        range: Range<usize>,
        runs: impl IntoIterator<Item = Arc<Run>>,
    ) {
        self.paged_filter.take_if(|paged_filter| range.start < paged_filter.runs());
        self.pending.splice(range, runs);
    }

    #[inline]
    pub fn pending_tally(&self) -> Tally {
        self.pending_tally
    }

    /// The node without what is below it.
    pub fn own(&self) -> Tally {
        self.residents.run.tally.plus(self.pending_tally)
    }

    pub fn subtree(&self) -> Tally {
        self.own().plus(self.below)
    }

    /// About the bytes that emptying it would write.
    pub fn bytes_to_rewrite(&self) -> u64 {
        self.own().bytes.saturating_sub(if self.is_leaf() { self.dead.total() } else { 0 })
    }

    /// The node without the newer pending runs that take it over `bytes`, if there are such. It
    /// keeps one at least.
    pub fn with_oldest_runs(&self, bytes: u64) -> Option<Arc<Self>> {
        let mut sum = self.residents.run.tally.bytes;
        let is_over = |run: &Arc<Run>| {
            sum += run.tally.bytes;
            sum > bytes
        };
        let (count, all) = (self.pending.iter().position(is_over)?.max(1), self.pending.len());
        let mut node = (count < all).then(|| self.clone())?;
        node.splice_pending(count..all, []);
        let share = tally_of(&node.pending).bytes as f64 / self.pending_tally().bytes as f64;
        node.dead = self.dead.zip(self.dead, |dead, _| (dead as f64 * share) as u64);
        Some(node.seal())
    }

    pub fn dead_in_subtree(&self) -> u64 {
        (self.dead.total() + self.dead_below).min(self.subtree().weight())
    }

    pub fn has_halved(&self) -> bool {
        2 * self.subtree().records() < self.peak
    }

    /// The floor of drawn priorities for `key`.
    #[inline(always)]
    pub fn floor_for(&self, key: &[u8]) -> u64 {
        match &self.fill {
            Some(fill) if compare(key, &fill.next).is_lt() => fill.floor,
            _ => self.floors.drawn,
        }
    }

    /// The bytes of the file that its runs and its paged filter occupy, without their large values.
    pub fn extents(&self) -> impl Iterator<Item = Range<u64>> {
        let paged_filter = self.paged_filter.iter().map(|paged_filter| paged_filter.extent());
        self.runs().flat_map(|run| run.extents()).chain(paged_filter)
    }

    /// Frees those of its extents that none of the nodes that replace it has.
    pub fn free_beside<'a>(&self, successors: impl IntoIterator<Item = &'a Self>, disk: &Disk) {
        let kept = successors.into_iter().flat_map(Self::extents);
        let mut kept: Vec<u64> = kept.map(|extent| extent.start).collect();
        kept.sort_unstable();
        let is_gone = |extent: &Range<u64>| kept.binary_search(&extent.start).is_err();
        if let Some(paged_filter) =
            self.paged_filter.as_ref().filter(|paged_filter| is_gone(&paged_filter.extent()))
        {
            paged_filter.forget(disk);
        }
        disk.free(self.extents().filter(is_gone));
    }
}
