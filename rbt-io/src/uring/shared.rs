//! One ring for many threads. Nobody holds its lock in the kernel.
//!
//! One thread at a time waits there, and it alone reaps meanwhile. Otherwise another could take the
//! last completion just before it goes to sleep.

use std::{
    io,
    sync::{Condvar, Mutex, MutexGuard, PoisonError, TryLockError},
};

use rbt_core::Batch;

use super::ring::{Ring, enter};

pub(super) struct SharedRing {
    ring: Mutex<Ring>,
    has_reaped: Condvar,
}

impl SharedRing {
    pub fn new(ring: Ring) -> Self {
        Self { ring: Mutex::new(ring), has_reaped: Condvar::new() }
    }

    pub fn lock(&self) -> MutexGuard<'_, Ring> {
        self.ring.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether a fork has left it usable.
    pub fn is_free(&self) -> bool {
        !matches!(self.ring.try_lock(), Err(TryLockError::WouldBlock))
    }

    /// Starts a batch. Any failure shows when it is waited for.
    pub fn start(&self, batch: Batch) -> u64 {
        let mut ring = self.lock();
        let (number, filled) = (ring.add(batch), ring.fill());
        drop(ring);
        drop(filled.and_then(|kernel| enter(&kernel, 0)));
        number
    }

    pub fn wait(&self, number: u64) -> io::Result<(Batch, io::Result<()>)> {
        self.wait_while(|ring| ring.is_running(number))?.remove(number)
    }

    /// Waits for those that have been started so far.
    pub fn finish_writes(&self) -> io::Result<()> {
        let next = self.lock().next_number;
        self.wait_while(|ring| ring.has_writes_before(next)).map(drop)
    }

    fn wait_while(&self, is_running: impl Fn(&Ring) -> bool) -> io::Result<MutexGuard<'_, Ring>> {
        let mut ring = self.lock();
        while is_running(&ring) {
            if ring.is_watched() {
                ring = self.has_reaped.wait(ring).unwrap_or_else(PoisonError::into_inner);
                continue;
            }
            let (kernel, completions) = (ring.fill()?, usize::from(is_running(&ring)));
            ring.has_watcher = true;
            drop(ring);
            let entered = enter(&kernel, completions);
            ring = self.lock();
            ring.has_watcher = false;
            ring.reap();
            self.has_reaped.notify_all();
            entered?;
        }
        Ok(ring)
    }
}
