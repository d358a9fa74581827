//! Having the system start on a file's unwritten pages.
#![allow(unsafe_code)]

use std::fs::File;

/// It blocks while the device's queue is full. A write that fails is reported by the next sync.
#[cfg(linux_calls)]
pub(crate) fn start(file: &File) {
    use std::os::fd::AsRawFd;
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

#[cfg(not(linux_calls))]
pub(crate) fn start(_: &File) {}
