//! Room for the copies of a very long record, which a call has for a moment and nobody counts.
//!
//! What the cache gives up at such a call comes too late, and in pieces too small. So the room stays
//! free until such records have stopped coming.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Countdown;

/// The caller's, the encoded one, the one read from the file, and two that the allocator has not reused.
const COPIES: usize = 5;
/// A record is very long from one part in this many of the budget.
const LONG_ONE_IN: usize = 128;

#[derive(Default)]
pub(super) struct Headroom {
    bytes: AtomicUsize,
    lately: Countdown,
}

impl Headroom {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// For a record of `len` bytes. Returns whether the room has grown.
    #[inline]
    pub fn allow_for(&self, len: usize, budget: usize) -> bool {
        if len <= budget / LONG_ONE_IN {
            return false;
        }
        self.lately.restart(budget);
        let wanted = COPIES * len.min(budget / 8);
        self.bytes.fetch_max(wanted, Relaxed) < wanted
    }

    #[inline]
    pub fn note_work(&self, bytes: usize) {
        if self.lately.count(bytes) {
            self.bytes.store(0, Relaxed);
        }
    }
}
