//! EMPTYBUFFER for a dictionary.
//!
//! 1. Merge the node's residents and pending runs. Writes replace writes and answer searches.
//! 2. A message whose key is at home here ends here. A put that is hot enough stops here.
//! 3. Every other message joins a new run of the child it belongs to.
//! 4. If residents now take over three quarters of their room, raise the floors to keep half,
//!    and send the others down the same way.

use super::{Dict, buffer::Messages, residents::ResidentsBuilder, resolve::tier_start};
use crate::{
    Result,
    record::order::compare,
    run::{Run, Tally},
    tree::{Discipline, NodeId, ROOT, Skeleton, Splitter},
};

impl Discipline for Dict {
    type Buffer = Messages;

    fn tree(&mut self) -> &mut Skeleton<Messages> {
        &mut self.tree
    }

    fn is_due(&self, id: NodeId) -> bool {
        let subtree = self.tree[id].buffer.subtree();
        let is_flushed = self.is_flushing && (subtree.deletes > 0 || self.has_searches(subtree));
        is_flushed || self.is_full(id) || self.tree[id].buffer.pending.len() > self.plan.runs
    }

    fn sprout(&mut self, leaf: NodeId) -> Result<()> {
        if leaf == ROOT { self.settle_root() } else { self.settle_leaf(leaf) }
    }

    fn push_down(&mut self, id: NodeId) -> Result<()> {
        if self.tree[id].buffer.pending.is_empty() {
            return Ok(());
        }
        let buffer = &mut self.tree[id].buffer;
        // Deletes have made room. Any promoted record may now stay, until the next trim.
        if buffer.residents.hot_bytes < self.plan.inner_room.hot / 4 {
            buffer.floors.raised = 0;
        }
        let runs = buffer.take_runs();
        let residents = self.distribute(id, runs)?;
        self.trim_residents(id, residents)?;
        if id == ROOT {
            self.weigh_garbage()?;
        }
        self.tidy_children(id)
    }

    fn fill_buffer(&mut self, id: NodeId) -> Result<()> {
        self.refill_and_join(id)
    }

    fn divide(&mut self, whole: NodeId, cuts: &[Splitter], pieces: &[NodeId]) -> Result<()> {
        let (floors, runs) = (self.tree[whole].buffer.floors, self.tree[whole].buffer.take_runs());
        let (mut builder, mut at) = (self.residents_builder(whole, Tally::of(&runs)), 0);
        self.consume(whole, runs, |dict, message, drawn| {
            while cuts.get(at).is_some_and(|cut| **cut <= *message.key) {
                dict.tree[pieces[at]].buffer.residents = builder.finish(&mut dict.tree.store);
                at += 1;
            }
            builder.offer(&mut dict.tree.store, message, drawn);
        })?;
        self.tree[pieces[at]].buffer.residents = builder.finish(&mut self.tree.store);
        for &piece in pieces {
            self.tree[piece].buffer.floors = floors;
            self.summarize(piece)?;
        }
        Ok(())
    }

    // It starts without residents, and takes those that the root gives up as its floor rises.
    fn interpose(&mut self, id: NodeId) -> Result<()> {
        self.tree[id].buffer.floors.drawn = self.tree[ROOT].buffer.floors.drawn;
        self.summarize(id)?;
        self.summarize(ROOT)
    }
}

impl Dict {
    /// Whether the pending messages of a node other than the root pay for its emptying.
    pub(super) fn is_full(&self, id: NodeId) -> bool {
        let (node, buffer) = (&self.tree[id], &self.tree[id].buffer);
        let (pending, subtree) = (Tally::of(&buffer.pending), buffer.subtree());
        let has_outgrown = node.is_leaf() && subtree.put_bytes > self.plan.node && subtree.puts > 1;
        let is_half_deleted = pending.deletes > 0 && 2 * pending.deletes >= subtree.puts;
        let may_be_overwritten = self.has_much_garbage && 4 * pending.put_bytes > subtree.put_bytes;
        pending.bytes > 0
            && (has_outgrown
                || is_half_deleted
                || may_be_overwritten
                || pending.bytes > self.plan.node)
    }

    /// Steps 1 to 3. The residents are left unfinished, for step 4.
    fn distribute(&mut self, id: NodeId, runs: Vec<Run>) -> Result<ResidentsBuilder> {
        let table = self.tree.table_mut(id)?;
        let (splitters, children) = (table.splitters.to_vec(), table.children.clone());
        let (input, floor) = (Tally::of(&runs), self.tree[id].buffer.floors.drawn);
        let mut residents = self.residents_builder(id, input);
        let (mut writer, mut at) = (self.writer(children[0], input), 0);
        self.consume(id, runs, |dict, message, drawn| {
            if residents.offer(&mut dict.tree.store, message, drawn) {
                return;
            }
            if drawn >= floor {
                return dict.end_at_home(id, message);
            }
            while splitters.get(at).is_some_and(|upper| compare(upper, message.key).is_le()) {
                dict.append_run(children[at], &mut writer);
                at += 1;
            }
            writer.push(&mut dict.tree.store, message, drawn);
        })?;
        self.append_run(children[at], &mut writer);
        Ok(residents)
    }

    /// Step 4. Records that leave the sample may still be hot, so it can take a second round.
    pub(super) fn trim_residents(
        &mut self,
        id: NodeId,
        mut builder: ResidentsBuilder,
    ) -> Result<()> {
        loop {
            let floors = builder.floors_for(self.room(id));
            let residents = builder.finish(&mut self.tree.store);
            let buffer = &mut self.tree[id].buffer;
            if std::mem::replace(&mut buffer.floors, floors) == floors {
                buffer.residents = residents;
                return Ok(());
            }
            builder = self.distribute(id, vec![residents.run])?;
        }
    }

    /// A child with many runs but few bytes has its runs merged: emptying it would not pay.
    fn tidy_children(&mut self, id: NodeId) -> Result<()> {
        for child in self.tree.table(id)?.children.clone() {
            let (node, pending) = (&self.tree[child], &self.tree[child].buffer.pending);
            let paying = if node.is_leaf() {
                node.buffer.residents.run.tally.bytes / 2
            } else {
                self.plan.node / 2
            };
            if pending.len() > self.plan.runs
                && Tally::of(pending).bytes < paying
                && !self.is_full(child)
            {
                let start = tier_start(pending, pending.len() - self.plan.runs / 2, |_, _| true);
                self.merge_pending(child, start)?;
            }
        }
        Ok(())
    }

    /// Brings a node's account of its children up to date.
    pub(super) fn summarize(&mut self, id: NodeId) -> Result<()> {
        let children = if self.tree[id].is_leaf() {
            Vec::new()
        } else {
            self.tree.table(id)?.children.clone()
        };
        let below = children
            .iter()
            .map(|&child| self.tree[child].buffer.subtree())
            .fold(Tally::default(), Tally::plus);
        let buffer = &mut self.tree[id].buffer;
        (buffer.below, buffer.width) = (below, children.len() as u64);
        buffer.peak = buffer.peak.max(buffer.records());
        Ok(())
    }
}
