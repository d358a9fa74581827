//! Balance under any order of keys: nodes split sideways, and only the root gains a level.
//!
//! Every leaf is therefore at the same depth. A node is split only when its buffer has just been
//! emptied, so no pending message has to be divided.

use std::ops::Range;

use super::{Cut, Cuts, NodeId, QueueNode, ROOT, Skeleton};
use crate::Result;

impl Skeleton {
    /// Splits an emptied child if need be. Returns the number of children that stand in its place.
    /// What is below them may be paged out.
    pub fn balance_child(&mut self, parent: NodeId, index: usize) -> Result<usize> {
        let child = self.table_mut(parent)?.children[index];
        let (cuts, pieces) = if self[child].is_leaf() {
            return Ok(1);
        } else if self[child].level == 0 {
            self.take_children(child)?
        } else if self.is_too_wide(child)? {
            self.regroup(child)?
        } else {
            self.release(child);
            return Ok(1);
        };
        self.remove(child);
        let table = self.table_mut(parent)?;
        let mut all = table.cuts.take();
        all.splice(index..index, cuts);
        table.cuts = Cuts::new(all);
        table.children.splice(index..=index, pieces.iter().copied());
        pieces.iter().for_each(|&piece| self.release(piece));
        Ok(pieces.len())
    }

    /// Gives an emptied root a level if need be. It keeps its own buffer.
    pub fn balance_root(&mut self) -> Result<()> {
        if self[ROOT].is_leaf() {
            return Ok(());
        }
        self[ROOT].level = self[ROOT].level.max(1);
        while self.is_too_wide(ROOT)? {
            let (cuts, pieces) = self.regroup(ROOT)?;
            self.set_children(ROOT, cuts, pieces);
            self[ROOT].level += 1;
        }
        Ok(())
    }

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
            let node = self.add(QueueNode { level: self[id].level, ..QueueNode::default() });
            self.set_children(node, splitters[start..end - 1].into(), children[start..end].into());
            cuts.extend(splitters.get(end - 1).cloned());
            pieces.push(node);
        }
        Ok((cuts, pieces))
    }
}
