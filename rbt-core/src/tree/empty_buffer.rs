//! EMPTYBUFFER.
//!
//! 1. A leaf has nowhere to empty to, so it first gets children, unless its records shrink enough.
//! 2. What does not end at the node is appended to its children, which are not read.
//! 3. Each child that is now due is emptied in turn, and then split if it has to be.
//! 4. If deletes have thinned the node, FILLBUFFER runs.
//!
//! Buffers are emptied from the root down, so a higher message is always a newer one.

use super::{Buffer, NodeId, ROOT, Skeleton, Splitter, balance_child, balance_root};
use crate::Result;

/// What the queue and the dictionary do differently.
pub(crate) trait Discipline {
    type Buffer: Buffer;

    fn tree(&mut self) -> &mut Skeleton<Self::Buffer>;

    /// Whether the node's buffer should be emptied now.
    fn is_due(&self, id: NodeId) -> bool;

    /// Step 1. The leaf keeps level 0; splitting then hands its children to its parent.
    fn sprout(&mut self, leaf: NodeId) -> Result<()>;

    /// Step 2.
    fn push_down(&mut self, id: NodeId) -> Result<()>;

    /// Step 4.
    fn fill_buffer(&mut self, _id: NodeId) -> Result<()> {
        Ok(())
    }

    /// Shares the emptied buffer of `whole` among the `pieces` that have taken over its children.
    fn divide(&mut self, _whole: NodeId, _cuts: &[Splitter], _pieces: &[NodeId]) -> Result<()> {
        Ok(())
    }

    /// Prepares a node that has been put between the root and some of its children.
    fn interpose(&mut self, _id: NodeId) -> Result<()> {
        Ok(())
    }
}

pub(crate) fn empty_buffer(discipline: &mut impl Discipline, id: NodeId) -> Result<()> {
    if discipline.tree()[id].is_leaf() {
        discipline.sprout(id)?;
        if discipline.tree()[id].is_leaf() {
            return Ok(());
        }
    }
    discipline.push_down(id)?;
    let mut index = 0;
    while let Some(&child) = discipline.tree().table_mut(id)?.children.get(index) {
        index += if discipline.is_due(child) { empty_child(discipline, id, index)? } else { 1 };
    }
    discipline.fill_buffer(id)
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
