//! Sorting a leaf into the front, and sorting the next one ahead of time.
//!
//! Working ahead only reads: the leaf stays in the tree and takes more records. When it is wanted,
//! these are sorted and merged in. If it has been split meanwhile, the work is thrown away.

use std::mem;

use super::{RawQueue, buffer::Amount, fetch::Fetch};
use crate::{
    Result,
    backend::IoBuffer,
    record::{
        Layout,
        order::compare,
        sort::{Entry, sort_records},
    },
    store::Promise,
    tree::NodeId,
};

pub(super) enum Prefetch {
    /// On the second thread.
    Sorting(Promise<Sorted>),
    /// Without one, an asynchronous backend can still read ahead.
    Reading(Box<SortJob>),
}

pub(super) struct SortJob {
    layout: Layout,
    fetch: Fetch,
    /// What has been sorted already of the first run.
    skip: Amount,
    output: IoBuffer,
}

pub(super) struct Sorted {
    input: IoBuffer,
    output: IoBuffer,
    amount: Result<Amount>,
}

impl SortJob {
    fn run(self) -> Sorted {
        let Self { layout, fetch, skip, mut output } = self;
        let amount = fetch.amount.minus(skip);
        let (mut fetched, result) = fetch.finish();
        let amount = result.map(|()| {
            fetched.pack(skip.bytes);
            sort_records(layout, &mut fetched.buffer, amount.bytes, amount.records, &mut output);
            amount
        });
        Sorted { input: fetched.buffer, output, amount }
    }
}

impl Prefetch {
    pub fn finish(self) -> Sorted {
        match self {
            Self::Sorting(promise) => promise.wait(),
            Self::Reading(job) => job.run(),
        }
    }
}

impl RawQueue {
    /// Plans to sort what `leaf` holds beyond the amount `done`.
    fn plan_sort(&mut self, leaf: NodeId, done: Amount, mut output: IoBuffer) -> SortJob {
        // Full-size buffers cost nothing until they are touched, and never have to grow.
        let room = self.plan.leaf.max(self.weight(leaf)) + size_of::<Entry>();
        let (buffer, store) = self.tree.buffer_and_store(leaf);
        output.ensure(room, store.device.alignment);
        let (mut skip, mut skipped_runs) = (done, 0);
        for amount in buffer.iter().map(|run| run.amount()) {
            if amount.bytes > skip.bytes {
                break;
            }
            (skip, skipped_runs) = (skip.minus(amount), skipped_runs + 1);
        }
        let runs = buffer.iter().skip(skipped_runs);
        let fetch = Fetch::plan(store, runs, mem::take(&mut self.input), room);
        SortJob { layout: self.layout, fetch, skip, output }
    }

    pub(super) fn prefetch(&mut self, leaf: NodeId) {
        let (node, store) = (&self.tree[leaf], &self.tree.store);
        let is_asynchronous = store.device.is_asynchronous;
        // Handing over costs more than sorting a few kilobytes.
        let is_worth_it = !node.buffer.is_all_held() || node.buffer.amount().bytes > 256 << 10;
        if !(node.is_leaf() && is_worth_it && self.is_loadable(leaf)) {
            return;
        }
        if store.worker.is_enabled() || is_asynchronous {
            let output = mem::take(&mut self.spare);
            let mut job = self.plan_sort(leaf, Amount::default(), output);
            self.tree[leaf].buffer.is_prefetched = true;
            let worker = &mut self.tree.store.worker;
            self.prefetch = Some(if worker.is_enabled() {
                Prefetch::Sorting(worker.run(move || job.run()))
            } else {
                job.fetch = job.fetch.start();
                Prefetch::Reading(Box::new(job))
            });
        }
    }

    /// Ends the work ahead, and returns how much of `leaf` now lies sorted in `spare`.
    fn finish_prefetch(&mut self, leaf: NodeId) -> Amount {
        let Some(prefetch) = self.prefetch.take() else { return Amount::default() };
        let Sorted { input, output, amount } = prefetch.finish();
        (self.input, self.spare) = (input, output);
        // After an error the leaf is read again, which either works or reports it.
        let is_valid = mem::take(&mut self.tree[leaf].buffer.is_prefetched);
        if !is_valid {
            self.tree.slots_after(leaf).for_each(|id| self.tree[id].buffer.is_prefetched = false);
        }
        amount.ok().filter(|_| is_valid).unwrap_or_default()
    }

    pub(super) fn sort_into_front(&mut self, leaf: NodeId) -> Result<()> {
        let (total, early) = (self.tree[leaf].buffer.amount(), self.finish_prefetch(leaf));
        if early == total {
            mem::swap(&mut self.front.stretch, &mut self.spare);
        } else {
            let output = mem::take(&mut self.front.stretch);
            let Sorted { input, output, amount } = self.plan_sort(leaf, early, output).run();
            (self.input, self.front.stretch, self.front.rest) = (input, output, 0..0);
            let late = &self.front.stretch[..amount?.bytes];
            if early.bytes > 0 {
                merge(self.layout, &self.spare[..early.bytes], late, &mut self.input);
                mem::swap(&mut self.front.stretch, &mut self.input);
            }
        }
        self.front.rest = 0..total.bytes;
        let (buffer, store) = self.tree.buffer_and_store(leaf);
        buffer.discard(store);
        Ok(())
    }
}

/// Merges two sorted sequences; on a tie `early` goes first. Quickest when `late` is short.
fn merge(layout: Layout, mut early: &[u8], late: &[u8], output: &mut [u8]) {
    let mut at = 0;
    let mut put = |bytes: &[u8]| {
        output[at..][..bytes.len()].copy_from_slice(bytes);
        at += bytes.len();
    };
    for next in layout.records(late) {
        let before =
            layout.records(early).take_while(|record| compare(record.key, next.key).is_le());
        let (before, after) = early.split_at(before.map(|record| record.bytes.len()).sum());
        put(before);
        put(next.bytes);
        early = after;
    }
    put(early);
}
