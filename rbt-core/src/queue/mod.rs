//! The tree as a priority queue: equal keys are all kept, and leave in the order they came.
//!
//! A record goes from the inbox to a child of the root, down to a leaf, and through the front.

mod buffer;
mod check;
mod classify;
mod deletemin;
mod fetch;
mod front;
mod heap;
mod leaf_sort;
mod plan;
mod push_down;
mod sample;
mod spill;

use std::{fmt, mem};

use rand::{SeedableRng, rngs::SmallRng};

use self::{
    buffer::Runs, classify::Classifier, deletemin::SMALL_FRONT, front::Front, heap::Heap,
    leaf_sort::Prefetch, plan::Plan,
};
use crate::{
    Codec, EncodeAs, Error, IoBackend, Options, Result, Stats,
    backend::IoBuffer,
    record::{Layout, Record, sort},
    store::{Device, Space, Store},
    tree::{Discipline, Node, NodeId, ROOT, Skeleton, empty_root},
};

/// The queue of encoded records that `rbt-pq` wraps. The per-record methods take the types it was
/// made for, so that their layout is a constant where they are inlined.
pub struct RawQueue {
    layout: Layout,
    /// The memory it takes to sort a record, beyond its bytes.
    overhead: usize,
    plan: Plan,
    tree: Skeleton<Runs>,
    len: u64,
    inbox: Vec<u8>,
    inbox_records: usize,
    /// What can still be pushed before the inbox and the heap have to be looked at.
    room: isize,
    front: Front,
    classifier: Classifier,
    /// What runs are read into on their way down.
    scratch: IoBuffer,
    /// The input and the output of a leaf's sort, while no prefetch has them.
    idle: [IoBuffer; 2],
    prefetch: Option<Prefetch>,
    rng: SmallRng,
    last_spilled: NodeId,
    /// The most bytes stored, and the longest the file has been, since space was last given back.
    peak_stored: u64,
    peak_end: u64,
    is_popping: bool,
    /// An error can leave a node unsplit until it is next emptied.
    has_met_error: bool,
}

impl RawQueue {
    /// An empty queue. It overwrites what `backend` holds.
    pub fn new<K: Codec, V: Codec>(backend: Box<dyn IoBackend>, options: &Options) -> Result<Self> {
        Self::with_layout(Layout::of::<K, V>(), backend, options)
    }

    fn with_layout(layout: Layout, backend: Box<dyn IoBackend>, options: &Options) -> Result<Self> {
        options.validate()?;
        let device = Device::new(backend);
        if device.is_read_only {
            return Err(Error::ReadOnly);
        }
        let plan = Plan::new(options, device.alignment);
        let store = Store::new(device, plan.geometry, options.has_second_thread());
        Ok(Self {
            layout,
            overhead: sort::overhead(layout),
            plan,
            tree: Skeleton::new(store, plan.limits),
            len: 0,
            inbox: Vec::new(),
            inbox_records: 0,
            room: 0,
            front: Front::default(),
            classifier: Classifier::default(),
            scratch: IoBuffer::default(),
            idle: Default::default(),
            prefetch: None,
            rng: SmallRng::seed_from_u64(options.seed_or_random()?),
            last_spilled: ROOT,
            peak_stored: 0,
            peak_end: 0,
            is_popping: false,
            has_met_error: false,
        })
    }

    /// The number of records.
    #[inline]
    pub fn count(&self) -> u64 {
        self.len
    }

    /// Adds a record. On an error it has not been added, and nothing else is lost.
    #[inline(always)]
    pub fn push<K: Codec, V: Codec>(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        let layout = const { Layout::of::<K, V>() };
        if self.room <= 0 {
            self.make_room()?;
        }
        let start = self.inbox.len();
        let (key_len, value_len) =
            layout.encode(&mut self.inbox, self.plan.record_limit, key, value)?;
        self.len += 1;
        let bytes = &self.inbox[start..][..layout.width().unwrap_or(self.inbox.len() - start)];
        let key = &bytes[layout.key.header_len(key_len)..][..key_len];
        if self.front.covers(key) {
            self.room -= Heap::cost(bytes.len()) as isize;
            self.front
                .heap
                .push(layout, Record { key, value: &bytes[bytes.len() - value_len..], bytes });
            self.inbox.truncate(start);
        } else {
            self.room -= (bytes.len() + sort::overhead(layout)) as isize;
            self.inbox_records += 1;
        }
        Ok(())
    }

