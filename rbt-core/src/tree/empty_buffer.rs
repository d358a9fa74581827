//! EMPTYBUFFER.
//!
//! 1. A leaf has nowhere to empty to, so it first gets children, unless its records shrink enough.
//! 2. What does not end at the node is appended to its children, which are not read.
//! 3. Each child that is now due is emptied in turn, and then split if it has to be.
//! 4. If deletes have thinned the node, FILLBUFFER runs.
//!
//! Buffers are emptied from the root down, so a higher message is always a newer one. A queue does
//! step 3 at once. A dictionary makes a job of each node, and of step 4, which a queue never needs.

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
