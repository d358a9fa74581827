//! Telling that something has not happened for long, in bytes of other work.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// So many budgets' worth pay for the cache being cut back, if it does happen again.
const PATIENCE: usize = 16;

#[derive(Default)]
pub(super) struct Countdown(AtomicUsize);

impl Countdown {
    pub fn restart(&self, budget: usize) {
        self.0.store(budget.saturating_mul(PATIENCE), Relaxed);
    }

    #[inline]
    pub fn is_running(&self) -> bool {
        self.0.load(Relaxed) > 0
    }

    /// Returns whether these bytes have ended it.
    #[inline]
    pub fn count(&self, bytes: usize) -> bool {
        let less = |left: usize| (left > 0).then(|| left.saturating_sub(bytes));
        self.0.fetch_update(Relaxed, Relaxed, less).is_ok_and(|left| left <= bytes)
    }
}
