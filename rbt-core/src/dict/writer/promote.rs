//! Reads raise priorities, under a scheme other than the uniform one.
//!
//! The records with the highest raised priorities rest in a hash table in front of the root's runs.
//! A read of one changes its priority in place. Each is a copy of what the tree holds, so one that
//! loses its place is simply dropped, and reads that have no hot set write nothing.
//!
//! A commit sends the records that were read more than once down from the root as raised puts, with
//! their present values. They stop at the first node whose floor they pass.

use std::{mem, sync::Arc};

use rand::{Rng, SeedableRng, rngs::SmallRng};

use crate::{
    Access, PriorityScheme,
    dict::message::Aliases,
    keys::order::is_equal,
    memory::{Arena, Pool, Stored, discard},
};

const WAYS: usize = 4;
/// A record's header in the arena, and its share of the garbage there.
const RECORD_OVERHEAD: usize = 16;
const SLOT_OVERHEAD: usize = size_of::<Slot>() + RECORD_OVERHEAD;
/// The reads after which a record is worth a write, and one that has no value yet a lookup.
const READS_TO_SEND: u8 = 2;
const READS_TO_FETCH: u8 = 3;
/// A record that is not here has no priority to build on, so it could never overtake one that was
/// once hot. That gives way when it has not been read while so many others came to its bucket.
const PATIENCE: u8 = 64;
/// Asking the table costs a read about a tenth. While it is full and answers fewer than that share
/// of a `SPELL` of reads, only one read in `SAMPLED` asks it, to notice when a hot set comes.
const WORTHWHILE: u32 = 10;
const SPELL: u32 = 2048;
const SAMPLED: u64 = 16;

#[derive(Default)]
struct Slot {
    /// Zero if the slot is free.
    raised: u64,
    /// The key, and then the value if it `has_value`.
    record: Stored,
    tag: u8,
    passed_over: u8,
    key_len: u16,
    has_value: bool,
    is_listed: bool,
    reads: u8,
    /// The era in which it was last sent down, or zero.
    sent_in: u8,
}

#[derive(Default)]
#[repr(align(128))]
struct Bucket([Slot; WAYS]);

pub(super) struct Promoter {
    scheme: Arc<dyn PriorityScheme>,
    pub state: u64,
    untold_reads: u64,
    /// The reads of the present spell, and how many of them have found a slot.
    spell: (u32, u32),
    is_resting: bool,
    rng: SmallRng,
    aliases: Aliases,
    buckets: Vec<Bucket>,
    /// Each record is there under the number of its slot.
    arena: Arena,
    records: usize,
    record_bytes: usize,
    limit: usize,
    /// The slots whose records are to be sent down. Some may have been taken over since.
    listed: Vec<u32>,
    /// Changes when the root's floor does, as it may then have let go of what was sent.
    era: u8,
    floor: u64,
}

/// A record that is to be sent down, or whose value is to be fetched.
pub(super) struct Promotion<'a> {
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
    pub raised: u64,
}

impl Slot {
    /// The lowest gives way. One read shows little, so such records take turns.
    #[inline]
    fn rank(&self) -> (u64, u8) {
        let is_proven = self.reads > 1 && self.passed_over < PATIENCE;
        (if is_proven { self.raised } else { self.raised.min(1) }, !self.passed_over)
    }

    #[inline]
    fn key<'a>(&self, arena: &'a Arena) -> &'a [u8] {
        &arena[self.record][..self.key_len.into()]
    }

    #[inline]
    fn value<'a>(&self, arena: &'a Arena) -> Option<&'a [u8]> {
        self.has_value.then(|| &arena[self.record][self.key_len.into()..])
    }
}

impl Drop for Promoter {
    fn drop(&mut self) {
        self.clear();
    }
}

