//! The buffers of a merge, for the next. Those of a long one wait in the budget's stash. A thread keeps
//! those of its last short one: a scan of a few rows would otherwise spend a fifth of its time in
//! the allocator.

use std::cell::Cell;

use super::{
    Window,
    cursor::{Buffers, Cursor},
};
use crate::memory::{Stash, WorkArea};

/// A thread keeps no more, as that would count against the budget.
const LARGEST_WINDOW: usize = 32 << 10;
const LARGEST_BUFFERS: usize = 16 << 10;
const MOST_CURSORS: usize = 8;

thread_local! {
    static SPARES: Cell<Option<Box<Spares>>> = const { Cell::new(None) };
}

#[derive(Default)]
pub(super) struct Spares {
    pub window: Window,
    /// Empty.
    pub cursors: Vec<Cursor>,
    pub buffers: Vec<Buffers>,
    pub frontier: Vec<u8>,
}

impl WorkArea for Spares {
    fn memory(&self) -> usize {
        self.window.memory()
            + self.buffers.iter().map(Buffers::memory).sum::<usize>()
            + size_of::<Cursor>() * self.cursors.capacity()
            + self.frontier.capacity()
    }

    fn discard(&mut self) {
        self.window.discard();
        self.buffers.iter_mut().for_each(Buffers::discard);
    }
}

impl Spares {
    pub fn take(stash: Option<&Stash>) -> Box<Self> {
        let own = || SPARES.try_with(Cell::take).ok().flatten().unwrap_or_default();
        stash.map_or_else(own, Stash::take)
    }

    pub fn leave(mut self: Box<Self>, stash: Option<&Stash>) {
        self.buffers.extend(self.cursors.drain(..).map(Cursor::into_buffers));
        self.window.clear();
        if let Some(stash) = stash {
            return stash.leave(self);
        }
        self.buffers.retain(|buffers| buffers.memory() <= LARGEST_BUFFERS);
        self.buffers.truncate(MOST_CURSORS);
        self.cursors.shrink_to(MOST_CURSORS);
        if self.window.memory() + self.frontier.capacity() <= LARGEST_WINDOW {
            // It fails only in a thread that is ending.
            _ = SPARES.try_with(|spares| spares.set(Some(self)));
        }
    }
}
