//! The items of `system.rs`, for systems that cannot fork.

use crate::Result;

#[inline(always)]
pub(crate) fn generation() -> u32 {
    0
}

pub(super) fn watch_for_forks() {}

pub(crate) struct Tenure;

impl Tenure {
    pub fn new() -> Option<Self> {
        Some(Self)
    }

    pub fn note_change(&self) {}

    pub fn may_have_heirs(&self) -> bool {
        false
    }

    pub fn was_closed(&self) -> bool {
        false
    }

    pub fn take_over(&self) -> Result<()> {
        Ok(())
    }
}
