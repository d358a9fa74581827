//! A memory budget: who holds what, and where the pages come from.
//!
//! Whatever holds memory for long has a [`Grant`] for it. The cache gets what the grants leave, and
//! gives way the moment that one grows. Large buffers are pages of the budget's [`Pool`], or are
//! vectors that wait in its [`Stash`] and are [discarded](discard) in the end. So what has been
//! given up does not stay with an allocator, but for small things.

mod arena;
mod bytes;
mod cache;
mod extents;
mod grant;
mod pool;
mod sharing;
mod stash;
mod system;
mod turn;

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

pub(crate) use arena::{Arena, Stored};
pub(crate) use bytes::{Bytes, Chunk, spare_block};
pub(crate) use cache::{Cache, CacheKey, Class, FilterPlace};
pub(crate) use grant::Grant;
pub(crate) use pool::{Buffer, Pool};
pub(crate) use sharing::{Activity, Holder};
pub(crate) use stash::{Stash, WorkArea};
pub(crate) use system::{discard, enlarge, shrink};
pub(crate) use turn::Turn;

use self::{sharing::Holders, turn::Turns};
use crate::base::process::PerProcess;

/// One part in this many of a budget may lie idle in its pool, whatever else is held.
const IDLE_ONE_IN: usize = 64;
/// And one in this many in its stash.
const STASHED_ONE_IN: usize = 16;
/// The buffers for merging runs get no smaller with the budget.
const SMALLEST_WORK_AREA: usize = 768 << 10;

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
        let (limit, (granted, fixed, busy_threads, holders, turns)) =
            (cap_memory(bytes), Default::default());
        let pool = Pool::new(limit / IDLE_ONE_IN);
        let stash = Stash::new((limit / STASHED_ONE_IN).max(2 * SMALLEST_WORK_AREA));
        let ledger = Ledger { limit, granted, fixed, pool, stash, busy_threads, holders, turns };
        Self(Cache::new(ledger.into()).into())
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

/// What is held outside the cache.
pub(crate) struct Ledger {
    limit: usize,
    granted: AtomicUsize,
    /// The part of that which nobody can give up.
    fixed: AtomicUsize,
    pub pool: Arc<Pool>,
    pub stash: Stash,
    pub busy_threads: Arc<PerProcess<AtomicUsize>>,
    holders: Holders,
    turns: PerProcess<Turns>,
}

impl Ledger {
    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn granted(&self) -> usize {
        self.granted.load(Relaxed) + self.holders.memory_of_threads.load(Relaxed)
    }

    fn fixed(&self) -> usize {
        self.fixed.load(Relaxed) + self.holders.memory_of_threads.load(Relaxed)
    }

    /// An eighth of the budget is for the stash, and for what is gone in a moment.
    #[inline]
    fn left_for_cache(&self) -> usize {
        let left = (self.limit / 8 * 7).saturating_sub(self.granted()).max(self.limit / 8);
        left.saturating_sub(self.pool.crumbs())
    }
}
