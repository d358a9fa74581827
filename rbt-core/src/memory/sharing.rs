//! Who holds memory under a budget, who is busy, and who gives some up when it runs short.
//!
//! Time is counted in the bytes that all of them have worked on. One is *busy* if it has done any of
//! the last budget's worth.

use std::{
    cmp::Reverse,
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};

use super::{Ledger, release_free_pages};
use crate::base::{process::PerProcess, sync::thread_number};

/// So many busy ones each have less than a root takes.
const CROWD: usize = 6;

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
struct Enrolled(Weak<dyn Holder>, Arc<LastWork>);

#[derive(Default)]
pub(super) struct Holders {
    clock: AtomicU64,
    all: PerProcess<Mutex<Vec<Enrolled>>>,
    /// Each holder has a clone.
    token: Arc<()>,
    /// As last counted.
    busy: AtomicUsize,
    /// The most of the caller's threads that have been busy at once, and at most one for each holder.
    /// The allocator goes on keeping memory for a thread that is idle.
    threads: AtomicUsize,
    /// The first thread that wrote, or read a snapshot; and whether
    /// another has read one. Each allocates its own part of the cache.
    first_thread: AtomicUsize,
    has_other_readers: AtomicBool,
    /// Since free pages were last released, if there have been several threads.
    freed: AtomicUsize,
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
        all.push(Enrolled(holder, self.last_work.clone()));
    }

    pub fn note_work(&self, bytes: usize) {
        self.ledger.writing.restart(self.ledger.limit);
        let now = self.ledger.holders.clock.fetch_add(bytes as u64, Relaxed) + bytes as u64;
        self.last_work.busy_until.store(now + self.ledger.limit as u64, Relaxed);
        self.last_work.thread.store(thread_number(), Relaxed);
        self.ledger.headroom.note_work(bytes);
        self.ledger.note_thread();
    }
}

impl Enrolled {
    fn is_there(&self) -> bool {
        self.0.strong_count() > 0
    }

    fn is_busy(&self, now: u64) -> bool {
        self.is_there() && self.1.busy_until.load(Relaxed) > now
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
        let mut threads: Vec<_> = busy.map(|one| one.1.thread.load(Relaxed)).collect();
        self.holders.busy.store(threads.len(), Relaxed);
        threads.sort_unstable();
        threads.dedup();
        let before = self.holders.threads.load(Relaxed).min(self.holder_count());
        self.holders.threads.store(threads.len().max(before), Relaxed);
    }

    #[inline]
    fn note_thread(&self) {
        if self.holders.first_thread.load(Relaxed) == 0 {
            self.holders.first_thread.store(thread_number(), Relaxed);
        }
    }

    /// Whether this is the first read on a thread other than the first.
    #[inline]
    pub fn meets_another_reader(&self) -> bool {
        self.note_thread();
        let Holders { has_other_readers: has_met, first_thread, .. } = &self.holders;
        !has_met.load(Relaxed)
            && first_thread.load(Relaxed) != thread_number()
            && !has_met.swap(true, Relaxed)
    }

    /// Whether one of the caller's threads may allocate what another has freed.
    #[inline]
    pub fn passes_between_threads(&self) -> bool {
        self.spans_threads() || self.holders.has_other_readers.load(Relaxed)
    }

    pub fn note_freed(&self, bytes: usize) {
        if self.spans_threads() {
            self.holders.freed.fetch_add(bytes, Relaxed);
        }
    }

    /// What one of the caller's threads has freed, another may be about to allocate.
    #[inline]
    pub fn release_what_was_freed(&self) {
        if self.holders.freed.load(Relaxed) > self.limit / 16 && release_free_pages() {
            self.holders.freed.store(0, Relaxed);
        }
    }

    #[inline]
    pub fn spans_threads(&self) -> bool {
        self.holders.threads.load(Relaxed) > 1
    }

    pub fn is_crowded(&self) -> bool {
        self.holders.busy.load(Relaxed) >= CROWD
    }

    /// What a buffer should have that would have `bytes` if its tree were alone.
    #[inline]
    pub fn shared_out(&self, bytes: usize) -> usize {
        let crowd = if self.is_crowded() { self.holders.busy.load(Relaxed) / 2 } else { 1 };
        bytes / self.holders.threads.load(Relaxed).max(crowd)
    }

    /// Whether so much is held that somebody should give some up.
    pub fn is_pressed(&self) -> bool {
        self.charged() > self.at_ease() + self.limit / 8
    }

    /// What may stay held once that has been done. Many busy ones have more that is not counted:
    /// the buffers of their calls, and what the allocator keeps for their threads.
    fn at_ease(&self) -> usize {
        let sixteenths = match (self.is_crowded(), self.spans_threads()) {
            (false, false) => 10,
            (false, true) => 9,
            (true, false) => 7,
            (true, true) => 5,
        };
        (self.limit / 16 * sixteenths).saturating_sub(self.headroom.bytes()).max(self.limit / 8)
    }

    /// What each of the busy ones can hold without being asked for any.
    pub fn fair_share(&self) -> usize {
        self.at_ease() / self.holders.busy.load(Relaxed).max(1 + usize::from(self.spans_threads()))
    }

    /// Whether one that holds `bytes` should give them up unasked. The allocator keeps for each
    /// thread the most that it has had, and nobody else can reach one that is always at work.
    /// Beside very long records, even one that is alone may hold too much.
    pub fn is_too_much_for_a_thread(&self, bytes: usize) -> bool {
        let threads = self.holders.threads.load(Relaxed).max(1);
        (threads > 1 || self.headroom.bytes() > 0) && bytes > self.at_ease() / threads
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
            let holder = one.0.upgrade()?;
            let bytes = Some(holder.sheddable()).filter(|&bytes| bytes > 0)?;
            Some(((one.is_busy(now), Reverse(bytes)), holder))
        };
        let mut ranked: Vec<_> = all.iter().filter_map(rank).collect();
        ranked.sort_by_key(|&(rank, _)| rank);
        let is_short = |_: &_| self.charged() > self.at_ease();
        ranked.into_iter().take_while(is_short).for_each(|(_, holder)| holder.shed());
        release_free_pages();
    }
}
