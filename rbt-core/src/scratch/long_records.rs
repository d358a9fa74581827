//! Records that are longer than a run swell each buffer that they pass.

use super::{RawQueue, front::Bound};
use crate::{
    Budget,
    memory::{Buffer, Grant, Turn, shrink},
    scratch::nodes::NodeId,
};

/// A queue holds a record in up to this many places at once: pages, routers and the sort's buffers.
pub(super) const COPIES: usize = 4;

/// How a queue under a shared budget gets the memory for them.
pub(super) struct Sharing {
    pub budget: Budget,
    /// It ends with the call that has taken it.
    pub turn: Option<(Turn, Grant)>,
    /// One that is giving up its memory asks nobody else to.
    pub is_shedding: bool,
}

/// What each kind of buffer can grow to without a long record.
struct UsualSizes {
    batch: usize,
    leaf: usize,
    heap: usize,
}

impl RawQueue {
    /// Comes before work on a batch of `bytes`.
    pub(super) fn make_way_for(&mut self, bytes: usize) {
        if let Some(Sharing { budget, turn, is_shedding }) = &mut self.sharing
            && self.plan.is_long(bytes)
            && turn.as_ref().is_none_or(|(_, grant)| grant.bytes() < COPIES * bytes)
        {
            *turn = None;
            let grant = budget.grant(COPIES * bytes);
            if !*is_shedding {
                budget.ledger().relieve();
            }
            *turn = Some((budget.ledger().take_turn(grant.bytes()), grant));
        }
    }

    /// Shrinks the plan, if it has not had a batch of `bytes` before.
    pub(super) fn allow_for(&mut self, bytes: usize) {
        if self.plan.allow_for(bytes, self.tree.file.bytes_stored()) {
            self.drop_sort_buffers();
        }
    }

    /// Moves the record that has been encoded at `start` of the inbox to the front.
    #[cold]
    pub(super) fn push_long_to_front(&mut self, start: usize) {
        let len = self.inbox.bytes.len() - start;
        self.allow_for(len);
        self.make_pages_fit_plan();
        self.layout
            .first(&self.inbox.bytes[start..])
            .inspect(|&new| self.front.push(self.layout, new));
        self.inbox.bytes.truncate(start);
        self.drop_swollen_buffers();
    }

    pub(super) fn make_way_for_runs(&mut self, id: NodeId) {
        if self.sharing.is_some() {
            let longest = self.tree[id].buffer.iter().map(|run| run.amount().bytes).max();
            self.make_way_for(longest.unwrap_or(0));
        }
    }

    pub(super) fn make_way_for_swelling(&mut self) {
        if self.sharing.is_some() {
            self.make_way_for(self.swelling());
        }
    }

    fn usual_sizes(&self) -> UsualSizes {
        UsualSizes {
            batch: 2 * self.plan.batch_room(),
            leaf: self.plan.leaf_room(),
            heap: 2 * self.plan.heap,
        }
    }

    /// What it holds beyond its plan.
    pub(super) fn swelling(&self) -> usize {
        let UsualSizes { batch, leaf, heap } = self.usual_sizes();
        let held_and_planned = [
            (self.inbox.bytes.capacity(), batch),
            (self.front.stretch.len(), leaf),
            (self.front.heap.capacity(), heap),
            (self.front.bound_len(), self.longest_head),
            (self.tree.file.pool.bytes_lent(), self.plan.pool),
        ];
        held_and_planned.iter().map(|(held, planned)| held.saturating_sub(*planned)).sum()
    }

    /// Leaves a spent front without a bound.
    pub(super) fn forget_front(&mut self) {
        self.front.set_bound(Bound::Nothing);
        self.drop_swollen_buffers();
    }

    /// Frees the buffers that a long record has swollen, or each would come to have its size.
    pub(super) fn drop_swollen_buffers(&mut self) {
        let UsualSizes { batch, leaf, heap } = self.usual_sizes();
        self.sorts.spares.drop_longer_than(leaf + self.plan.run);
        if self.inbox.bytes.capacity() > batch + self.inbox.bytes.len() {
            shrink(&mut self.inbox.bytes);
        }
        if self.scratch.len() > batch {
            self.scratch = Buffer::default();
        }
        self.front.heap.drop_room_beyond(heap);
    }
}
