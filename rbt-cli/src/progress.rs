//! Progress on stderr. Nothing shows unless it is a terminal and the work takes a while.

use std::{
    cell::Cell,
    io::{self, IsTerminal},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::terminal;

const PATIENCE: Duration = Duration::from_millis(500);

/// Cleared when dropped.
pub struct Progress {
    bar: ProgressBar,
    /// When to appear, until it has.
    due: Cell<Option<Instant>>,
}

impl Progress {
    /// For work of `total` bytes, if that is known.
    pub fn bytes(activity: &'static str, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left",
            None => "{spinner} {msg} {bytes}",
        };
        Self::new(activity, total, template)
    }

    /// For one long call, which cannot say how far it has come.
    pub fn spinner(activity: &'static str) -> Self {
        let progress = Self::new(activity, None, "{spinner} {msg} {elapsed}");
        progress.show();
        progress
    }

    fn new(activity: &'static str, total: Option<u64>, template: &str) -> Self {
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden());
        let is_wanted = io::stderr().is_terminal() && !terminal::is_quiet();
        let due = is_wanted.then(|| Instant::now() + PATIENCE);
        Self { bar: bar.with_style(style).with_message(activity), due: Cell::new(due) }
    }

    /// Keeps it from showing, where it would get between the lines that a person types or reads.
    pub fn hidden_if(self, is_hidden: bool) -> Self {
        self.due.set(self.due.get().filter(|_| !is_hidden));
        self
    }

    pub fn advance(&self, bytes: usize) {
        self.bar.inc(bytes as u64);
        if self.due.get().is_some_and(|due| Instant::now() > due) {
            self.show();
        }
    }

    fn show(&self) {
        if self.due.take().is_some() {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
            self.bar.enable_steady_tick(Duration::from_millis(200));
            terminal::note_shown(&self.bar);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
