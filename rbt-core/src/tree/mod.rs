//! What the tree is in both its forms: the steps of EMPTYBUFFER, and the rule for splitting a node.

mod empty_buffer;
mod limits;

pub(crate) use empty_buffer::{Emptying, empty_node};
pub(crate) use limits::Limits;
