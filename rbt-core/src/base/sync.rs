//! Locking, and telling threads apart.

use std::sync::{
    Mutex, MutexGuard, PoisonError,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

/// It is never zero.
#[inline]
pub(crate) fn thread_number() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(1);
    thread_local!(static NUMBER: usize = NEXT.fetch_add(1, Relaxed));
    NUMBER.with(|&number| number)
}

/// Locks `mutex` even if a thread has panicked under it. A store tracks half-done work itself.
#[inline]
pub(crate) fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    #[cfg(test)]
    explored::take_turns(mutex);
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets shuttle interleave the real code at every lock.
#[cfg(test)]
pub(crate) mod explored {
    use std::{
        cell::Cell,
        sync::{Mutex, TryLockError},
        time::Duration,
    };

    thread_local! {
        /// Shuttle runs all its threads on the one that sets this.
        pub static IS_ON: Cell<bool> = const { Cell::new(false) };
    }

    pub(super) fn take_turns<T: ?Sized>(mutex: &Mutex<T>) {
        if IS_ON.get() && !std::thread::panicking() {
            shuttle::thread::sleep(Duration::ZERO);
            while matches!(mutex.try_lock(), Err(TryLockError::WouldBlock)) {
                shuttle::thread::yield_now();
            }
        }
    }
}
