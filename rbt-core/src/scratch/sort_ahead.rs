//! Sorting the next leaves while the front is popped.
//!
//! Working ahead only reads: a leaf stays in the tree and takes more records. When it is wanted,
//! these are sorted and merged in. If it has been split meanwhile, the work is thrown away.

use std::{mem, num::NonZeroU64};

use super::{
    RawQueue,
    fetch::Fetch,
    leaf_sort::{SortJob, Sorted, Spares, merge},
    nodes::Amount,
    plan::WORTH_A_THREAD,
};
use crate::{
    Result,
    keys::sort::{Entry, sort_records},
    sched::{JobKind, Promise},
    scratch::{file::ScratchFile, nodes::NodeId},
};

pub(super) struct Sorts {
    started: Vec<Sort>,
    count: u64,
    pub spares: Spares,
}

pub(super) struct Sort {
    number: NonZeroU64,
    /// What the leaf held when the sort began.
    amount: Amount,
    sorted: Promise<Result<Sorted>>,
}

impl Sorts {
    pub fn new(file: &ScratchFile) -> Self {
        Self { started: Vec::new(), count: 0, spares: Spares::new(file) }
    }
}

impl RawQueue {
    /// Makes the first of `leaves` the front's stretch, and starts on those after it.
    pub(super) fn sort_into_front(&mut self, leaves: &[NodeId]) -> Result<()> {
        let (leaf, total) = (leaves[0], self.tree[leaves[0]].buffer.amount());
        self.front.rest = 0..0;
        self.sorts.spares.give_back(mem::take(&mut self.front.stretch));
        self.abandon_useless_sorts(leaves);
        let own = self.tree[leaf].buffer.sort_number.take();
        let own = self.sorts.started.iter().position(|sort| Some(sort.number) == own);
        let (early, sorted) = match own.map(|index| self.sorts.started.remove(index)) {
            Some(sort) => (sort.amount, sort.sorted),
            None => {
                // One sort's buffer is kept for this case.
                let last = self.sorts.started.get(self.plan.sorts - 1).map(|sort| sort.number);
                self.abandon_sorts(|sort| Some(sort.number) == last);
                (total, self.start_sort(leaf, usize::MAX))
            }
        };
        self.sort_ahead(&leaves[1..], self.plan.sorts - 1);
        let mut sorted = sorted.wait()?;
        if early != total {
            sorted = self.merge_late(leaf, early, sorted)?;
        }
        self.len -= (total.records - sorted.amount.records) as u64;
        (self.front.stretch, self.front.rest) = (sorted.buffer, 0..sorted.amount.bytes);
        let (buffer, file) = self.tree.buffer_and_file(leaf);
        buffer.discard(file);
        self.sort_ahead(&leaves[1..], self.plan.sorts);
        Ok(())
    }

    /// Those of leaves that have changed, or that are no longer near.
    fn abandon_useless_sorts(&mut self, leaves: &[NodeId]) {
        let is_useful = |sort: &&Sort| {
            let mut buffers = leaves.iter().map(|&leaf| &self.tree[leaf].buffer);
            buffers.find(|buffer| buffer.sort_number == Some(sort.number)).is_some_and(|buffer| {
                // Many late records would need more memory to merge than it takes to start again.
                let late = buffer.amount().minus(sort.amount).weight(self.overhead);
                late <= if self.combining.is_some() { 0 } else { self.plan.run }
            })
        };
        let useful: Vec<_> =
            self.sorts.started.iter().filter(is_useful).map(|sort| sort.number).collect();
        self.abandon_sorts(|sort| !useful.contains(&sort.number));
    }

    pub(super) fn abandon_sorts(&mut self, is_unwanted: impl Fn(&Sort) -> bool) {
        for sort in self.sorts.started.extract_if(.., |sort| is_unwanted(sort)) {
            // An error will come again if the leaf is read again.
            if let Ok(sorted) = sort.sorted.wait() {
                self.sorts.spares.give_back(sorted.buffer);
            }
        }
    }

