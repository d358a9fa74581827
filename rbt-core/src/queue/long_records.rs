//! Records that are longer than a run swell each buffer that they pass.

use super::RawQueue;
use crate::{
    Budget,
    backend::IoBuffer,
    budget::{Turn, release_free_pages},
    tree::NodeId,
};

/// A queue holds a record in up to this many places at once: pages, lanes and the sort's buffers.
pub(super) const COPIES: usize = 4;
/// With the caller's own, and one that the allocator keeps.
const COPIES_IN_A_TURN: usize = COPIES + 2;

/// How a queue under a shared budget gets the memory for them.
pub(super) struct Sharing {
    pub budget: Budget,
    /// It ends with the call that has taken it.
    pub turn: Option<Turn>,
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
            && turn.as_ref().is_none_or(|turn| turn.bytes() < COPIES_IN_A_TURN * bytes)
        {
            *turn = None;
            *turn = Some(budget.take_turn(COPIES_IN_A_TURN * bytes, !*is_shedding));
        }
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
            leaf: self.room_for(Default::default()),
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
            (self.tree.store.pool.bytes_lent(), self.plan.pool),
        ];
        held_and_planned.iter().map(|(held, planned)| held.saturating_sub(*planned)).sum()
    }

    /// Frees the buffers that a long record has swollen, or each would come to have its size.
    pub(super) fn drop_swollen_buffers(&mut self) {
        let UsualSizes { batch, leaf, heap } = self.usual_sizes();
        let mut has_freed = self.sorts.spares.drop_longer_than(leaf + self.plan.run);
        if self.inbox.bytes.capacity() > batch + self.inbox.bytes.len() {
            self.inbox.bytes.shrink_to(self.plan.batch_room());
            has_freed = true;
        }
        if self.scratch.len() > batch {
            (self.scratch, has_freed) = (IoBuffer::default(), true);
        }
        if self.front.heap.drop_room_beyond(heap) || has_freed {
            release_free_pages();
        }
    }
}
