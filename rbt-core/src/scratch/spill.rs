//! Buffers stay in memory for as long as there are pages, and go to the backend in turn.

use super::RawQueue;
use crate::{Result, scratch::nodes::NodeId};

impl RawQueue {
    /// Writes held runs until the pages in use are within the plan.
    ///
    /// While deletemin is at work a failed write is let pass, up to four nodes' worth of pages:
    /// popping is how a full disk gets room again.
    pub(super) fn make_pages_available(&mut self) -> Result<()> {
        let file = &mut self.tree.file;
        file.pool.prepare(&file.worker, self.plan.pool);
        let result = self.spill(self.plan.pool);
        let may_overdraw = self.is_popping
            && self.tree.file.pool.bytes_lent() < self.plan.pool + 4 * self.plan.node;
        if may_overdraw { Ok(()) } else { result }
    }

    /// Comes before `bytes` are copied to pages, so that a long record does not overdraw them.
    #[inline]
    pub(super) fn make_pages_available_for(&mut self, bytes: usize) {
        if self.plan.is_long(bytes) {
            // A write that fails keeps its pages, and fails again where its error can be given.
            drop(self.spill(self.plan.pool.saturating_sub(bytes)));
        }
    }

    /// Frees the pages that the plan has lost. Errors are as above.
    pub(super) fn make_pages_fit_plan(&mut self) {
        drop(self.spill(self.plan.pool));
        self.tree.file.pool.shrink_to(self.plan.pool);
        self.tree.file.memory.keep_idle(0);
    }

    fn spill(&mut self, pool: usize) -> Result<()> {
        let batch = self.plan.sizes.batch_size;
        // Until the first write, all the pages may fill: a job that just fits does no I/O.
        let headroom = if self.tree.file.space.lent_count() == 0 { 0 } else { 2 * batch };
        if self.tree.file.pool.bytes_lent() + headroom <= pool + self.plan.run {
            return Ok(());
        }
        self.take_back_stalled_runs();
        let retried = self.tree.file.retry_writes();
        let target = pool.saturating_sub(3 * batch);
        self.write_held_runs(target, Self::is_about_to_move);
        self.write_held_runs(target, |_, _| false);
        let file = &mut self.tree.file;
        file.launch();
        while file.pool.bytes_lent() > pool && file.land_one() {}
        file.pool.shrink_to(self.plan.pool + 2 * self.plan.run);
        let result = retried.and(file.throttle());
        // A write that failed has lost nothing, and matters only once the pages have run out.
        if file.pool.bytes_lent() > pool { result } else { Ok(()) }
    }

    /// Leaves no page in use.
    pub(super) fn write_all_held_runs(&mut self) -> Result<()> {
        self.take_back_stalled_runs();
        let retried = self.tree.file.retry_writes();
        self.write_held_runs(0, |_, _| false);
        let written = self.tree.file.finish_writes();
        self.tree.file.pool.shrink_to(0);
        retried.and(written)
    }

    /// Starts writes until at most `target` bytes of pages are held. It goes round the nodes, so
    /// each is met when it has gathered the most, and runs come out long.
    fn write_held_runs(&mut self, target: usize, is_spared: fn(&Self, NodeId) -> bool) {
        for id in self.tree.slots_after(self.last_spilled) {
            if is_spared(self, id) {
                continue;
            }
            let (buffer, file) = self.tree.buffer_and_file(id);
            while buffer.has_held_runs() {
                if file.pool.bytes_lent() - file.bytes_in_flight() <= target {
                    return;
                }
                buffer.write_one(file);
            }
            self.last_spilled = id;
        }
    }

    fn is_about_to_move(&self, id: NodeId) -> bool {
        self.passes_batches_on(id) || id == self.filling_leaf && self.tree[id].buffer.is_all_held()
    }

    /// A run whose write has failed is held again, so that it can go where pops have made room.
    fn take_back_stalled_runs(&mut self) {
        if self.tree.file.has_stalled_writes() {
            for id in self.tree.changeable_nodes() {
                let (buffer, file) = self.tree.buffer_and_file(id);
                buffer.take_back_stalled(file);
            }
        }
    }

    /// Gives the file system back the space that a shrinking queue has left.
    pub(super) fn release_space(&mut self) -> Result<()> {
        let (file, slack) = (&mut self.tree.file, self.plan.pool as u64);
        let (block_size, stored) = (file.block_size as u64, file.bytes_stored());
        let end = file.space.end() * block_size;
        self.peak_end = self.peak_end.max(end);
        self.peak_stored = self.peak_stored.max(stored);
        if self.peak_end > end + end / 2 + slack {
            self.peak_end = end;
            file.device.set_size(end)?;
            file.space.cut(end / block_size);
        }
        if self.peak_stored > 4 * stored + 2 * slack {
            self.peak_stored = stored;
            for hole in file.space.discard_holes(0) {
                file.device
                    .discard(hole.start * block_size, (hole.end - hole.start) * block_size)?;
            }
        }
        Ok(())
    }
}