impl Promoter {
    /// `aliases` draws the priorities, and `limit` is the bytes for its table.
    pub fn new(
        scheme: Arc<dyn PriorityScheme>,
        state: u64,
        (aliases, limit, pool): (Aliases, usize, &Arc<Pool>),
        salt: u64,
    ) -> Self {
        let (rng, buckets, listed) =
            (SmallRng::seed_from_u64(aliases.seed() ^ salt), Vec::new(), Vec::new());
        Self {
            scheme,
            state,
            untold_reads: 0,
            spell: (0, 0),
            is_resting: false,
            rng,
            aliases,
            buckets,
            arena: Arena::new(pool, limit),
            records: 0,
            record_bytes: 0,
            limit,
            listed,
            era: 1,
            floor: 0,
        }
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.buckets[..])
            + self.record_bytes
            + RECORD_OVERHEAD * self.records
            + 4 * self.listed.capacity()
    }

    pub fn is_empty(&self) -> bool {
        self.records == 0
    }

    pub fn clear(&mut self) {
        discard(&mut self.buckets);
        self.arena.clear();
        (self.listed, self.records, self.record_bytes) = Default::default();
        self.is_resting = false;
    }

    #[inline]
    fn slot(&mut self, number: usize) -> &mut Slot {
        &mut self.buckets[number / WAYS].0[number % WAYS]
    }

    #[inline]
    fn bucket_of(&self, drawn: u64) -> usize {
        ((u64::from(drawn as u32) * self.buckets.len() as u64) >> 32) as usize
    }

    /// The number of the key's slot.
    #[inline]
    pub fn find(&self, key: &[u8], drawn: u64) -> Option<usize> {
        let (bucket, tag) = (self.bucket_of(drawn), (drawn >> 32) as u8);
        let is_it = |slot: &Slot| {
            slot.tag == tag && slot.raised != 0 && is_equal(slot.key(&self.arena), key)
        };
        Some(bucket * WAYS + self.buckets.get(bucket)?.0.iter().position(is_it)?)
    }

    #[inline]
    pub fn value(&self, number: usize) -> Option<&[u8]> {
        self.buckets[number / WAYS].0[number % WAYS].value(&self.arena)
    }

    /// A write has changed the key's value. It stays as hot as it was.
    #[inline]
    pub fn forget_value(&mut self, key: &[u8], drawn: u64) {
        if let Some(number) = self.find(key, drawn) {
            self.slot(number).has_value = false;
        }
    }

    pub fn forget_values(&mut self, is_gone: impl Fn(&[u8]) -> bool) {
        for slot in self.buckets.iter_mut().flat_map(|bucket| &mut bucket.0) {
            slot.has_value = slot.has_value && !is_gone(slot.key(&self.arena));
        }
    }

    /// Counts a read, and returns whether it should ask the table.
    #[inline]
    pub fn count_read(&mut self) -> bool {
        self.untold_reads += 1;
        if self.is_resting && !self.rng.next_u64().is_multiple_of(SAMPLED) {
            return false;
        }
        self.spell.0 += 1;
        if self.spell.0 == SPELL {
            let is_full = self.records >= self.capacity(0) / 4 * 3;
            (self.is_resting, self.spell) = (is_full && self.spell.1 < SPELL / WORTHWHILE, (0, 0));
        }
        true
    }

    /// About how many records the table has room for, if the next is `len` bytes long.
    #[inline]
    fn capacity(&self, len: usize) -> usize {
        (self.limit / (SLOT_OVERHEAD + (self.record_bytes + len) / (self.records + 1))).max(WAYS)
    }

    #[inline]
    fn raise(&mut self, drawn: u64, raised: u64) -> u64 {
        let access = Access {
            drawn,
            raised: (raised != 0).then_some(raised),
            random: self.rng.next_u64(),
            elapsed: mem::take(&mut self.untold_reads),
            age: 0,
            root_records: self.capacity(16) as u64,
        };
        self.scheme.raise(&access, &mut self.state).unwrap_or(0).max(raised)
    }

    /// Tells the scheme of a read of the record in a slot.
    #[inline]
    pub fn read_again(&mut self, number: usize, drawn: u64) {
        let (old, era) = (self.slot(number).raised, self.era);
        let raised = self.raise(drawn, old);
        self.spell.1 += 1;
        let slot = self.slot(number);
        (slot.raised, slot.reads, slot.passed_over) = (raised, slot.reads.saturating_add(1), 0);
        let enough = if slot.has_value { READS_TO_SEND } else { READS_TO_FETCH };
        if slot.reads >= enough && slot.sent_in != era && !mem::replace(&mut slot.is_listed, true) {
            self.listed.push(number as u32);
        }
    }

    /// Tells the scheme of a read of a record that is not here, and takes it in. Real reads come
    /// in bursts, so it gets the lowest slot of its bucket even if that ranks higher.
    #[inline]
    pub fn read_first(&mut self, Promotion { key, value, raised }: Promotion, drawn: u64) {
        let (raised, len) = (self.raise(drawn, raised), key.len() + value.map_or(0, <[u8]>::len));
        let Ok(key_len) = u16::try_from(key.len()) else { return };
        if raised == 0 || len > self.limit / 64 {
            return;
        }
        let has_free_way = |bucket: &Bucket| bucket.0.iter().any(|slot| slot.raised == 0);
        if !self.buckets.get(self.bucket_of(drawn)).is_some_and(has_free_way) {
            self.grow(len);
        }
        // With all its memory in use, a free slot is of no help.
        let (is_full, bucket) = (self.memory() + len > self.limit, self.bucket_of(drawn));
        for slot in &mut self.buckets[bucket].0 {
            slot.passed_over = slot.passed_over.saturating_add(1);
        }
        let ways = self.buckets[bucket]
            .0
            .iter()
            .enumerate()
            .filter(|(_, slot)| !is_full || slot.raised != 0);
        let Some((way, _)) = ways.min_by_key(|(_, slot)| slot.rank()) else { return };
        let slot = &mut self.buckets[bucket].0[way];
        self.records += usize::from(slot.raised == 0);
        (slot.raised, slot.tag, slot.key_len) = (raised, (drawn >> 32) as u8, key_len);
        (slot.reads, slot.sent_in, slot.passed_over) = (1, 0, 0);
        self.store(bucket * WAYS + way, key, value);
    }

    /// Gives a slot its record. If that is more than the table has room for, it is freed instead.
    #[inline]
    pub fn store(&mut self, number: usize, key: &[u8], value: Option<&[u8]>) {
        let (bytes, old_len) = (value.unwrap_or_default(), self.slot(number).record.len());
        let len = key.len() + bytes.len();
        let fits = len <= old_len
            || len <= self.limit / 64 && self.memory() + len <= self.limit + self.limit / 16;
        if !fits {
            let slot = self.slot(number);
            let old = mem::replace(slot, Slot { is_listed: slot.is_listed, ..Slot::default() });
            self.arena.remove(old.record);
            (self.record_bytes, self.records) = (self.record_bytes - old_len, self.records - 1);
            return;
        }
        if len != old_len {
            let Self { arena, buckets, .. } = self;
            arena.remove(buckets[number / WAYS].0[number % WAYS].record);
            let moved = |number: usize, to| buckets[number / WAYS].0[number % WAYS].record = to;
            let record = arena.add(number, len, moved);
            self.slot(number).record = record;
            self.record_bytes = self.record_bytes + len - old_len;
        }
        let slot = &mut self.buckets[number / WAYS].0[number % WAYS];
        let (own_key, own_value) = self.arena[slot.record].split_at_mut(key.len());
        own_key.copy_from_slice(key);
        own_value.copy_from_slice(bytes);
        slot.has_value = value.is_some();
    }

    /// Doubles the slots, up to as many as records of the present sizes can use.
    #[inline]
    fn grow(&mut self, len: usize) {
        let count = (2 * self.buckets.len()).max(64).min(self.capacity(len) / WAYS);
        if count > self.buckets.len() + self.buckets.len() / 8 {
            self.rehash(count);
        }
    }

    fn rehash(&mut self, count: usize) {
        let fresh = (0..count).map(|_| Bucket::default()).collect();
        let mut old = mem::replace(&mut self.buckets, fresh);
        (self.records, self.record_bytes) = (0, 0);
        self.listed.clear();
        for slot in old.drain(..).flat_map(|bucket| bucket.0).filter(|slot| slot.raised != 0) {
            let bucket = self.bucket_of(self.aliases.drawn(slot.key(&self.arena)));
            let Some(way) = self.buckets[bucket].0.iter().position(|other| other.raised == 0)
            else {
                self.arena.remove(slot.record);
                continue;
            };
            (self.records, self.record_bytes) =
                (self.records + 1, self.record_bytes + slot.record.len());
            self.listed.extend(slot.is_listed.then_some((bucket * WAYS + way) as u32));
            self.arena.renumber(slot.record, bucket * WAYS + way);
            self.buckets[bucket].0[way] = slot;
        }
        discard(&mut old);
    }

    /// The slots of the records that should go to the root, whose raised `floor` is given, hottest
    /// first.
    pub fn take_listed(&mut self, floor: u64) -> Vec<u32> {
        if mem::replace(&mut self.floor, floor) != floor {
            self.era = self.era % u8::MAX + 1;
        }
        let mut listed = mem::take(&mut self.listed);
        listed.retain(|&number| {
            let slot = self.slot(number as usize);
            slot.is_listed = false;
            slot.reads >= READS_TO_SEND && slot.raised > floor
        });
        listed.sort_by_cached_key(|&number| !self.slot(number as usize).raised);
        listed
    }

    /// The record in a slot, which is taken to be sent.
    pub fn send(&mut self, number: usize) -> Option<Promotion<'_>> {
        let slot = &mut self.buckets[number / WAYS].0[number % WAYS];
        let (slot, arena) = (Some(slot).filter(|slot| slot.raised != 0)?, &self.arena);
        slot.sent_in = self.era;
        Some(Promotion { key: slot.key(arena), value: slot.value(arena), raised: slot.raised })
    }
}
