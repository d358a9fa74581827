//! Messages on stderr, kept apart from the progress line.

use std::{
    fmt::Display,
    io::{self, Write},
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use indicatif::{ProgressBar, WeakProgressBar};

static IS_QUIET: AtomicBool = AtomicBool::new(false);
static SHOWN: Mutex<Option<WeakProgressBar>> = Mutex::new(None);

pub fn set_quiet(is_quiet: bool) {
    IS_QUIET.store(is_quiet, Relaxed);
}

pub fn is_quiet() -> bool {
    IS_QUIET.load(Relaxed)
}

/// Notes the bar that a message has to clear first.
pub fn note_shown(bar: &ProgressBar) {
    *SHOWN.lock().unwrap_or_else(PoisonError::into_inner) = Some(bar.downgrade());
}

/// Writes a line. Unlike `eprintln!`, it does not panic if stderr is closed.
pub fn report(line: impl Display) {
    let write = || drop(io::stderr().write_all(format!("{line}\n").as_bytes()));
    let shown = SHOWN.lock().unwrap_or_else(PoisonError::into_inner);
    shown.as_ref().and_then(WeakProgressBar::upgrade).map_or_else(write, |bar| bar.suspend(write));
}

pub fn warn(warning: impl Display) {
    if !is_quiet() {
        report(format_args!("rbt: warning: {warning}"));
    }
}