    /// The encoded key and value of the smallest record.
    #[inline(always)]
    pub fn peek<K: Codec, V: Codec>(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        if self.front.is_empty() && self.len > 0 {
            self.refill_front()?;
        }
        Ok(self.front.peek(const { Layout::of::<K, V>() }).map(|record| (record.key, record.value)))
    }

    /// Removes the smallest record. On an error nothing is lost.
    #[inline(always)]
    pub fn pop<K: Codec, V: Codec>(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        if self.front.is_empty() && self.len > 0 {
            self.refill_front()?;
        }
        let record = self.front.pop(const { Layout::of::<K, V>() });
        self.len -= u64::from(record.is_some());
        Ok(record.map(|record| (record.key, record.value)))
    }

    /// Removes every record, and gives back the scratch space.
    pub fn clear(&mut self) -> Result<()> {
        self.cancel_prefetch();
        for id in self.tree.slots_after(ROOT) {
            let (buffer, store) = self.tree.buffer_and_store(id);
            buffer.discard(store);
        }
        self.tree.store.abandon_writes();
        self.tree.store.space = Space::new();
        self.tree.replace_root(Node::default());
        (self.front, self.inbox) = Default::default();
        (self.len, self.inbox_records, self.room, self.last_spilled) = (0, 0, 0, ROOT);
        self.tree.store.device.set_size(0)
    }

    /// I/O counts and shape.
    pub fn stats(&self) -> Stats {
        self.tree.stats()
    }

    #[inline(never)]
    fn make_room(&mut self) -> Result<()> {
        let heap_limit = (self.front.rest.len() / 2).max(4 * SMALL_FRONT).min(self.plan.heap);
        if self.front.heap.live_memory() > heap_limit / 2 {
            self.return_front()?;
        } else if self.front.heap.memory() > heap_limit {
            self.front.heap.compact(self.layout);
        }
        let inbox_weight = |queue: &Self| queue.inbox.len() + queue.inbox_records * queue.overhead;
        if inbox_weight(self) >= self.plan.run / 4 * 3 {
            self.drain_inbox()?;
        }
        self.room = (self.plan.run - inbox_weight(self)).min(heap_limit / 2) as isize;
        Ok(())
    }

    /// The root's buffer is the inbox. It is routed while it is still in the processor's cache.
    fn drain_inbox(&mut self) -> Result<()> {
        if !self.inbox.is_empty() {
            self.plan.allow_for(self.inbox.len());
            self.plan.allow_for_stored(self.tree.store.bytes_stored());
            let inbox = mem::take(&mut self.inbox);
            let result = self.place_in_tree(&inbox);
            self.inbox = inbox;
            result?;
            self.inbox.clear();
            self.inbox_records = 0;
        }
        if !self.tree[ROOT].is_leaf() || self.is_due(ROOT) {
            empty_root(self).inspect_err(|_| self.has_met_error = true)?;
        }
        Ok(())
    }

    fn place_in_tree(&mut self, bytes: &[u8]) -> Result<()> {
        self.make_pages_available()?;
        if self.tree[ROOT].level == 0 {
            self.append(ROOT, bytes, self.inbox_records);
            return Ok(());
        }
        let only_child = self.route(ROOT, bytes)?;
        self.deliver(ROOT, only_child, bytes, self.inbox_records)
    }

    fn weight(&self, id: NodeId) -> usize {
        self.tree[id].buffer.amount().weight(self.overhead)
    }

    /// Whether a leaf can be sorted whole. One run always can: it is small, or one large record.
    fn is_loadable(&self, leaf: NodeId) -> bool {
        self.weight(leaf) <= self.plan.leaf || self.tree[leaf].buffer.iter().len() == 1
    }
}

impl fmt::Debug for RawQueue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawQueue").field("len", &self.len).finish_non_exhaustive()
    }
}
