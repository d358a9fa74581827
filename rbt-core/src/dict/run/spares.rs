//! The buffers of a thread's last short merge, for its next. A scan of a few rows would otherwise
//! spend a fifth of its time in the allocator.

use std::cell::Cell;

use super::{
    Window,
    cursor::{Buffers, Cursor},
};

/// Larger ones have done enough work to pay for their allocation, and would count against the budget.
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

impl Spares {
    pub fn take() -> Box<Self> {
        SPARES.try_with(Cell::take).ok().flatten().unwrap_or_default()
    }

    pub fn leave(mut self: Box<Self>) {
        let room = MOST_CURSORS.saturating_sub(self.buffers.len());
        let buffers = self.cursors.drain(..).map(Cursor::into_buffers);
        self.buffers
            .extend(buffers.filter(|buffers| buffers.memory() <= LARGEST_BUFFERS).take(room));
        self.cursors.shrink_to(MOST_CURSORS);
        self.window.clear();
        if self.window.memory() + self.frontier.capacity() <= LARGEST_WINDOW {
            // It fails only in a thread that is ending.
            _ = SPARES.try_with(|spares| spares.set(Some(self)));
        }
    }
}
