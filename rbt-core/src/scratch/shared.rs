//! A queue under a budget that it shares. It works to a plan for its fair share of the moment, and
//! lies behind a lock, so that another can have it give up its memory while it is idle.

use std::{
    mem,
    sync::{Arc, Mutex, MutexGuard},
    thread,
};

use super::{RawQueue, long_records::Sharing, plan::LEAST_SHARE};
use crate::{
    Budget, Codec, EncodeAs, Options, Result,
    base::{process::is_free, sync::lock},
    io::Device,
    memory::{Activity, Grant, Holder},
};

// It is shown through `ScratchQueue`.
#[allow(missing_debug_implementations)]
pub struct SharedQueue {
    member: Arc<Mutex<Member>>,
    device: Device,
    /// The record that `pop_encoded` has lent out.
    record: Vec<u8>,
}

struct Member {
    raw: RawQueue,
    options: Options,
    activity: Activity,
    /// All of its plan that it may come to hold before it next claims any.
    claimed: usize,
    /// That, and what long records add.
    grant: Grant,
    is_at_rest: bool,
}

/// A call on a queue. However it ends, it ends any turn that it has taken.
struct Call<'a>(MutexGuard<'a, Member>);

impl Drop for Call<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.end_any_turn();
    }
}

impl Member {
    /// Comes before each step that may take more memory. `work` is about the bytes since the last.
    #[inline(never)]
    fn claim(&mut self, work: usize) {
        self.activity.note_work(work);
        self.activity.ledger().count_the_busy();
        let (share, planned) =
            (self.activity.ledger().fair_share().max(LEAST_SHARE), self.raw.plan.memory);
        if !(planned..planned / 2 * 3).contains(&share) {
            // What has failed here is left as it was, and the step itself will meet the error.
            if self.raw.replan(&self.options, share).is_ok() {
                self.claimed = 0;
            }
        }
        // Those that it is about to ask for memory may need a turn.
        self.end_any_turn();
        (self.claimed, self.is_at_rest) = (self.claimed.max(self.raw.memory_needed()), false);
        self.cover_swelling();
        self.activity.ledger().relieve();
    }

    fn cover_swelling(&mut self) {
        self.grant.set(self.claimed + self.raw.swelling());
    }

    #[inline]
    fn end_any_turn(&mut self) {
        if self.raw.sharing.as_ref().is_some_and(|sharing| sharing.turn.is_some()) {
            self.end_turn();
        }
    }

    #[inline(never)]
    fn end_turn(&mut self) {
        self.raw.drop_swollen_buffers();
        self.raw.tree.file.pool.shrink_to(self.raw.plan.pool);
        self.cover_swelling();
        // While it waits for its next turn it is locked, and nobody could ask it to.
        let is_too_much = self.raw.swelling() > self.raw.plan.memory / 4;
        if is_too_much && self.activity.ledger().is_pressed() && !thread::panicking() {
            self.rest();
        }
        self.raw.sharing.iter_mut().for_each(|sharing| sharing.turn = None);
    }

    /// A failure leaves it as it was, for its next step to meet.
    fn rest(&mut self) {
        self.is_at_rest = true;
        self.raw.sharing.iter_mut().for_each(|sharing| sharing.is_shedding = true);
        if self.raw.shed().is_ok() {
            self.claimed = self.raw.memory_at_rest();
            self.grant.set(self.claimed);
        }
        self.raw.sharing.iter_mut().for_each(|sharing| sharing.is_shedding = false);
    }
}

impl Holder for Mutex<Member> {
    fn sheddable(&self) -> usize {
        let is_own = |member: &Member| member.raw.tree.file.device.home().is_here();
        let member = self.try_lock().ok().filter(|member| !member.is_at_rest && is_own(member));
        member.map_or(0, |member| member.grant.bytes())
    }

    fn shed(&self) {
        if let Ok(member) = self.try_lock() {
            Call(member).0.rest();
        }
    }
}

impl SharedQueue {
    pub(super) fn new(mut raw: RawQueue, options: &Options, budget: &Budget) -> Self {
        let (activity, grant) = (Activity::new(budget.ledger()), budget.grant(0));
        raw.sharing = Some(Sharing { budget: budget.clone(), turn: None, is_shedding: false });
        let device = raw.tree.file.device.clone();
        let member = Arc::new(Mutex::new(Member {
            raw,
            options: options.clone(),
            activity,
            claimed: 0,
            grant,
            is_at_rest: true,
        }));
        lock(&member).activity.enrol(Arc::downgrade(&member) as _);
        Self { member, device, record: Vec::new() }
    }

    #[inline(always)]
    fn call(&self) -> Result<Call<'_>> {
        self.device
            .enter(|| is_free(&self.member) && lock(&self.member).raw.workers().are_idle())?;
        Ok(Call(lock(&self.member)))
    }

    pub(super) fn with(&self, call: impl FnOnce(&mut RawQueue) -> Result<()>) -> Result<()> {
        call(&mut self.call()?.0.raw)
    }

    /// For what does no I/O.
    pub(super) fn look<T: Default>(&self, call: impl FnOnce(&mut RawQueue) -> T) -> T {
        self.device.home().lock(&self.member).map(|mut one| call(&mut one.raw)).unwrap_or_default()
    }

    #[inline(never)]
    pub(super) fn push<K: Codec, V: Codec>(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        let member = &mut *self.call()?.0;
        member.raw.push::<K, V>(key, value)?;
        // The next push will make room.
        if member.raw.room <= 0 {
            member.claim(member.raw.pace.check_interval() + member.raw.room.unsigned_abs());
        }
        Ok(())
    }

    /// What `look` makes of the smallest record.
    #[inline(never)]
    pub(super) fn first<K: Codec, V: Codec, T>(
        &self,
        removes: bool,
        look: impl FnOnce(&[u8], &[u8]) -> T,
    ) -> Result<Option<T>> {
        let member = &mut *self.call()?.0;
        if member.raw.front.is_empty() && member.raw.count() > 0 {
            member.claim(member.raw.pace.loaded());
        }
        let first = if removes { member.raw.pop::<K, V>()? } else { member.raw.peek::<K, V>()? };
        Ok(first.map(|(key, value)| look(key, value)))
    }

    /// A copy, as another thread may have the queue give up the original.
    pub(super) fn pop_encoded<K: Codec, V: Codec>(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        let mut record = mem::take(&mut self.record);
        record.clear();
        record.shrink_to(LEAST_SHARE / 16);
        let key_len = self.first::<K, V, _>(true, |key, value| {
            record.reserve_exact(key.len() + value.len());
            record.extend_from_slice(key);
            record.extend_from_slice(value);
            key.len()
        })?;
        self.record = record;
        Ok(key_len.map(|key_len| self.record.split_at(key_len)))
    }
}
