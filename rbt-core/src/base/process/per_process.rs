//! A value that a forked child does not share with its parent's lost threads.
#![allow(unsafe_code)]

use std::{
    marker::PhantomData,
    ptr,
    sync::{
        Mutex, MutexGuard,
        atomic::{
            AtomicPtr, AtomicU32,
            Ordering::{AcqRel, Acquire, Relaxed},
        },
    },
};

use super::{generation, is_free, system::watch_for_forks};
use crate::base::sync::lock;

/// It is made on first use. One that a child replaces is leaked, as it may be halfway changed.
pub(crate) struct PerProcess<T: Send + Sync>(AtomicPtr<Stamped<T>>, PhantomData<T>);

struct Stamped<T> {
    generation: AtomicU32,
    value: T,
}

impl<T: Send + Sync> PerProcess<T> {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }
}

impl<T: Send + Sync> Default for PerProcess<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Default + Send + Sync> PerProcess<T> {
    /// A child starts with the default.
    #[inline]
    pub fn get(&self) -> &T {
        self.get_or_keep(|_| false)
    }

    #[inline]
    fn get_or_keep(&self, is_sound: fn(&T) -> bool) -> &T {
        loop {
            let pointer = self.0.load(Acquire);
            // SAFETY: it is null or a box's, and only `drop` frees one that has been stored.
            match unsafe { pointer.as_ref() } {
                Some(own) if own.generation.load(Relaxed) == generation() => return &own.value,
                Some(old) if is_sound(&old.value) => old.generation.store(generation(), Relaxed),
                _ => self.replace(pointer),
            }
        }
    }

    #[cold]
    fn replace(&self, old: *mut Stamped<T>) {
        watch_for_forks();
        let new = Stamped { generation: generation().into(), value: T::default() };
        let new = Box::into_raw(Box::new(new));
        if self.0.compare_exchange(old, new, AcqRel, Acquire).is_err() {
            // SAFETY: it is the box from above, which nobody else has seen.
            drop(unsafe { Box::from_raw(new) });
        }
    }
}

impl<T: Default + Send> PerProcess<Mutex<T>> {
    /// A child keeps the contents, unless they were locked at the fork.
    #[inline]
    pub fn lock_inherited(&self) -> MutexGuard<'_, T> {
        lock(self.get_or_keep(is_free))
    }
}

impl<T: Send + Sync> Drop for PerProcess<T> {
    fn drop(&mut self) {
        let pointer = *self.0.get_mut();
        if !pointer.is_null() {
            // SAFETY: it is a box's, and no thread, not even a lost one, has a reference to `self`.
            drop(unsafe { Box::from_raw(pointer) });
        }
    }
}
