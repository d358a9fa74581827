//! Keeps unwritten pages from piling up in the page cache, where the next commit would wait for all
//! of them at once.
#![allow(unsafe_code)]

use std::fs::File;

const STEP: usize = 16 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct WriteBack {
    /// Only for a store. A scratch file need never reach the disk.
    pub is_on: bool,
    written: usize,
}

impl WriteBack {
    pub fn after_write(&mut self, file: &File, len: usize) {
        self.written = self.written.saturating_add(len);
        if self.is_on && self.written >= STEP {
            self.written = 0;
            start(file);
        }
    }

    pub fn after_sync(&mut self) {
        self.written = 0;
    }
}

/// It does not wait for the disk. A write that fails is still reported by the next sync.
#[cfg(linux_calls)]
fn start(file: &File) {
    use std::os::fd::AsRawFd;
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

#[cfg(not(linux_calls))]
fn start(_: &File) {}
