//! Balance under any order of keys: nodes split sideways, and only the root gains a level.
//!
//! Every leaf is therefore at the same depth. A node is split only when its buffer has just been
//! emptied, so no pending message has to be divided.

use std::ops::Range;

use super::{Buffer, Cut, Cuts, Discipline, Limits, Node, NodeId, ROOT, Skeleton};
use crate::Result;

/// Splits an emptied child if need be. Returns the number of children that stand in its place.
/// What is below them may be paged out.
pub(crate) fn balance_child(
    discipline: &mut impl Discipline,
    parent: NodeId,
    index: usize,
) -> Result<usize> {
    let tree = discipline.tree();
    let child = tree.table_mut(parent)?.children[index];
    let (cuts, pieces) = if tree[child].is_leaf() {
        return Ok(1);
    } else if tree[child].level == 0 {
        tree.take_children(child)?
    } else if tree.is_too_wide(child)? {
        tree.regroup(child)?
    } else {
        tree.release(child);
        return Ok(1);
    };
    let tree = discipline.tree();
    tree.remove(child);
    let table = tree.table_mut(parent)?;
    let mut all = table.cuts.take();
    all.splice(index..index, cuts);
    table.cuts = Cuts::new(all);
    table.children.splice(index..=index, pieces.iter().copied());
    pieces.iter().for_each(|&piece| tree.release(piece));
    Ok(pieces.len())
}

/// Gives an emptied root a level if need be. It keeps its own buffer.
pub(crate) fn balance_root(discipline: &mut impl Discipline) -> Result<()> {
    let root = &mut discipline.tree()[ROOT];
    if root.is_leaf() {
        return Ok(());
    }
    root.level = root.level.max(1);
    while discipline.tree().is_too_wide(ROOT)? {
        let tree = discipline.tree();
        let (cuts, pieces) = tree.regroup(ROOT)?;
        tree.set_children(ROOT, cuts, pieces);
        tree[ROOT].level += 1;
    }
    Ok(())
}

impl Limits {
    /// Whether a node has to split, with `width` children in a table of `memory` bytes.
    pub fn is_too_wide(&self, width: usize, memory: usize) -> bool {
        width > self.fan_out || width > 3 && memory > self.largest_table
    }

    /// The children that go to each piece of such a node.
    pub fn groups(
        &self,
        width: usize,
        memory: usize,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        let by_memory = memory.div_ceil(self.largest_table / 4 * 3);
        let by_width = width.div_ceil(self.fan_out * 3 / 4);
        let count = by_width.max(by_memory).min(width / 2).max(2);
        (0..count).map(move |piece| piece * width / count..(piece + 1) * width / count)
    }
}

impl<B: Buffer> Skeleton<B> {
    pub fn is_too_wide(&mut self, id: NodeId) -> Result<bool> {
        let width = self.table(id)?.children.len();
        Ok(self.limits.is_too_wide(width, self.table_memory(id)))
    }

    /// Deals the children of `id` out to new nodes of its level, and returns the cuts and these.
    fn regroup(&mut self, id: NodeId) -> Result<(Vec<Cut>, Vec<NodeId>)> {
        let memory = self.table_memory(id);
        let (splitters, children) = self.take_children(id)?;
        let (mut cuts, mut pieces) = (Vec::new(), Vec::new());
        for Range { start, end } in self.limits.groups(children.len(), memory) {
            let node = self.add(Node { level: self[id].level, ..Node::default() });
            self.set_children(node, splitters[start..end - 1].into(), children[start..end].into());
            cuts.extend(splitters.get(end - 1).cloned());
            pieces.push(node);
        }
        Ok((cuts, pieces))
    }
}
