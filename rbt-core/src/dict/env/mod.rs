//! What a tree's writer, its jobs and its snapshots have in common.

mod waste;

pub(crate) use waste::Waste;

use super::{policy::Plan, run::Context};

pub(crate) struct Env {
    pub context: Context,
    pub plan: Plan,
    pub waste: Waste,
}
