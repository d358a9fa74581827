//! Tables, indexes, filters and blocks that were read lately. Any number of threads share it.
//!
//! It has whatever the rest of the budget leaves at the moment. Room is made among the blocks
//! first, then the leaves' filters, the indexes, the tables and the other filters, in each class by
//! second chance.

use std::{
    any::Any,
    collections::{HashMap, VecDeque},
    hash::{BuildHasherDefault, Hasher},
    sync::{
        Arc, Mutex, MutexGuard, OnceLock,
        atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};

use super::{Chunk, Ledger};
use crate::base::process::PerProcess;

/// The map's slot, the queue's, the shared header and the allocator's.
const ENTRY_OVERHEAD: usize = 208;
const LARGEST_BLOCK: usize = 64 << 10;
const SHARDS: usize = 16;
/// With the cache full of filters, one miss in this many replaces one, so that it follows a shift.
const FILTER_ADMISSION: u32 = 64;

/// In the order in which they give way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    Block,
    Filter,
    Index,
    Table,
    /// Of a run above the leaves. Every lookup asks some, so no other bytes save as many reads.
    UpperFilter,
}

const CLASSES: usize = Class::UpperFilter as usize + 1;

/// Where a filter is on a key's path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FilterPlace {
    AboveTheLeaves,
    InALeaf,
    /// It saves a read only for absent keys, so it is taken only into spare room.
    Last,
}

/// What a thing belongs to, and which of its parts it is.
pub(crate) type CacheKey = (u64, u64);

pub(crate) struct Cache {
    pub ledger: Arc<Ledger>,
    memory: [AtomicUsize; CLASSES],
    shards: [Shard; SHARDS],
    /// The shard that gave way last.
    hand: AtomicUsize,
    refused_filters: AtomicU32,
    /// Those who are looking up keys in order, and so want each block again at once.
    sweeps: AtomicUsize,
    /// The checksums of blocks that were missed lately.
    missed: PerProcess<OnceLock<Box<[AtomicU32]>>>,
    last_serial: AtomicU64,
}

type Shard = PerProcess<Mutex<[Ring; CLASSES]>>;

#[derive(Default)]
struct Ring {
    entries: HashMap<CacheKey, Entry, BuildHasherDefault<KeyHasher>>,
    /// May also name entries that have been dropped.
    queue: VecDeque<CacheKey>,
}

struct Entry {
    item: Arc<dyn Any + Send + Sync>,
    cost: u32,
    is_referenced: bool,
}

#[derive(Default)]
struct KeyHasher(u64);

impl Hasher for KeyHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline]
    fn write_u64(&mut self, part: u64) {
        self.0 = (self.0 ^ part).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(26);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}

impl Ring {
    fn evict_one(&mut self) -> Option<Entry> {
        loop {
            let key = self.queue.pop_front()?;
            match self.entries.get_mut(&key).map(|entry| std::mem::take(&mut entry.is_referenced)) {
                Some(true) => self.queue.push_back(key),
                Some(false) => return self.entries.remove(&key),
                None => {}
            }
        }
    }

    /// Keeps the slots of dropped entries from outgrowing those in use.
    fn tidy(&mut self) {
        if self.queue.len().max(self.entries.capacity() / 2) > 2 * self.entries.len() + 16 {
            self.entries.shrink_to_fit();
            self.queue = self.entries.keys().copied().collect();
        }
    }
}

impl Cache {
    pub fn new(ledger: Arc<Ledger>) -> Self {
        let (memory, shards, hand, refused_filters, sweeps, missed, last_serial) =
            Default::default();
        Self { ledger, memory, shards, hand, refused_filters, sweeps, missed, last_serial }
    }

    /// A number for keys, never 0 and never the same. Keys decide what gives way, and reads decide
    /// jobs, so with a counter for the whole process a schedule would not replay.
    pub fn new_serial(&self) -> u64 {
        self.last_serial.fetch_add(1, Relaxed) + 1
    }

    #[inline]
    fn shard(&self, key: CacheKey) -> MutexGuard<'_, [Ring; CLASSES]> {
        let mixed = (key.0 ^ key.1.rotate_left(17)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        self.shards[(mixed >> 40) as usize % SHARDS].lock_inherited()
    }

