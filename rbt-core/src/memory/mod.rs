//! A memory budget, and the account of what is held under it.

mod allocator;
mod bytes;
mod cache;
mod countdown;
mod footprints;
mod headroom;
mod sharing;
mod turn;

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

pub(crate) use allocator::release_free_pages;
pub(crate) use bytes::{Bytes, Chunk, spare_block};
pub(crate) use cache::{Cache, CacheKey, Class, FilterPlace};
pub(crate) use footprints::{Footprints, Owner};
pub(crate) use sharing::{Activity, Holder};
pub(crate) use turn::Turn;

use self::{
    countdown::Countdown, footprints::Footprint, headroom::Headroom, sharing::Holders, turn::Turns,
};
use crate::base::process::PerProcess;

/// No machine has more, and sums of shares of it cannot overflow.
pub(crate) fn cap_memory(bytes: usize) -> usize {
    bytes.min(usize::try_from(1u64 << 48).unwrap_or(1 << 30))
}

/// One memory budget for any number of stores, scratch queues and sorters. Clones are the same budget.
///
/// Memory goes to whichever is busy: when it runs short, the idle ones and then those that hold
/// the most write what they have to their files. The stores share one cache, and all share their threads.
///
/// ```
/// use rbt_core::{Budget, MemoryBackend, Options, Tree};
///
/// let options = Options::default().budget(&Budget::new(64 << 20));
/// let seen = Tree::<u64, ()>::open(MemoryBackend::new(), options.clone())?;
/// let parents = Tree::<u64, u64>::open(MemoryBackend::new(), options)?;
/// # Ok::<(), rbt_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Budget(pub(crate) Arc<Cache>);

impl Budget {
    /// A budget of `bytes`, which are allocated as needed.
    pub fn new(bytes: usize) -> Self {
        Self(Cache::new(Ledger::new(cap_memory(bytes))).into())
    }

    pub(crate) fn ledger(&self) -> &Arc<Ledger> {
        &self.0.ledger
    }
}

impl fmt::Debug for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Budget").field(&self.ledger().limit).finish()
    }
}

/// What is held outside the cache. The cache gets the rest.
pub(crate) struct Ledger {
    limit: usize,
    charged: Footprint,
    /// What the cache leaves alone. It follows the charges in steps.
    planned: AtomicUsize,
    /// Set once a job has run on another thread. What that frees stays with its thread.
    pub has_other_threads: AtomicBool,
    /// Runs out when nobody has written for long. The charges then stand still, and the cache need
    /// not leave them room to grow.
    writing: Countdown,
    pub busy_threads: Arc<PerProcess<AtomicUsize>>,
    headroom: Headroom,
    holders: Holders,
    turns: PerProcess<Turns>,
}

/// Bytes that count against a ledger until it is dropped.
pub(crate) struct Charge {
    ledger: Arc<Ledger>,
    bytes: usize,
}

impl Ledger {
    pub fn new(limit: usize) -> Arc<Self> {
        let (charged, planned, has_other_threads, writing, busy_threads, holders, turns) =
            Default::default();
        Arc::new(Self {
            limit,
            charged,
            planned,
            has_other_threads,
            writing,
            busy_threads,
            headroom: Headroom::default(),
            holders,
            turns,
        })
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn charged(&self) -> usize {
        self.charged.now()
    }

    /// Some is set aside for short-lived buffers and for what the allocator wastes.
    #[inline]
    pub fn left_for_cache(&self) -> usize {
        let share = match self.has_other_threads.load(Relaxed) {
            _ if self.passes_between_threads() => (self.limit / 16 * 7).saturating_sub(512 << 10),
            true => (self.limit / 16 * 11).saturating_sub(512 << 10),
            false => self.limit / 8 * 7,
        };
        share.saturating_sub(self.planned.load(Relaxed) + self.headroom.bytes()).max(self.limit / 8)
    }

    /// Moves the cache's share if the charges call for it. Returns whether it has shrunk by a step.
    pub fn plan_anew(&self) -> bool {
        let (charged, planned) = (self.charged(), self.planned.load(Relaxed));
        // The holes in so small a heap come to little, and its cache has nothing to spare.
        let step =
            if self.limit < 4 << 20 || !self.writing.is_running() { 0 } else { self.limit / 8 };
        if charged > planned || charged + 2 * step < planned {
            self.planned.store(charged + step.min(charged), Relaxed);
        }
        charged > planned && step > 0
    }

    /// The cache has taken in `bytes`.
    #[inline]
    pub fn note_read(&self, bytes: usize) {
        self.writing.count(bytes);
        self.headroom.note_work(bytes);
    }

    /// For the copies of a record of `len` bytes. Returns whether that takes more room.
    #[inline]
    pub fn allow_for(&self, len: usize) -> bool {
        self.headroom.allow_for(len, self.limit)
    }

    /// Not beside records so long that only one thread may have copies of them.
    pub fn has_room_for_threads(&self) -> bool {
        self.headroom.bytes() <= self.limit / 8
    }

    pub fn charge(self: &Arc<Self>, bytes: usize) -> Charge {
        self.charged.add(bytes);
        Charge { ledger: self.clone(), bytes }
    }
}

impl Charge {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn set(&mut self, bytes: usize) {
        if bytes > self.bytes {
            self.ledger.charged.add(bytes - self.bytes);
        } else if bytes < self.bytes {
            self.ledger.charged.remove(self.bytes - bytes);
            self.ledger.note_freed(self.bytes - bytes);
        }
        self.bytes = bytes;
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}
