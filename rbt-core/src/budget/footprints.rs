//! How much of the cache each thread has allocated. The allocator keeps for a thread the most that it
//! has had, so a cache that passes from one reader to the next takes that memory twice.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::release_free_pages;
use crate::sync::thread_number;

/// Beyond this many, threads are counted together.
const THREADS: usize = 16;

#[derive(Default)]
pub(crate) struct Footprints([Footprint; THREADS]);

#[derive(Default)]
struct Footprint {
    now: AtomicUsize,
    /// Since free pages were last released.
    most: AtomicUsize,
}

/// The thread that has allocated something.
#[derive(Clone, Copy)]
pub(crate) struct Owner(u8);

impl Footprints {
    pub fn add(&self, bytes: usize) -> Owner {
        let owner = thread_number() % THREADS;
        let Footprint { now, most } = &self.0[owner];
        most.fetch_max(now.fetch_add(bytes, Relaxed) + bytes, Relaxed);
        Owner(owner as u8)
    }

    pub fn remove(&self, owner: Owner, bytes: usize) {
        self.0[usize::from(owner.0)].now.fetch_sub(bytes, Relaxed);
    }

    /// Releases free pages if the allocator may be keeping more than `limit` for the cache.
    pub fn keep_within(&self, limit: usize) {
        let kept: usize = self.0.iter().map(|one| one.most.load(Relaxed)).sum();
        if kept > limit && release_free_pages() {
            self.0.iter().for_each(|one| one.most.store(one.now.load(Relaxed), Relaxed));
        }
    }
}
