//! EMPTYBUFFER.
//!
//! 1. A leaf has nowhere to empty to, so it first gets children, unless its records shrink enough.
//! 2. What does not end at the node is appended to its children, which are not read.
//! 3. Each child that is now due is emptied in turn, and then split if it has to be.
//! 4. If deletes have thinned the node, FILLBUFFER runs.
//!
//! Buffers are emptied from the root down, so a higher message is always a newer one. A queue does
//! step 3 at once. A dictionary makes a job of each node, and of step 4, which a queue never needs.

use super::{Buffer, NodeId, ROOT, Skeleton, balance_child, balance_root};
use crate::Result;

/// Steps 1 and 2 for one node, which the queue and the dictionary each do in their own way.
pub(crate) trait Emptying {
    fn is_leaf(&mut self) -> bool;
    fn sprout(&mut self) -> Result<()>;
    fn push_down(&mut self) -> Result<()>;
}

/// Returns whether the node has children, which may now be due.
pub(crate) fn empty_node(node: &mut impl Emptying) -> Result<bool> {
    if node.is_leaf() {
        node.sprout()?;
    }
    if node.is_leaf() { Ok(false) } else { node.push_down().map(|()| true) }
}

/// A tree that is changed in place, as the queue's is.
pub(crate) trait Discipline {
    type Buffer: Buffer;

    fn tree(&mut self) -> &mut Skeleton<Self::Buffer>;

    /// Whether the node's buffer should be emptied now.
    fn is_due(&self, id: NodeId) -> bool;

    /// Step 1. The leaf keeps level 0; splitting then hands its children to its parent.
    fn sprout(&mut self, leaf: NodeId) -> Result<()>;

    /// Step 2.
    fn push_down(&mut self, id: NodeId) -> Result<()>;
}

impl<D: Discipline> Emptying for (&mut D, NodeId) {
    fn is_leaf(&mut self) -> bool {
        self.0.tree()[self.1].is_leaf()
    }

    fn sprout(&mut self) -> Result<()> {
        self.0.sprout(self.1)
    }

    fn push_down(&mut self) -> Result<()> {
        self.0.push_down(self.1)
    }
}

pub(crate) fn empty_buffer(discipline: &mut impl Discipline, id: NodeId) -> Result<()> {
    if !empty_node(&mut (&mut *discipline, id))? {
        return Ok(());
    }
    let mut index = 0;
    while let Some(&child) = discipline.tree().table_mut(id)?.children.get(index) {
        index += if discipline.is_due(child) { empty_child(discipline, id, index)? } else { 1 };
    }
    Ok(())
}

/// Empties and balances a child. Returns the number of children that now stand in its place.
pub(crate) fn empty_child(
    discipline: &mut impl Discipline,
    parent: NodeId,
    index: usize,
) -> Result<usize> {
    let child = discipline.tree().table_mut(parent)?.children[index];
    empty_buffer(discipline, child)?;
    balance_child(discipline, parent, index)
}

pub(crate) fn empty_root(discipline: &mut impl Discipline) -> Result<()> {
    empty_buffer(discipline, ROOT)?;
    balance_root(discipline)?;
    discipline.tree().trim();
    Ok(())
}
