//! A queue under a budget that it shares. It works to a plan for its fair share of the moment, and
//! lies behind a lock, so that another can have it give up its memory while it is idle.

use std::{
    fmt,
    sync::{Arc, Mutex, MutexGuard},
};

use super::RawQueue;
use crate::{
    Budget, Codec, EncodeAs, Options, Result,
    budget::{Activity, Charge, Holder},
    sync::lock,
};

/// With more busy queues than can each have this much, they take turns.
const LEAST_SHARE: usize = 64 << 10;

pub struct SharedQueue {
    member: Arc<Mutex<Member>>,
    /// The key and the value that were given out last.
    record: Vec<u8>,
}

pub(super) struct Member {
    pub raw: RawQueue,
    options: Options,
    budget: Budget,
    activity: Activity,
    /// All that it may come to hold before it next claims any.
    charge: Charge,
    is_at_rest: bool,
}

impl Member {
    /// Comes before each step that may take more memory. `work` is about the bytes since the last.
    #[inline(never)]
    fn claim(&mut self, work: usize) {
        self.activity.note_work(work);
        self.budget.ledger().count_the_busy();
        let (share, planned) =
            (self.budget.ledger().fair_share().max(LEAST_SHARE), self.raw.plan.memory);
        if !(planned..planned / 2 * 3).contains(&share) {
            // What has failed here is left as it was, and the step itself will meet the error.
            if self.raw.replan(&self.options, share).is_ok() {
                self.charge.set(0);
            }
        }
        self.charge.set(self.charge.bytes().max(self.raw.memory_needed()));
        self.is_at_rest = false;
        self.budget.ledger().relieve();
        self.budget.0.trim();
    }
}

impl Holder for Mutex<Member> {
    fn sheddable(&self) -> usize {
        let member = self.try_lock().ok().filter(|member| !member.is_at_rest);
        member.map_or(0, |member| member.charge.bytes())
    }

    fn shed(&self) {
        if let Ok(Member { raw, charge, is_at_rest, .. }) = self.try_lock().as_deref_mut() {
            *is_at_rest = true;
            if raw.shed().is_ok() {
                charge.set(raw.memory_at_rest());
            }
        }
    }
}

impl fmt::Debug for SharedQueue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lock().raw.fmt(f)
    }
}

impl SharedQueue {
    pub(super) fn new(raw: RawQueue, options: &Options, budget: &Budget) -> Self {
        let (activity, charge) = (Activity::new(budget.ledger()), budget.ledger().charge(0));
        let member = Arc::new(Mutex::new(Member {
            raw,
            options: options.clone(),
            budget: budget.clone(),
            activity: activity.clone(),
            charge,
            is_at_rest: true,
        }));
        activity.enrol(Arc::downgrade(&member) as _);
        Self { member, record: Vec::new() }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Member> {
        lock(&self.member)
    }

    #[inline(never)]
    pub(super) fn push<K: Codec, V: Codec>(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        let member = &mut *self.lock();
        member.raw.push::<K, V>(key, value)?;
        // The next push will make room.
        if member.raw.room <= 0 {
            member.claim(member.raw.pace.check_interval() + member.raw.room.unsigned_abs());
        }
        Ok(())
    }

    /// A copy of the smallest record.
    #[inline(never)]
    pub(super) fn first<K: Codec, V: Codec>(
        &mut self,
        removes: bool,
    ) -> Result<Option<(&[u8], &[u8])>> {
        let member = &mut *lock(&self.member);
        if member.raw.front.is_empty() && member.raw.count() > 0 {
            member.claim(member.raw.pace.loaded());
        }
        let first = if removes { member.raw.pop::<K, V>()? } else { member.raw.peek::<K, V>()? };
        Ok(first.map(|(key, value)| {
            self.record.clear();
            self.record.shrink_to(LEAST_SHARE / 4);
            self.record.extend_from_slice(key);
            self.record.extend_from_slice(value);
            self.record.split_at(key.len())
        }))
    }
}
