//! Changing the memory that a queue has, while it holds records. An error loses none of them.

use std::mem;

use super::{
    RawQueue,
    front::{Bound, QueueFront},
    long_records::COPIES,
    pace::Pace,
    plan::QueuePlan,
};
use crate::{Options, Result, memory::discard};

/// The part of the front that an idle queue keeps, so that a look at its head needs no I/O.
const RESTING_FRONT: usize = 2 << 10;

impl RawQueue {
    /// The most of its plan that it can take with the records that it has.
    pub(super) fn memory_needed(&self) -> usize {
        let file = &self.tree.file;
        let in_memory = file.pool.bytes_lent() + self.inbox.bytes.len() + self.front.rest.len();
        let weight = (self.len as usize).saturating_mul(self.overhead).saturating_add(in_memory);
        let all = match file.space.lent_count() {
            0 => weight.saturating_add(self.plan.run).saturating_mul(COPIES),
            _ => usize::MAX,
        };
        all.min(self.plan.memory)
    }

    pub(super) fn memory_at_rest(&self) -> usize {
        self.tree.file.pool.bytes_lent() + self.tree.memory() + self.front.memory()
    }

    /// Goes on under a plan for `memory`.
    pub(super) fn replan(&mut self, options: &Options, memory: usize) -> Result<()> {
        let plan = QueuePlan::for_share(options, memory, self.workers().threads(), self.plan.sizes);
        self.drop_buffers(plan.leaf / 2)?;
        self.widest = self.widest.max(plan.limits.fan_out);
        (self.plan, self.tree.limits, self.pace) = (plan, plan.limits, Pace::new(&plan));
        self.tree.file.batch_size = plan.sizes.batch_size;
        // The root splits now if it is too wide for the pages that are left.
        self.drain_inbox()?;
        self.tree.trim_below(plan.limits.table_memory);
        self.make_pages_available()?;
        self.tree.file.pool.shrink_to(0);
        Ok(())
    }

    /// Writes what it has, and frees its buffers.
    pub(super) fn shed(&mut self) -> Result<()> {
        self.drop_buffers(RESTING_FRONT)?;
        if self.front.memory() > 2 * RESTING_FRONT {
            self.drop_buffers(0)?;
        }
        self.tree.trim_below(0);
        self.write_all_held_runs()
    }

    /// Frees all but the pages, the tables and `front` bytes of the front.
    fn drop_buffers(&mut self, front: usize) -> Result<()> {
        self.drain_inbox()?;
        self.abandon_sorts(|_| true);
        let QueueFront { rest, heap, .. } = &self.front;
        if rest.len().max(heap.live_memory()).max(self.front.bound_len()) > front {
            self.give_back(front)?;
            if self.front.is_empty() && self.front.bound_len() > front {
                self.front.set_bound(Bound::Nothing);
            }
        }
        let (old, rest) = (mem::take(&mut self.front.stretch), self.front.rest.clone());
        self.front.stretch = self.tree.file.memory.take(rest.len(), 1);
        self.front.stretch.copy_from_slice(&old[rest.clone()]);
        self.front.rest = 0..rest.len();
        self.front.heap.shrink(self.layout);
        self.drop_sort_buffers();
        discard(&mut self.inbox.bytes);
        (self.idle_routers, self.scratch, self.room) = Default::default();
        Ok(())
    }
}
