//! A sorter that combines equal keys does so early, so that its space follows its output.
//!
//! 1. Each batch is combined on its way from the inbox.
//! 2. When the tree holds several times what its distinct keys would take, every leaf is sorted,
//!    combined and put back. Keys that are all distinct never pay for this.
//! 3. A leaf is combined when it is sorted into the front, and its last record waits for the next
//!    leaf, which may begin with the same key.

use std::{collections::VecDeque, mem};

use super::{
    RawQueue,
    combiner::{BatchCombiner, Combiner},
    distinct::{Distinct, Sighting},
    leaf_sort::Sorted,
    nodes::{Amount, Runs},
};
use crate::{
    Codec, Error, Result,
    keys::order::is_equal,
    scratch::nodes::{NodeId, ROOT},
};

/// The tree may grow to this many times its distinct keys. Each record is then sorted 1.5 times.
const MOST_REPEATS: u64 = 3;
/// After a batch with few equal keys, this many are not searched for any.
const UNSIFTED_BATCHES: u32 = 15;

pub(super) struct Combining {
    pub combiner: Combiner,
    distinct: Distinct,
    /// The bytes in the tree, now and after step 2 last ran.
    bytes: u64,
    bytes_combined: u64,
    batches_to_skip: u32,
    is_sifting: bool,
    /// The record that waits for the next leaf.
    pub waiting: Vec<u8>,
}

impl Combining {
    pub fn for_batch(&mut self) -> BatchCombiner {
        let is_due = self.is_sifting || self.batches_to_skip == 0;
        self.batches_to_skip = if is_due { UNSIFTED_BATCHES } else { self.batches_to_skip - 1 };
        BatchCombiner {
            combiner: is_due.then(|| self.combiner.clone()),
            threshold: self.distinct.threshold,
        }
    }

    /// A batch of `pushed` records has arrived as `kept`.
    pub fn note_batch(&mut self, pushed: usize, kept: Amount, sightings: &[Sighting]) {
        self.is_sifting = kept.records < pushed - pushed / 8;
        self.bytes += kept.bytes as u64;
        sightings.iter().for_each(|&sighting| self.distinct.add(sighting));
    }

    /// The second test bounds the work if the estimate is too low.
    fn has_many_repeats(&self) -> bool {
        self.bytes / MOST_REPEATS > self.distinct.bytes() && self.bytes / 2 > self.bytes_combined
    }
}

impl RawQueue {
    /// Keeps only the oldest record of each key. Nothing may be pushed after the first pop.
    pub fn keep_first(&mut self) {
        self.start_combining(Combiner::default());
    }

    /// As `keep_first`, but the record's value takes in those of the others.
    pub fn combine<V: Codec>(
        &mut self,
        combine: impl Fn(V, V) -> V + Send + Sync + 'static,
    ) -> Result<()> {
        if V::WIDTH.is_none() {
            return Err(Error::invalid("combine", "given values of a fixed width"));
        }
        self.start_combining(Combiner::with(combine));
        Ok(())
    }

    fn start_combining(&mut self, combiner: Combiner) {
        self.combining = Some(Combining {
            combiner,
            distinct: Distinct::new(),
            bytes: 0,
            bytes_combined: 0,
            batches_to_skip: 0,
            is_sifting: true,
            waiting: Vec::new(),
        });
    }

    /// Repeats do no harm while they are far from being written.
    pub(super) fn is_combining_due(&self) -> bool {
        let harmless = (self.plan.pool / 2).min(4 * self.plan.leaf) as u64;
        let is_due =
            |combining: &Combining| combining.bytes > harmless && combining.has_many_repeats();
        !self.is_popping && self.combining.as_ref().is_some_and(is_due)
    }

    /// Step 2.
    pub(super) fn combine_tree(&mut self) -> Result<()> {
        if self.tree[ROOT].is_leaf() {
            self.empty_buffer(ROOT)?;
            self.tree.balance_root()?;
        }
        self.combine_below(ROOT)?;
        self.tree.balance_root()?;
        self.tree.trim();
        self.combining.iter_mut().for_each(|combining| combining.bytes_combined = combining.bytes);
        Ok(())
    }

