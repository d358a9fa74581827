//! Emptying a leaf: every key is at home there, so its runs merge into residents.
//!
//! The merge delivers records in order, so a leaf that has to split is cut at exact quantiles.

use super::{Dict, buffer::Messages};
use crate::{
    Result,
    record::order::separator,
    run::{Index, Run, Tally},
    tree::{Node, NodeId, ROOT, Splitter},
};

impl Dict {
    pub(super) fn settle_leaf(&mut self, leaf: NodeId) -> Result<()> {
        let buffer = &self.tree[leaf].buffer;
        let input = buffer.subtree();
        let is_tidy = !self.is_full(leaf) && buffer.pending.len() <= self.plan.runs;
        if is_tidy && input.deletes == 0 && self.has_searches(input) && self.promoter.is_none() {
            return self.answer_in_place(leaf);
        }
        let pieces = match input.put_bytes > self.plan.node / 4 * 3 {
            true => input
                .put_bytes
                .div_ceil(self.plan.node / 4)
                .min(self.plan.limits.fan_out.max(8) as u64),
            false => 1,
        };
        let piece_bytes = input.put_bytes.div_ceil(pieces).max(1);
        let (mut builder, runs) =
            (self.residents_builder(leaf, input), self.tree[leaf].buffer.take_runs());
        let (mut cuts, mut done, mut filled, mut last_key) =
            (Vec::new(), Vec::new(), 0, Vec::new());
        self.consume(leaf, runs, |dict, message, drawn| {
            let Some(value) = message.value() else { return dict.end_at_home(leaf, message) };
            if filled >= piece_bytes {
                cuts.push(separator(&last_key, message.key).into());
                done.push(builder.finish(&mut dict.tree.store));
                filled = 0;
            }
            builder.offer(&mut dict.tree.store, message, drawn);
            filled += (message.key.len() + value.len()) as u64;
            if filled >= piece_bytes {
                message.key.clone_into(&mut last_key);
            }
        })?;
        let last = builder.finish(&mut self.tree.store);
        let buffer = &mut self.tree[leaf].buffer;
        if done.is_empty() {
            buffer.peak = buffer.peak.max(if input.deletes > 0 { input.puts } else { 0 });
            buffer.residents = last;
            return Ok(());
        }
        let piece = |residents| Node::leaf(Messages { residents, ..Messages::default() });
        let children = done
            .into_iter()
            .chain([last])
            .map(|residents| self.tree.add(piece(residents)))
            .collect();
        self.tree.set_children(leaf, cuts, children);
        Ok(())
    }

    /// Answers the searches of a leaf that has no other reason to be rewritten.
    fn answer_in_place(&mut self, leaf: NodeId) -> Result<()> {
        let runs = self.tree[leaf].buffer.runs().cloned().collect();
        self.resolve(leaf, runs, |dict, message, _| dict.end_at_home(leaf, message))?;
        self.retire_searches(leaf);
        Ok(())
    }

    /// A root without children keeps its records while they fit, and then gets m/2 children.
    pub(super) fn settle_root(&mut self) -> Result<()> {
        let runs = self.tree[ROOT].buffer.take_runs();
        let mut builder = self.residents_builder(ROOT, Tally::of(&runs));
        self.consume(ROOT, runs, |dict, message, drawn| {
            if !builder.offer(&mut dict.tree.store, message, drawn) {
                dict.end_at_home(ROOT, message);
            }
        })?;
        let floors = builder.floors_for(self.plan.root_room);
        let residents = builder.finish(&mut self.tree.store);
        if floors.drawn == 0 {
            self.tree[ROOT].buffer.residents = residents;
            return Ok(());
        }
        let cuts = quantiles(&residents.run, self.plan.limits.fan_out / 2);
        let children = (0..=cuts.len()).map(|_| self.tree.add(Node::default())).collect();
        self.tree.set_children(ROOT, cuts, children);
        self.tree[ROOT].level = 1;
        // They go round once more, as pending messages under the new floor.
        let buffer = &mut self.tree[ROOT].buffer;
        buffer.floors = floors;
        buffer.pending.push(residents.run);
        Ok(())
    }
}

/// Keys that cut a run into about `pieces` even parts, at edges of blocks that need no read to find.
fn quantiles(run: &Run, pieces: usize) -> Vec<Splitter> {
    let mut edges = Vec::new();
    for segment in &run.segments {
        let index = Index::new(segment.held_part(segment.index_span()).unwrap_or_default());
        edges.push(segment.first());
        edges.extend((1..index.len()).map(|block| index.separator(block)));
    }
    let pieces = pieces.min(edges.len());
    (1..pieces).map(|piece| edges[piece * edges.len() / pieces].into()).collect()
}
