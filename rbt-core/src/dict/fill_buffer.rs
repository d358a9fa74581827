//! FILLBUFFER, and the joins that go with it. It runs on a node that has just been emptied.
//!
//! 1. If the subtree has halved and residents fill under a quarter of their room, choose a lower
//!    floor that would fill half. The deletes that halved the subtree pay for reading it.
//! 2. Empty each inner child, so that no record is lifted past its own delete or search. Where
//!    its floor is above the new one, fill it first.
//! 3. Lift from every child the residents that reach the new floor.
//! 4. Join children that have grown thin with a neighbour. A root left with one small child takes
//!    that child's place.

use std::mem;

use super::{Dict, buffer::Floors};
use crate::{
    Result,
    run::{Run, Tally},
    tree::{Discipline, NodeId, ROOT, balance_child, empty_buffer, empty_child},
};

impl Dict {
    pub(super) fn refill_and_join(&mut self, id: NodeId) -> Result<()> {
        self.summarize(id)?;
        let (room, buffer) = (self.room(id).sample, &self.tree[id].buffer);
        let (resident, below, floor) =
            (buffer.residents.sample_bytes(), buffer.below, buffer.floors.drawn);
        if buffer.has_halved() && resident < room / 4 && floor > 0 {
            let live_share =
                below.puts.saturating_sub(below.deletes) as f64 / below.puts.max(1) as f64;
            // Pending deletes may find nothing, so they are trusted only so far.
            let live_share = live_share.max(0.5);
            let share_to_lift =
                (room / 2 - resident) as f64 / (below.put_bytes as f64 * live_share).max(1.0);
            self.lower_floor(
                id,
                floor.min((floor as f64 * (1.0 - share_to_lift).max(0.0)) as u64),
            )?;
        }
        self.join_thin_children(id)?;
        self.summarize(id)?;
        if id == ROOT { self.shed_level() } else { Ok(()) }
    }

    /// Steps 2 and 3.
    fn lower_floor(&mut self, id: NodeId, floor: u64) -> Result<()> {
        let mut index = 0;
        while let Some(&child) = self.tree.table_mut(id)?.children.get(index) {
            let node = &self.tree[child];
            if !node.is_leaf() && !node.buffer.pending.is_empty() {
                empty_child(self, id, index)?;
                continue;
            }
            if node.buffer.floors.drawn > floor {
                self.lower_floor(child, floor)?;
                // Its children may have split meanwhile.
                self.join_thin_children(child)?;
                self.summarize(child)?;
                balance_child(self, id, index)?;
                continue;
            }
            index += 1;
        }
        let input = self.tree[id].buffer.subtree();
        let mut lifted = self.writer(id, Tally { raised: input.raised, ..Tally::default() });
        for child in self.tree.table_mut(id)?.children.clone() {
            let runs = self.tree[child].buffer.take_runs();
            let mut staying = self.residents_builder(child, Tally::of(&runs));
            self.consume(child, runs, |dict, message, drawn| {
                if drawn >= floor && message.value().is_some() {
                    lifted.push(&mut dict.tree.store, message, drawn);
                } else if !staying.offer(&mut dict.tree.store, message, drawn) {
                    dict.end_at_home(child, message);
                }
            })?;
            self.tree[child].buffer.residents = staying.finish(&mut self.tree.store);
        }
        // The node's own residents are the newer ones: a promoted record hides its old value.
        let lifted = lifted.finish(&mut self.tree.store);
        self.tree[id].buffer.floors.drawn = floor;
        let runs: Vec<Run> = [lifted].into_iter().chain(self.tree[id].buffer.take_runs()).collect();
        let mut residents = self.residents_builder(id, Tally::of(&runs));
        self.consume(id, runs, |dict, message, drawn| {
            _ = residents.offer(&mut dict.tree.store, message, drawn)
        })?;
        self.tree[id].buffer.residents = residents.finish(&mut self.tree.store);
        self.tree[id].buffer.peak = 0;
        self.summarize(id)
    }

    /// Step 4.
    fn join_thin_children(&mut self, id: NodeId) -> Result<()> {
        let mut index = 0;
        while let Some(&[left, right]) = self.tree.table_mut(id)?.children.get(index..index + 2) {
            if !self.should_join(left, right) {
                index += 1;
                continue;
            }
            let (_, splitter) = self.tree.detach_child(id, index + 1)?;
            let is_leaf = self.tree[left].is_leaf();
            if !is_leaf {
                let (mut splitters, mut children) = self.tree.take_children(left)?;
                let (more_splitters, more_children) = self.tree.take_children(right)?;
                splitters.extend([splitter].into_iter().chain(more_splitters));
                children.extend(more_children);
                self.tree.set_children(left, splitters, children);
            }
            // Their keys are disjoint, so their runs can stand in one list without being read.
            let mut right = self.tree.remove(right).buffer;
            let joined = &mut self.tree[left].buffer;
            let Floors { drawn, raised } = joined.floors;
            if !is_leaf {
                joined.floors = Floors {
                    drawn: drawn.max(right.floors.drawn),
                    raised: raised.max(right.floors.raised),
                };
                joined.pending = joined.take_runs();
            }
            if joined.runs().all(Run::is_empty) && is_leaf {
                mem::swap(joined, &mut right);
            } else {
                joined.pending.append(&mut right.take_runs());
                // A leaf that is still thin should go on to take the next one too.
                joined.peak = if is_leaf { joined.peak.max(right.peak) } else { 0 };
            }
            if !is_leaf || self.is_due(left) {
                index += empty_child(self, id, index)? - 1;
            }
        }
        Ok(())
    }

    fn should_join(&self, left: NodeId, right: NodeId) -> bool {
        let pair = [left, right].map(|id| &self.tree[id].buffer);
        let has_shrunk = pair.iter().any(|buffer| buffer.has_halved());
        if self.tree[left].is_leaf() {
            let [a, b] = pair.map(|buffer| buffer.subtree().bytes);
            a.min(b) == 0
                || has_shrunk && a.min(b) < self.plan.node / 16 && a + b < self.plan.node / 2
        } else {
            let ([a, b], fan_out) =
                (pair.map(|buffer| buffer.width), self.plan.limits.fan_out as u64);
            a.min(b) == 1 || has_shrunk && a.min(b) < fan_out / 4 && a + b <= fan_out * 3 / 4
        }
    }

    fn shed_level(&mut self) -> Result<()> {
        let &[only] = &self.tree.table(ROOT)?.children[..] else { return Ok(()) };
        let (child, root) = (&self.tree[only], &self.tree[ROOT].buffer);
        let bytes = child.buffer.subtree().bytes + root.residents.run.tally.bytes;
        if child.is_leaf() && bytes > self.plan.root_room.sample / 2 {
            return Ok(());
        }
        self.tree.take_children(ROOT)?;
        let child = self.tree.remove(only);
        let mut newer = mem::replace(&mut self.tree[ROOT], child).buffer;
        let root = &mut self.tree[ROOT].buffer;
        root.pending = root.take_runs();
        root.pending.append(&mut newer.take_runs());
        root.floors.raised = 0;
        empty_buffer(self, ROOT)
    }
}
