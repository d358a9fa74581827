//! Work that needs much memory for a while: merging runs, or moving a long record. However many
//! threads have such work, each waits until its own fits.

use std::{
    cell::Cell,
    sync::{Arc, Condvar, Mutex, PoisonError},
};

use super::{Ledger, SMALLEST_WORK_AREA};
use crate::base::sync::lock;

thread_local! {
    /// A user's function may call back in. It must not then wait for its own thread.
    static OWN_TURNS: Cell<usize> = const { Cell::new(0) };
}

#[derive(Default)]
pub(super) struct Turns {
    state: Mutex<State>,
    ended: Condvar,
}

#[derive(Default)]
struct State {
    bytes: usize,
    waiters: usize,
}

/// It lasts until it is dropped, on the same thread. That must wait for no other work meanwhile.
pub(crate) struct Turn {
    ledger: Arc<Ledger>,
    bytes: usize,
}

impl Ledger {
    /// How many turns of `bytes` run together.
    pub fn turns_at_once(limit: usize, bytes: usize) -> usize {
        room_for_turns(limit) / bytes.max(SMALLEST_WORK_AREA)
    }

    pub fn take_turn(self: &Arc<Self>, bytes: usize) -> Turn {
        let (turns, bytes) = (self.turns.get(), bytes.max(SMALLEST_WORK_AREA));
        let (mut state, is_first) =
            (lock(&turns.state), OWN_TURNS.replace(OWN_TURNS.get() + 1) == 0);
        while is_first && state.bytes > 0 && state.bytes + bytes > room_for_turns(self.limit) {
            state.waiters += 1;
            state = turns.ended.wait(state).unwrap_or_else(PoisonError::into_inner);
            state.waiters -= 1;
        }
        state.bytes += bytes;
        Turn { ledger: self.clone(), bytes }
    }
}

/// Two always fit, so that a caller need not wait for its own job on another thread.
fn room_for_turns(limit: usize) -> usize {
    (limit / 4).max(2 * SMALLEST_WORK_AREA)
}

impl Drop for Turn {
    fn drop(&mut self) {
        OWN_TURNS.set(OWN_TURNS.get().saturating_sub(1));
        let turns = self.ledger.turns.get();
        let mut state = lock(&turns.state);
        state.bytes = state.bytes.saturating_sub(self.bytes);
        if state.waiters > 0 {
            turns.ended.notify_all();
        }
    }
}
