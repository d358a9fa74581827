//! Sorting a leaf into the front, while the next one is read, and then sorting that ahead of time.
//!
//! Working ahead only reads: the leaf stays in the tree and takes more records. When it is wanted,
//! these are sorted and merged in. If it has been split meanwhile, the work is thrown away.
//!
//! Three buffers go round: the front's stretch, a sort's input and its output.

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
    Sorting(Amount, Promise<Sorted>),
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
    result: Result<()>,
}

impl SortJob {
    fn run(self) -> Sorted {
        let Self { layout, fetch, skip, mut output } = self;
        let amount = fetch.amount.minus(skip);
        let (mut fetched, result) = fetch.finish();
        if result.is_ok() {
            fetched.pack(skip.bytes);
            sort_records(layout, &mut fetched.buffer, amount.bytes, amount.records, &mut output);
        }
        Sorted { input: fetched.buffer, output, result }
    }
}

impl Prefetch {
    fn amount(&self) -> Amount {
        match self {
            Self::Sorting(amount, _) => *amount,
            Self::Reading(job) => job.fetch.amount,
        }
    }

    fn finish(self) -> Sorted {
        match self {
            Self::Sorting(_, promise) => promise.wait(),
            Self::Reading(job) => job.run(),
        }
    }
}

impl RawQueue {
    /// Makes the records of `leaf` the front's stretch. `next` is the leaf after it.
    pub(super) fn sort_into_front(&mut self, leaf: NodeId, next: Option<NodeId>) -> Result<()> {
        let total = self.tree[leaf].buffer.amount();
        let ahead = self.prefetch.as_ref().filter(|_| self.tree[leaf].buffer.is_prefetched);
        // Many late records would need more memory to merge than it takes to start again.
        if ahead.is_none_or(|ahead| {
            total.minus(ahead.amount()).weight(self.overhead) > 2 * self.plan.run
        }) {
            self.cancel_prefetch();
        }
        let work = self.prefetch.take().unwrap_or_else(|| {
            let [input, output] = mem::take(&mut self.idle);
            let fetch = self.plan_fetch(leaf, input);
            Prefetch::Reading(Box::new(self.job(fetch, output)))
        });
        self.tree[leaf].buffer.is_prefetched = false;
        self.front.rest = 0..0;
        let mut spent = mem::take(&mut self.front.stretch);
        let next = next.filter(|&next| self.is_worth_prefetching(next));
        let next_fetch = next.map(|next| self.plan_fetch(next, mem::take(&mut spent)).start());

        let early = work.amount();
        let Sorted { mut input, mut output, mut result } = work.finish();
        if result.is_ok() && early != total {
            input.ensure(total.bytes, self.tree.store.device.alignment);
            result = self.merge_late(leaf, early, &output, &mut input);
            mem::swap(&mut input, &mut output);
        }
        self.front.stretch = output;
        match next.zip(next_fetch) {
            Some((next, fetch)) => self.sort_ahead(next, fetch, input),
            None => self.idle = [input, spent],
        }
        result?;
        self.front.rest = 0..total.bytes;
        let (buffer, store) = self.tree.buffer_and_store(leaf);
        buffer.discard(store);
        Ok(())
    }

    pub(super) fn cancel_prefetch(&mut self) {
        if let Some(Sorted { input, output, .. }) = self.prefetch.take().map(Prefetch::finish) {
            self.idle = [input, output];
            self.tree
                .slots_after(self.last_spilled)
                .for_each(|id| self.tree[id].buffer.is_prefetched = false);
        }
    }

    fn is_worth_prefetching(&self, leaf: NodeId) -> bool {
        let (node, store) = (&self.tree[leaf], &self.tree.store);
        // Handing over costs more than sorting a few kilobytes.
        let is_large = !node.buffer.is_all_held() || node.buffer.amount().bytes > 256 << 10;
        let can_overlap = store.worker.is_enabled() || store.device.is_asynchronous;
        can_overlap && is_large && node.is_leaf() && self.is_loadable(leaf)
    }

    fn sort_ahead(&mut self, leaf: NodeId, fetch: Fetch, output: IoBuffer) {
        let (amount, job) = (fetch.amount, self.job(fetch, output));
        self.tree[leaf].buffer.is_prefetched = true;
        let worker = &mut self.tree.store.worker;
        self.prefetch = Some(match worker.is_enabled() {
            true => Prefetch::Sorting(amount, worker.run(move || job.run())),
            false => Prefetch::Reading(Box::new(job)),
        });
    }

    /// Full-size buffers cost nothing until they are touched, and then never have to grow.
    fn room_for(&self, amount: Amount) -> usize {
        (self.plan.leaf + self.plan.leaf / 4).max(amount.weight(self.overhead) + size_of::<Entry>())
    }

    fn plan_fetch(&mut self, leaf: NodeId, input: IoBuffer) -> Fetch {
        let room = self.room_for(self.tree[leaf].buffer.amount());
        let (buffer, store) = self.tree.buffer_and_store(leaf);
        Fetch::plan(store, buffer.iter(), input, room)
    }

    fn job(&self, fetch: Fetch, mut output: IoBuffer) -> SortJob {
        output.ensure(self.room_for(fetch.amount), self.tree.store.device.alignment);
        SortJob { layout: self.layout, fetch, skip: Amount::default(), output }
    }

    /// Merges the `early` records of a leaf, which lie `sorted`, with those that came after.
    fn merge_late(
        &mut self,
        leaf: NodeId,
        early: Amount,
        sorted: &[u8],
        merged: &mut [u8],
    ) -> Result<()> {
        let (buffer, store) = self.tree.buffer_and_store(leaf);
        let (late, mut skip, mut skipped_runs) = (buffer.amount().minus(early), early, 0);
        for amount in buffer.iter().map(|run| run.amount()) {
            if amount.bytes > skip.bytes {
                break;
            }
            (skip, skipped_runs) = (skip.minus(amount), skipped_runs + 1);
        }
        let room = late.weight(self.overhead) + size_of::<Entry>();
        let fetch = Fetch::plan(
            store,
            buffer.iter().skip(skipped_runs),
            mem::take(&mut self.scratch),
            room,
        );
        let job =
            SortJob { layout: self.layout, fetch, skip, output: IoBuffer::new(late.bytes, 1) };
        let Sorted { input, output, result } = job.run();
        self.scratch = input;
        result.map(|()| merge(self.layout, &sorted[..early.bytes], &output, merged))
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
