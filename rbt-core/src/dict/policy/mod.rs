//! Which job a node needs next. It looks at a node's figures and does no I/O. Every threshold of
//! the dictionary is in this folder.
//!
//! Three debts make a node due: the bytes that are pending in it, the reads that it has wasted,
//! and the bytes that its messages have killed.

mod due;
mod kill_rate;
mod plan;
mod shape;

pub(crate) use due::{Goal, Task, remedy, tier_start};
pub(crate) use kill_rate::{Evidence, KillRate};
pub(crate) use plan::{Geometry, Plan, Room};
