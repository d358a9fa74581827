//! Who holds memory under a budget, who is busy, and who gives some up when it runs short.
//!
//! Time is counted in the bytes that all of them have worked on. One is *busy* if it has done any of
//! the last budget's worth.

use std::{
    cmp::Reverse,
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use super::{Ledger, release_free_pages};
use crate::sync::lock;

/// Something that holds memory, and can give it up when asked from any thread.
pub(crate) trait Holder: Send + Sync {
    /// Zero while it is at work on another thread.
    fn sheddable(&self) -> usize;

    /// A failure is for its own next call to report.
    fn shed(&self);
}

/// A holder's place under a budget.
#[derive(Clone)]
pub(crate) struct Activity {
    ledger: Arc<Ledger>,
    /// The time until which it counts as busy.
    busy_until: Arc<AtomicU64>,
}

#[derive(Default)]
pub(super) struct Holders {
    clock: AtomicU64,
    all: Mutex<Vec<(Weak<dyn Holder>, Arc<AtomicU64>)>>,
}

impl Activity {
    pub fn new(ledger: &Arc<Ledger>) -> Self {
        Self { ledger: ledger.clone(), busy_until: Arc::default() }
    }

    pub fn enrol(&self, holder: Weak<dyn Holder>) {
        let mut all = lock(&self.ledger.holders.all);
        all.retain(|(holder, _)| holder.strong_count() > 0);
        all.push((holder, self.busy_until.clone()));
    }

    pub fn note_work(&self, bytes: usize) {
        self.ledger.has_writer.store(true, Relaxed);
        let now = self.ledger.holders.clock.fetch_add(bytes as u64, Relaxed) + bytes as u64;
        self.busy_until.store(now + self.ledger.limit as u64, Relaxed);
    }
}

impl Ledger {
    /// Whether so much is held that somebody should give some up.
    pub fn is_pressed(&self) -> bool {
        self.charged() > self.limit / 4 * 3
    }

    /// What may stay held once that has been done.
    fn at_ease(&self) -> usize {
        self.limit / 8 * 5
    }

    /// The trees, queues and sorters under it.
    pub fn holder_count(&self) -> usize {
        lock(&self.holders.all).iter().filter(|(holder, _)| holder.strong_count() > 0).count()
    }

    /// What each of the busy ones can hold without being asked for any.
    pub fn fair_share(&self) -> usize {
        let (now, all) = (self.holders.clock.load(Relaxed), lock(&self.holders.all));
        let busy = all.iter().filter(|(holder, busy_until)| {
            holder.strong_count() > 0 && busy_until.load(Relaxed) > now
        });
        self.at_ease() / busy.count().max(1)
    }

    /// Has the idle ones give up their memory, and then those that hold the most, until there is
    /// room again. One that is alone keeps within the budget by itself.
    pub fn relieve(&self) {
        if !self.is_pressed() || self.holder_count() == 1 {
            return;
        }
        let (now, all) = (self.holders.clock.load(Relaxed), lock(&self.holders.all).clone());
        let mut ranked: Vec<_> = all
            .iter()
            .filter_map(|(holder, busy_until)| {
                let holder = holder.upgrade()?;
                Some(((busy_until.load(Relaxed) > now, Reverse(holder.sheddable())), holder))
            })
            .filter(|((_, Reverse(bytes)), _)| *bytes > 0)
            .collect();
        ranked.sort_by_key(|&(rank, _)| rank);
        let is_short = |_: &_| self.charged() > self.at_ease();
        ranked.into_iter().take_while(is_short).for_each(|(_, holder)| holder.shed());
        release_free_pages();
    }
}
