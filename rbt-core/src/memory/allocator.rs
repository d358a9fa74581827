//! Giving freed memory back to the system.
//!
//! glibc keeps what a thread has freed for that thread alone, and a hole serves only what fits it. So
//! when memory passes between threads, or comes in pieces of very different sizes, the process can
//! grow well beyond what it holds.

#![allow(unsafe_code)]

use std::{sync::Mutex, time::Instant};

use crate::base::process::PerProcess;

/// It goes through the whole heap of the program, so it gets one part in this many of the time.
const SHARE_OF_TIME: u32 = 8;

/// Returns false if it is too soon. It does nothing under other allocators.
pub(crate) fn release_free_pages() -> bool {
    static NOT_BEFORE: PerProcess<Mutex<Option<Instant>>> = PerProcess::new();
    if let Ok(mut not_before) = NOT_BEFORE.get().try_lock()
        && let now = Instant::now()
        && not_before.is_none_or(|then| then <= now)
    {
        trim();
        *not_before = Some(now + now.elapsed() * SHARE_OF_TIME);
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
