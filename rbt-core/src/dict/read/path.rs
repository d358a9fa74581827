//! The path to the leaf that a scan is in, and which of its nodes have wasted the scan's effort.

use std::sync::Arc;

use crate::{
    Result,
    dict::{
        Env,
        run::{Effort, KeyRange, Merge},
        version::Node,
    },
};

pub(super) struct Leaf {
    pub merge: Merge,
    /// From the leaf up, each with the place of its residents among the merge's runs.
    pub path: Vec<(Arc<Node>, usize)>,
    /// A key in the leaf's range.
    pub key: Vec<u8>,
}

/// The nodes from the root down that have the first keys of `range`, or its last, and what they
/// have of it. The path ends at the first floor that `lowest_priority` reaches.
pub(crate) fn stretch(
    env: &Env,
    root: &Arc<Node>,
    mut range: KeyRange,
    (is_reverse, lowest_priority): (bool, u64),
) -> Result<(Vec<Arc<Node>>, KeyRange)> {
    let mut path = Vec::with_capacity(usize::from(root.level) + 1);
    path.push(root.clone());
    while let Some(node) = path.last().filter(|node| node.floors.drawn > lowest_priority) {
        let table = node.table(&env.context.disk)?;
        let index = match is_reverse {
            true => table.splitters.partition_point(|splitter| range.reaches(splitter)),
            false => table.splitters.route(&range.lower),
        };
        let (lower, upper) = table.bounds(index);
        range.narrow(lower, upper);
        path.push(table.children[index].clone());
    }
    Ok((path, range))
}

/// Waste is counted for this many levels from the leaf up, and the last stands for the root.
pub(super) const DEEPEST: usize = 8;

/// Adds `effort` to the node that has run `source`, if that is a pending one.
#[inline]
pub(super) fn charge(
    path: &[(Arc<Node>, usize)],
    efforts: &mut [Effort; DEEPEST],
    source: usize,
    effort: u64,
) {
    let height = path.partition_point(|&(_, residents)| residents <= source) - 1;
    let slot = if height + 1 == path.len() { DEEPEST - 1 } else { height.min(DEEPEST - 2) };
    efforts[slot].0 += if source > path[height].1 { effort } else { 0 };
}

impl Leaf {
    pub fn report(&self, env: &Env, efforts: &[Effort; DEEPEST], is_for_dead: bool) {
        let Some(((root, _), others)) = self.path.split_last() else { return };
        env.waste.report((root, true), &self.key, efforts[DEEPEST - 1], is_for_dead);
        for ((node, _), &effort) in others.iter().zip(&efforts[..DEEPEST - 1]) {
            env.waste.report((node, false), &self.key, effort, is_for_dead);
        }
    }
}