    #[inline]
    pub fn get<T: Send + Sync + 'static>(&self, class: Class, key: CacheKey) -> Option<Arc<T>> {
        let mut shard = self.shard(key);
        let entry = shard[class as usize].entries.get_mut(&key)?;
        entry.is_referenced = true;
        entry.item.clone().downcast().ok()
    }

    /// A filter or a page of one, in either class.
    #[inline]
    pub fn get_filter(&self, key: CacheKey) -> Option<Arc<Chunk>> {
        let [_, lower, _, _, upper] = &mut *self.shard(key);
        let entry = lower.entries.get_mut(&key).or_else(|| upper.entries.get_mut(&key))?;
        entry.is_referenced = true;
        entry.item.clone().downcast().ok()
    }

    pub fn remove_filter(&self, key: CacheKey) {
        [Class::Filter, Class::UpperFilter].into_iter().for_each(|class| self.remove(class, key));
    }

    /// Takes a copy of `bytes`, in the pool's pages. See [`Chunk`] for `serial`.
    pub fn insert_bytes(&self, class: Class, key: CacheKey, bytes: &[u8], serial: u64) {
        let mut copy = self.ledger.pool.take(bytes.len(), 1);
        copy.copy_from_slice(bytes);
        self.insert(class, key, Chunk::numbered(copy, serial), bytes.len());
    }

    pub fn insert(
        &self,
        class: Class,
        key: CacheKey,
        item: Arc<dyn Any + Send + Sync>,
        size: usize,
    ) {
        let cost = size + ENTRY_OVERHEAD;
        if cost > (self.ledger.limit() / 4).min(u32::MAX as usize) {
            return self.remove(class, key);
        }
        self.memory[class as usize].fetch_add(cost, Relaxed);
        self.trim();
        let mut shard = self.shard(key);
        let ring = &mut shard[class as usize];
        ring.tidy();
        ring.queue.push_back(key);
        let entry = Entry { item, cost: cost as u32, is_referenced: false };
        self.account_for_loss(class, ring.entries.insert(key, entry));
    }

    pub fn remove(&self, class: Class, key: CacheKey) {
        if self.memory[class as usize].load(Relaxed) > 0 {
            let entry = self.shard(key)[class as usize].entries.remove(&key);
            self.account_for_loss(class, entry);
        }
    }

    pub fn retain(&self, class: Class, is_kept: impl Fn(&CacheKey) -> bool) {
        for shard in &self.shards {
            let entries = &mut shard.lock_inherited()[class as usize].entries;
            for (_, entry) in entries.extract_if(|key, _| !is_kept(key)) {
                self.account_for_loss(class, Some(entry));
            }
        }
    }

    fn account_for_loss(&self, class: Class, entry: Option<Entry>) {
        if let Some(entry) = entry {
            self.memory[class as usize].fetch_sub(entry.cost as usize, Relaxed);
        }
    }

    fn memory_from(&self, class: Class) -> usize {
        self.memory[class as usize..].iter().map(|memory| memory.load(Relaxed)).sum()
    }

    /// Drops entries, and then idle pages, until they are within what the budget leaves.
    pub(super) fn trim(&self) {
        let room = || self.ledger.left_for_cache();
        let kept = [
            (Class::Block, self.kept_for_blocks()),
            (Class::Filter, 0),
            (Class::Index, 0),
            (Class::Table, 0),
            (Class::UpperFilter, 0),
        ];
        for (class, kept) in kept {
            let mut empty_shards = 0;
            while empty_shards < SHARDS
                && self.memory[class as usize].load(Relaxed) > kept
                && self.memory_from(Class::Block) > room()
            {
                let mut shard =
                    self.shards[self.hand.fetch_add(1, Relaxed) % SHARDS].lock_inherited();
                let evicted = shard[class as usize].evict_one();
                shard[class as usize].tidy();
                drop(shard);
                empty_shards = if evicted.is_some() { 0 } else { empty_shards + 1 };
                self.account_for_loss(class, evicted);
            }
        }
        self.ledger.pool.keep_idle(room().saturating_sub(self.memory_from(Class::Block)));
    }

    /// Some blocks are kept whatever else there is: neighbouring lookups share them.
    fn kept_for_blocks(&self) -> usize {
        let room = self.ledger.left_for_cache();
        if self.sweeps.load(Relaxed) > 0 {
            (room / 2).min(self.ledger.limit() / 6)
        } else {
            room / 32
        }
    }

    /// Runs lookups in key order.
    pub fn sweep<T>(&self, lookups: impl FnOnce() -> T) -> T {
        self.sweeps.fetch_add(1, Relaxed);
        let result = lookups();
        self.sweeps.fetch_sub(1, Relaxed);
        result
    }

    /// The bytes of blocks it can take without dropping anything else.
    fn room_for_blocks(&self) -> usize {
        self.ledger.left_for_cache().saturating_sub(self.memory_from(Class::Filter))
    }

    /// The bytes of blocks that are sure to be here still, when that many have just been put in.
    pub fn sure_room_for_blocks(&self) -> usize {
        (self.room_for_blocks() / 4).max(self.kept_for_blocks() / 4 * 3)
    }

    /// Whether a block is small enough to be cached.
    pub fn would_keep_block(&self, len: usize) -> bool {
        len <= LARGEST_BLOCK.min(self.ledger.limit() / 32)
    }

    /// A full cache takes a block only on its second miss in a short while. Taking every one would
    /// push out blocks that are wanted more.
    pub fn admits_block(&self, len: usize, checksum: u32) -> bool {
        let blocks = self.memory[Class::Block as usize].load(Relaxed);
        if blocks + 2 * (len + ENTRY_OVERHEAD) < self.room_for_blocks() {
            return true;
        }
        let slots = (self.ledger.limit() >> 15).clamp(16, 1 << 20);
        let missed =
            self.missed.get().get_or_init(|| (0..slots).map(|_| AtomicU32::new(0)).collect());
        missed[checksum as usize % missed.len()].swap(checksum, Relaxed) == checksum
    }

    /// The class that a filter which is not here should be taken into, if any.
    pub fn class_for_filter(&self, len: usize, place: FilterPlace) -> Option<Class> {
        let room = self.ledger.left_for_cache();
        let upper = self.memory[Class::UpperFilter as usize].load(Relaxed) + len;
        if place == FilterPlace::AboveTheLeaves && upper < room / 4 {
            return Some(Class::UpperFilter);
        }
        // Indexes of the segments still to be met need room too, and so do a few blocks.
        let is_last = place == FilterPlace::Last;
        let for_others =
            (room / if is_last { 4 } else { 16 }).max(self.kept_for_blocks() + room / 32);
        let is_admitted = len + for_others < self.room_for_blocks()
            || !is_last
                && self.refused_filters.fetch_add(1, Relaxed).is_multiple_of(FILTER_ADMISSION);
        is_admitted.then_some(Class::Filter)
    }
}