    fn combine_below(&mut self, id: NodeId) -> Result<()> {
        let mut index = 0;
        while let Some(&child) = self.tree.table_mut(id)?.children.get(index) {
            let node = &self.tree[child];
            if node.is_leaf() && self.is_loadable(child) {
                index += 1;
            } else if node.level == 0 || !node.buffer.is_empty() || self.is_due(child) {
                self.empty_child(id, index)?;
            } else {
                self.combine_below(child)?;
                index += self.tree.balance_child(id, index)?;
            }
        }
        let mut leaves = self.tree.table_mut(id)?.children.clone();
        leaves.retain(|&child| {
            let node = &self.tree[child];
            node.is_leaf() && !node.buffer.is_empty() && !node.buffer.is_combined
        });
        self.combine_leaves(&leaves)
    }

    fn combine_leaves(&mut self, leaves: &[NodeId]) -> Result<()> {
        let (mut sorts, mut unstarted, mut result) = (VecDeque::new(), leaves.iter(), Ok(()));
        loop {
            if result.is_ok()
                && sorts.len() < self.plan.sorts
                && let Some(&leaf) = unstarted.next()
            {
                sorts.push_back((leaf, self.start_sort(leaf, usize::MAX)));
                continue;
            }
            let Some((leaf, sort)) = sorts.pop_front() else { return result };
            let (sorted, runs) = (sort.wait(), self.tree[leaf].buffer.iter().len());
            result = result.and_then(|()| self.replace_runs(leaf, runs, sorted?));
            self.tree[leaf].buffer.is_combined = result.is_ok();
        }
    }

    /// Combines a heavy leaf from its oldest runs on, for as long as that halves them. Returns
    /// whether it is now light enough to stay whole.
    pub(super) fn shrink_by_combining(&mut self, leaf: NodeId) -> Result<bool> {
        if !self.combining.as_ref().is_some_and(Combining::has_many_repeats) {
            return Ok(false);
        }
        while !self.is_loadable(leaf) {
            let runs =
                Runs::count_within(self.tree[leaf].buffer.iter(), self.overhead, self.plan.leaf);
            let before = self.weight(leaf);
            let sorted = self.start_sort(leaf, runs).wait()?;
            let kept = sorted.amount.weight(self.overhead);
            self.replace_runs(leaf, runs, sorted)?;
            if before - self.weight(leaf) < kept {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Puts combined records in place of the `count` oldest runs of a leaf.
    fn replace_runs(&mut self, leaf: NodeId, count: usize, sorted: Sorted) -> Result<()> {
        self.make_pages_available()?;
        let (buffer, file) = self.tree.buffer_and_file(leaf);
        let before = buffer.amount();
        (0..count).filter_map(|_| buffer.pop_oldest()).for_each(|run| run.discard(file));
        self.prepend(leaf, &sorted.buffer[..sorted.amount.bytes]);
        self.sorts.spares.give_back(sorted.buffer);
        let gone = before.minus(self.tree[leaf].buffer.amount());
        self.len -= gone.records as u64;
        if let Some(Combining { bytes, .. }) = &mut self.combining {
            // Records that were there before combining began have not been counted.
            *bytes = bytes.saturating_sub(gone.bytes as u64);
        }
        Ok(())
    }

    /// Step 3, for a front that has just been loaded. It may leave the front empty.
    pub(super) fn combine_across_leaves(&mut self) -> Result<()> {
        let Self { combining: Some(combining), front, layout, .. } = self else { return Ok(()) };
        let (layout, mut waiting) = (*layout, mem::take(&mut combining.waiting));
        let mut result = Ok(());
        if let Some(older) = layout.first(&waiting)
            && let Some(first) = layout.first(&front.stretch[front.rest.clone()])
            && is_equal(older.key, first.key)
        {
            let value_start = older.bytes.len() - older.value.len();
            result = combining.combiner.absorb(&mut waiting[value_start..], first.value);
            front.rest.start += first.bytes.len();
            self.len -= 1;
        }
        let bound = front.bound().cloned();
        let meets_next = |key: &[u8]| bound.as_ref().is_some_and(|bound| is_equal(bound, key));
        match layout.first(&waiting) {
            Some(older) if meets_next(older.key) => combining.waiting = waiting,
            older => {
                older.inspect(|&older| front.heap.push(layout, older));
                // Both records may be long.
                drop(waiting);
                let last = layout.records(&front.stretch[front.rest.clone()]).last();
                if let Some(last) = last.filter(|last| meets_next(last.key)) {
                    combining.waiting = last.bytes.to_vec();
                    front.rest.end -= last.bytes.len();
                }
            }
        }
        result
    }
}
