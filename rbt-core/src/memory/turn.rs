//! Work on a long record takes several copies of it. Threads that share a budget take turns at that.

use std::sync::{Condvar, Mutex, PoisonError};

use super::{Budget, Charge};
use crate::base::sync::lock;

/// Turns run together while they come to one part in this many of the budget.
const SHARE_OF_TURNS: usize = 8;

#[derive(Default)]
pub(super) struct Turns {
    bytes: Mutex<usize>,
    ended: Condvar,
}

/// It lasts until it is dropped. A thread that has one must not wait for another.
pub(crate) struct Turn(Charge);

impl Budget {
    /// Waits until `bytes` more can be used. With `relieves`, others first give up memory for them.
    pub(crate) fn take_turn(&self, bytes: usize, relieves: bool) -> Turn {
        let ledger = self.ledger();
        let charge = ledger.charge(bytes);
        if relieves {
            ledger.relieve();
        }
        self.0.trim();
        let must_wait =
            |taken: &mut usize| *taken > 0 && *taken + bytes > ledger.limit / SHARE_OF_TURNS;
        let turns = ledger.turns.get();
        let taken = turns.ended.wait_while(lock(&turns.bytes), must_wait);
        *taken.unwrap_or_else(PoisonError::into_inner) += bytes;
        Turn(charge)
    }
}

impl Turn {
    pub fn bytes(&self) -> usize {
        self.0.bytes
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let turns = self.0.ledger.turns.get();
        *lock(&turns.bytes) -= self.0.bytes;
        turns.ended.notify_all();
    }
}
