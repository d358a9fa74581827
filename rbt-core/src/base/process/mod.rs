//! Forks. A child has a copy of every handle but only one thread, and shares their files with its
//! parent.
//!
//! - What belongs to the whole process starts anew in a child: [`PerProcess`].
//! - A handle has a [`Home`]. Elsewhere its first call has to take it over, which fails if another
//!   thread was at work on it. Until then its drop touches nothing.
//! - Only the process with a file's [`Tenure`] changes that.

mod per_process;
#[cfg_attr(not(unix), path = "no_forks.rs")]
mod system;

use std::sync::{
    Mutex, MutexGuard, TryLockError,
    atomic::{
        AtomicU32,
        Ordering::{Acquire, Release},
    },
};

pub(crate) use per_process::PerProcess;
pub(crate) use system::{Tenure, generation};

use crate::{Error, Result, base::sync::lock};

/// The process in which something was made, or that has taken it over.
pub(crate) struct Home {
    generation: AtomicU32,
    moving: PerProcess<Mutex<()>>,
}

impl Default for Home {
    fn default() -> Self {
        system::watch_for_forks();
        Self { generation: generation().into(), moving: PerProcess::default() }
    }
}

impl Home {
    #[inline(always)]
    pub fn is_here(&self) -> bool {
        self.generation.load(Acquire) == generation()
    }

    /// Comes before each use. In a child it calls `take_over`, until that has once succeeded.
    #[inline(always)]
    pub fn enter(&self, take_over: impl FnOnce() -> Result<()>) -> Result<()> {
        if self.is_here() { Ok(()) } else { self.move_here(take_over) }
    }

    #[cold]
    #[inline(never)]
    fn move_here(&self, take_over: impl FnOnce() -> Result<()>) -> Result<()> {
        let _alone = lock(self.moving.get());
        if !self.is_here() {
            take_over()?;
            self.generation.store(generation(), Release);
        }
        Ok(())
    }

    /// For a call that cannot fail. It gives nothing rather than wait for a thread that is gone.
    pub fn lock<'a, T>(&self, mutex: &'a Mutex<T>) -> Option<MutexGuard<'a, T>> {
        (self.is_here() || is_free(mutex)).then(|| lock(mutex))
    }
}

pub(crate) fn is_free<T>(mutex: &Mutex<T>) -> bool {
    !matches!(mutex.try_lock(), Err(TryLockError::WouldBlock))
}

pub(crate) fn check_idle(is_idle: bool) -> Result<()> {
    let reason = "another thread was at work on it";
    if is_idle { Ok(()) } else { Err(Error::Inherited { reason }) }
}
