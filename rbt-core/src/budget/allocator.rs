//! Giving freed memory back to the system.
//!
//! glibc keeps what a thread has freed for that thread alone, and a hole serves only what fits it. So
//! when memory passes between threads, or comes in pieces of very different sizes, the process can
//! grow well beyond what it holds.

#![allow(unsafe_code)]

use std::{
    sync::Mutex,
    time::{Duration, Instant},
};

/// It goes through the whole heap of the program, so it gets one part in this many of the time.
const SHARE_OF_TIME: u32 = 8;
const FIRST_COST: Duration = Duration::from_millis(1);

/// Returns false if it is too soon. It does nothing under other allocators.
pub(crate) fn release_free_pages() -> bool {
    /// When the last one began, and what it is taken to have cost.
    static LAST: Mutex<Option<(Instant, Duration)>> = Mutex::new(None);
    if let Ok(mut last) = LAST.try_lock()
        && last.is_none_or(|(began, cost)| began.elapsed() >= cost * SHARE_OF_TIME)
    {
        let now = Instant::now();
        trim();
        // On a busy machine one may be held up for long. That must not put off the next.
        let most = last.map_or(FIRST_COST, |(_, cost)| 2 * cost.max(FIRST_COST / 2));
        *last = Some((now, now.elapsed().min(most)));
        return true;
    }
    false
}

fn trim() {
    #[cfg(all(target_os = "linux", target_env = "gnu", not(miri)))]
    {
        // SAFETY: this is glibc's declaration. The call takes no pointer, locks what it walks, and
        // touches only memory that is free.
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}