    pub(super) fn drop_sort_buffers(&mut self) {
        self.abandon_sorts(|_| true);
        self.sorts.spares.drop_longer_than(0);
    }

    /// Starts on `leaves`, in order, until `most` sorts are under way.
    fn sort_ahead(&mut self, leaves: &[NodeId], most: usize) {
        let file = &self.tree.file;
        if !file.worker.is_enabled() && !file.device.is_asynchronous {
            return;
        }
        for &leaf in leaves.iter().take(self.plan.sorts) {
            let (node, weight) = (&self.tree[leaf], self.weight(leaf));
            let stays_whole = node.is_leaf() && self.is_loadable(leaf) && self.pace.allows(weight);
            let outgrows_share = self.sharing.is_some() && weight > self.plan.leaf;
            if self.sorts.started.len() >= most || !stays_whole || outgrows_share {
                return;
            }
            let (amount, number) = (node.buffer.amount(), node.buffer.sort_number);
            let is_started = self.sorts.started.iter().any(|sort| Some(sort.number) == number);
            if !is_started && amount.bytes >= WORTH_A_THREAD {
                let number = NonZeroU64::MIN.saturating_add(self.sorts.count);
                self.sorts.count += 1;
                self.tree[leaf].buffer.sort_number = Some(number);
                let sorted = self.start_sort(leaf, usize::MAX);
                self.sorts.started.push(Sort { number, amount, sorted });
            }
        }
    }

    /// Starts to sort the first `runs` of a leaf.
    pub(super) fn start_sort(&mut self, leaf: NodeId, runs: usize) -> Promise<Result<Sorted>> {
        self.make_way_for_runs(leaf);
        let spares = self.sorts.spares.clone();
        let amounts = self.tree[leaf].buffer.iter().take(runs).map(|run| run.amount());
        let amount = amounts.fold(Amount::default(), Amount::plus);
        let (room, layout) = (self.room_for(amount), self.layout);
        let (buffer, file) = self.tree.buffer_and_file(leaf);
        let input = spares.take(room);
        let fetch = Fetch::plan(file, buffer.iter().take(runs), input, room).start();
        let combiner = self.combining.as_ref().map(|combining| combining.combiner.clone());
        let job = SortJob { layout, fetch, combiner, spares, room };
        self.start(JobKind::Long, amount.bytes, move || job.run())
    }

    /// Full-size buffers cost nothing until they are touched, and then never have to grow.
    fn room_for(&self, amount: Amount) -> usize {
        self.plan.leaf_room().max(amount.weight(self.overhead) + size_of::<Entry>())
    }

    /// Merges the `early` records of a leaf, which lie `sorted`, with those that came after.
    fn merge_late(&mut self, leaf: NodeId, early: Amount, sorted: Sorted) -> Result<Sorted> {
        let amount = self.tree[leaf].buffer.amount();
        let (late, room) = (amount.minus(early), self.room_for(amount));
        let (buffer, file) = self.tree.buffer_and_file(leaf);
        let (mut skip, mut skipped_runs) = (early.bytes, 0);
        for bytes in buffer.iter().map(|run| run.amount().bytes) {
            let Some(rest) = skip.checked_sub(bytes) else { break };
            (skip, skipped_runs) = (rest, skipped_runs + 1);
        }
        let (runs, late_room) =
            (buffer.iter().skip(skipped_runs), late.weight(self.overhead) + size_of::<Entry>());
        let result;
        (self.scratch, result) =
            Fetch::plan(file, runs, mem::take(&mut self.scratch), late_room).finish();
        result?;
        self.scratch.copy_within(skip..skip + late.bytes, 0);
        let mut late_sorted = file.buffer(late_room);
        sort_records(self.layout, &mut self.scratch, late.bytes, late.records, &mut late_sorted);
        let mut merged = self.sorts.spares.take(room);
        merge(self.layout, &sorted.buffer[..early.bytes], &late_sorted[..late.bytes], &mut merged);
        self.sorts.spares.give_back(sorted.buffer);
        Ok(Sorted { buffer: merged, amount })
    }
}
