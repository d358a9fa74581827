//! Who holds memory under a budget, who is busy, and who gives some up when it runs short.
//!
//! Time is counted in the bytes that all of them have worked on. One is *busy* if it has done any of
//! the last budget's worth.

use std::{
    cmp::Reverse,
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};

use super::Ledger;
use crate::base::{process::PerProcess, sync::thread_number};

/// So many busy ones each have less than a root takes.
const CROWD: usize = 6;
/// Each further thread is counted as its stack and what its work leaves with the allocator: this, and
/// one part in so many of the budget.
const THREAD: (usize, usize) = (512 << 10, 64);

/// Something that holds memory, and can give it up when asked from any thread.
pub(crate) trait Holder: Send + Sync {
    /// Zero while it is at work on another thread.
    fn sheddable(&self) -> usize;

    /// A failure is for its own next call to report.
    fn shed(&self);
}

/// A holder's place under a budget.
pub(crate) struct Activity {
    ledger: Arc<Ledger>,
    last_work: Arc<LastWork>,
    /// Once it has enrolled.
    token: Option<Arc<()>>,
}

#[derive(Default)]
struct LastWork {
    busy_until: AtomicU64,
    thread: AtomicUsize,
}

#[derive(Clone)]
struct Enrolled {
    holder: Weak<dyn Holder>,
    last_work: Arc<LastWork>,
}

#[derive(Default)]
pub(super) struct Holders {
    clock: AtomicU64,
    all: PerProcess<Mutex<Vec<Enrolled>>>,
    /// Each holder has a clone.
    token: Arc<()>,
    /// These two are as last counted.
    busy: AtomicUsize,
    pub memory_of_threads: AtomicUsize,
}

impl Activity {
    pub fn new(ledger: &Arc<Ledger>) -> Self {
        Self { ledger: ledger.clone(), last_work: Arc::default(), token: None }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn enrol(&mut self, holder: Weak<dyn Holder>) {
        self.token = Some(self.ledger.holders.token.clone());
        let mut all = self.ledger.holders.all.lock_inherited();
        all.retain(Enrolled::is_there);
        all.push(Enrolled { holder, last_work: self.last_work.clone() });
    }

    pub fn note_work(&self, bytes: usize) {
        let now = self.ledger.holders.clock.fetch_add(bytes as u64, Relaxed) + bytes as u64;
        self.last_work.busy_until.store(now + self.ledger.limit as u64, Relaxed);
        self.last_work.thread.store(thread_number(), Relaxed);
    }
}

impl Enrolled {
    fn is_there(&self) -> bool {
        self.holder.strong_count() > 0
    }

    fn is_busy(&self, now: u64) -> bool {
        self.is_there() && self.last_work.busy_until.load(Relaxed) > now
    }
}

impl Ledger {
    /// The trees, queues and sorters under it.
    pub fn holder_count(&self) -> usize {
        Arc::strong_count(&self.holders.token) - 1
    }

    /// Brings up to date what the methods below go by.
    pub fn count_the_busy(&self) {
        let (now, all) = (self.holders.clock.load(Relaxed), self.holders.all.lock_inherited());
        let busy = all.iter().filter(|one| one.is_busy(now));
        let mut threads: Vec<_> = busy.map(|one| one.last_work.thread.load(Relaxed)).collect();
        self.holders.busy.store(threads.len(), Relaxed);
        threads.sort_unstable();
        threads.dedup();
        // A thread that has gone idle has left as much.
        let of = |count: usize| count.saturating_sub(1) * (THREAD.0 + self.limit / THREAD.1);
        let before = self.holders.memory_of_threads.load(Relaxed).min(of(self.holder_count()));
        self.holders.memory_of_threads.store(of(threads.len()).max(before), Relaxed);
    }

    pub fn is_crowded(&self) -> bool {
        self.holders.busy.load(Relaxed) >= CROWD
    }

    /// What a buffer should have that would have `bytes` if its tree were alone.
    #[inline]
    pub fn shared_out(&self, bytes: usize) -> usize {
        bytes / (self.holders.busy.load(Relaxed) / 2).max(1)
    }

    /// Whether so much is held that somebody should give some up.
    pub fn is_pressed(&self) -> bool {
        self.granted() > self.at_ease() + self.limit / 8
    }

    /// What may stay held once that has been done.
    pub fn at_ease(&self) -> usize {
        (self.limit / 8 * 5).max(self.fixed() + self.limit / 8)
    }

    /// What each of the busy ones can hold without being asked for any.
    pub fn fair_share(&self) -> usize {
        self.at_ease().saturating_sub(self.fixed()) / self.holders.busy.load(Relaxed).max(1)
    }

    /// Has the idle ones give up their memory, and then those that hold the most, until there is
    /// room again. One that is alone keeps within the budget by itself.
    pub fn relieve(&self) {
        if !self.is_pressed() || self.holder_count() == 1 {
            return;
        }
        let (now, all) =
            (self.holders.clock.load(Relaxed), self.holders.all.lock_inherited().clone());
        let rank = |one: &Enrolled| {
            let holder = one.holder.upgrade()?;
            let bytes = Some(holder.sheddable()).filter(|&bytes| bytes > 0)?;
            Some(((one.is_busy(now), Reverse(bytes)), holder))
        };
        let mut ranked: Vec<_> = all.iter().filter_map(rank).collect();
        ranked.sort_by_key(|&(rank, _)| rank);
        let is_short = |_: &_| self.granted() > self.at_ease();
        ranked.into_iter().take_while(is_short).for_each(|(_, holder)| holder.shed());
    }
}
