//! Emptying a leaf: every key is at home there, so its runs merge into residents.
//!
//! The merge delivers records in order, so a leaf that has to split is cut at exact quantiles.

use std::{mem, sync::Arc};

use super::{Job, Work, residents::ResidentsBuilder};
use crate::{
    Result,
    dict::{
        message::{Format, Message, Tally},
        read::Scan,
        run::{KeyRange, LONG_KEY, RunWriter},
        version::{Node, Residents, Row, Table},
    },
    io::BlockWriter,
    keys::Splitter,
};

/// Deals records out to leaves of one size.
struct Cutter {
    writer: RunWriter,
    piece_bytes: u64,
    lower: Splitter,
    pieces: Vec<(Splitter, Residents)>,
}

impl Cutter {
    fn new(work: &Work, input: Tally, lower: &[u8], piece_bytes: u64) -> Self {
        let style = work.env.plan.resident_style(&work.env.context, input, false);
        let writer = RunWriter::new(&work.env.context, style);
        Self { writer, piece_bytes, lower: lower.into(), pieces: Vec::new() }
    }

    #[inline(always)]
    fn push(&mut self, output: &mut BlockWriter, put: Message, drawn: u64) {
        if self.writer.bytes() >= self.piece_bytes {
            // A long splitter swells its table, and the next key may need only a short one.
            let next = self.writer.separator_before(put.key);
            if next.len() < LONG_KEY || self.writer.bytes() / 3 * 2 >= self.piece_bytes {
                self.cut(output, next.into());
            }
        }
        self.writer.push(output, put, drawn);
    }

    fn cut(&mut self, output: &mut BlockWriter, next: Splitter) {
        let residents = Residents { run: self.writer.finish(output).into(), hot_bytes: 0 };
        self.pieces.push((mem::replace(&mut self.lower, next), residents));
    }

    fn finish(mut self, work: &mut Work) -> Vec<Row> {
        self.cut(&mut work.output, Splitter::default());
        let leaf = |(lower, residents): (Splitter, Residents)| {
            let capacity = work.env.plan.capacity(&lower, residents.run.tally.bytes);
            (lower, Node::leaf(residents, capacity))
        };
        self.pieces.into_iter().map(leaf).collect()
    }
}

pub(super) fn settle_leaf(work: &mut Work, Job { node, range, .. }: &Job) -> Result<Vec<Row>> {
    let piece_bytes = work.env.plan.piece_bytes(node, work.output.disk.is_tight());
    let mut cutter = Cutter::new(work, node.own(), &range.lower, piece_bytes);
    let runs: Vec<_> = node.runs().cloned().collect();
    work.resolve(&runs, |work, message, drawn, _| match message.action.at_home() {
        action if action.is_put() => {
            cutter.push(&mut work.output, Message { action, ..message }, drawn)
        }
        _ => work.end_at_home(message),
    })?;
    let mut rows = cutter.finish(work);
    if let [(_, leaf)] = &mut rows[..] {
        Arc::make_mut(leaf).peak = leaf.peak.max(node.peak);
    }
    Ok(rows)
}

/// A root without children keeps its records while they fit, and then gets m/2 children.
pub(super) fn settle_root(work: &mut Work, root: &Arc<Node>) -> Result<Node> {
    let (env, input) = (work.env.clone(), root.own());
    let mut first_leaves = env.plan.first_leaves(input.bytes, root.longest_key());
    if first_leaves.is_some() {
        first_leaves = env.plan.first_leaves(live_bytes(work, root)?, root.longest_key());
    }
    let (floor, piece_bytes) = first_leaves.unwrap_or((0, u64::MAX));
    let mut residents = ResidentsBuilder::new(work, Tally { bytes: 0, ..input }, true);
    let (mut cutter, runs) =
        (Cutter::new(work, input, &[], piece_bytes), root.runs().cloned().collect::<Vec<_>>());
    work.resolve(&runs, |work, message, drawn, _| {
        let put = Message { action: message.action.at_home(), ..message };
        if !put.action.is_put() {
            work.end_at_home(message);
        } else if drawn >= floor {
            residents.push(&mut work.output, put, drawn, true);
        } else {
            cutter.push(&mut work.output, put, drawn);
        }
    })?;
    let mut node = match floor {
        0 => Node::default(),
        _ => Node::above(Table::of_rows(cutter.finish(work)), floor),
    };
    node.residents = residents.finish(&mut work.output);
    Ok(node)
}

fn live_bytes(work: &Work, root: &Arc<Node>) -> Result<u64> {
    let format = Format { layout: work.env.context.layout, is_tagged: false };
    let (mut scan, mut bytes) =
        (Scan::whole(root.clone(), KeyRange::default(), 0).with_anchors(), 0);
    while let Some(put) = scan.next_put(&work.env)? {
        bytes += format.len(put) as u64;
    }
    Ok(bytes)
}
