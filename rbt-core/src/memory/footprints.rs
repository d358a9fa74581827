//! The most that each use of memory has had, which is what the allocator may be keeping for it.
//!
//! It keeps memory for each thread, so a cache that passes from one reader to the next takes it twice.
//! So does memory that passes from the cache to the root, as the holes of blocks fit no segment.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Ledger, release_free_pages};
use crate::base::sync::thread_number;

/// Beyond this many, threads are counted together.
const THREADS: usize = 16;
/// Less is not worth a walk through the heap.
const LEAST_RELEASED: usize = 2 << 20;

/// The cache's, by the thread that has allocated it.
#[derive(Default)]
pub(crate) struct Footprints([Footprint; THREADS]);

#[derive(Default)]
pub(super) struct Footprint {
    now: AtomicUsize,
    /// Since free pages were last released.
    most: AtomicUsize,
}

/// The thread that has allocated something.
#[derive(Clone, Copy)]
pub(crate) struct Owner(u8);

impl Footprint {
    #[inline]
    pub fn now(&self) -> usize {
        self.now.load(Relaxed)
    }

    fn most(&self) -> usize {
        self.most.load(Relaxed)
    }

    pub fn add(&self, bytes: usize) {
        self.most.fetch_max(self.now.fetch_add(bytes, Relaxed) + bytes, Relaxed);
    }

    pub fn remove(&self, bytes: usize) {
        self.now.fetch_sub(bytes, Relaxed);
    }
}

impl Footprints {
    pub fn add(&self, bytes: usize) -> Owner {
        let owner = thread_number() % THREADS;
        self.0[owner].add(bytes);
        Owner(owner as u8)
    }

    pub fn remove(&self, owner: Owner, bytes: usize) {
        self.0[usize::from(owner.0)].remove(bytes);
    }

    /// Releases free pages if the allocator may be keeping more than the budget has room for.
    pub fn keep_within(&self, ledger: &Ledger) {
        let (all, sixteenth) = (|| self.0.iter().chain([&ledger.charged]), ledger.limit / 16);
        let for_cache: usize = self.0.iter().map(Footprint::most).sum();
        let kept = for_cache + ledger.charged.most();
        // Holes of less than a page cannot be released, and other threads keep their jobs' buffers.
        let room = sixteenth * if ledger.has_other_threads.load(Relaxed) { 13 } else { 15 };
        let is_over = kept > room
            && kept > all().map(Footprint::now).sum::<usize>() + sixteenth.max(LEAST_RELEASED);
        // What a reader's thread has given up is of no use to a writer that needs the room.
        let is_stranded =
            ledger.passes_between_threads() && for_cache > ledger.left_for_cache() + 2 * sixteenth;
        if (is_over || is_stranded) && release_free_pages() {
            all().for_each(|one| one.most.store(one.now(), Relaxed));
        }
    }
}
