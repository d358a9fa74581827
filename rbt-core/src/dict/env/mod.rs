//! What a tree's writer, its jobs and its snapshots have in common.

mod waste;

pub(crate) use waste::Waste;

use super::{policy::Plan, run::Context};
use crate::memory::Turn;

pub(crate) struct Env {
    pub context: Context,
    pub plan: Plan,
    pub waste: Waste,
}

impl Env {
    /// Waits until there is memory for merging runs.
    pub fn take_turn(&self) -> Turn {
        self.context.disk.ledger.take_turn(self.plan.work_area())
    }
}
