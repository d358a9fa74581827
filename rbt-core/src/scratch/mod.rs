//! The tree as a priority queue: equal keys are all kept, and leave in the order they came.
//!
//! A record goes from the inbox to a child of the root, down to a leaf, and through the front.

mod check;
mod classify;
mod combine;
mod combiner;
mod deletemin;
mod distinct;
mod empty_buffer;
mod fetch;
mod file;
mod front;
mod handle;
mod heap;
mod inbox;
mod leaf_sort;
mod long_cuts;
mod long_records;
mod nodes;
mod overflow;
mod pace;
mod plan;
mod records;
mod resize;
mod router;
mod sample;
mod shared;
mod sort_ahead;
mod spill;

use std::fmt;

use rand::{SeedableRng, rngs::SmallRng};

use self::{
    combine::Combining, front::QueueFront, heap::Heap, inbox::QueueInbox, long_records::Sharing,
    pace::Pace, plan::QueuePlan, router::Router, sort_ahead::Sorts,
};
pub use self::{handle::ScratchQueue, records::Records};
use crate::{
    Codec, EncodeAs, Error, IoBackend, Options, Result, Stats,
    io::{Device, Space},
    keys::{Layout, Record, sort},
    memory::Buffer,
    sched::Workers,
    scratch::{
        file::ScratchFile,
        nodes::{NodeId, QueueNode, ROOT, Skeleton},
    },
};

/// Records of a fixed width up to this are pushed without a look at their length.
const NEVER_LONG: usize = 4 << 10;

/// A queue of encoded records. The per-record methods take the types it was
/// made for, so that their layout is a constant where they are inlined. In a debug build that
/// would only make their callers slow to compile.
pub struct RawQueue {
    layout: Layout,
    /// The memory it takes to sort a record, beyond its bytes.
    overhead: usize,
    plan: QueuePlan,
    /// The most of a cut that is in memory. It stays when the plan changes, as the cuts do.
    longest_head: usize,
    tree: Skeleton,
    len: u64,
    inbox: QueueInbox,
    /// What can still be pushed before the inbox and the heap have to be looked at.
    room: isize,
    front: QueueFront,
    pace: Pace,
    idle_routers: Vec<Router>,
    sorts: Sorts,
    combining: Option<Combining>,
    sharing: Option<Sharing>,
    /// What samples and late records are read into.
    scratch: Buffer,
    rng: SmallRng,
    /// Where the round of the nodes goes on, when pages are next short.
    last_spilled: NodeId,
    /// The leaf that last got a whole batch.
    filling_leaf: NodeId,
    /// How many children a root above leaves is short of half its fan-out.
    root_vacancies: usize,
    /// The most bytes stored, and the longest the file has been, since space was last given back.
    peak_stored: u64,
    peak_end: u64,
    /// The greatest fan-out of any plan that it has had.
    widest: usize,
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
        let ledger = options.shared_or_own_budget().ledger().clone();
        let workers = Workers::new(options.thread_count(), ledger.busy_threads.clone());
        let plan = QueuePlan::new(options, workers.threads(), device.alignment);
        let (memory, compresses) = (ledger.pool.clone(), options.compress == Some(true));
        let file = ScratchFile::new(device, plan.sizes, (memory, workers), compresses);
        Ok(Self {
            layout,
            overhead: sort::overhead(layout),
            plan,
            longest_head: plan.longest_head(),
            sorts: Sorts::new(&file),
            tree: Skeleton::new(file, plan.limits),
            len: 0,
            inbox: QueueInbox::default(),
            room: 0,
            front: QueueFront::default(),
            pace: Pace::new(&plan),
            idle_routers: Vec::new(),
            combining: None,
            sharing: None,
            scratch: Buffer::default(),
            rng: SmallRng::seed_from_u64(options.seed_or_random()?),
            last_spilled: ROOT,
            filling_leaf: ROOT,
            root_vacancies: 0,
            peak_stored: 0,
            peak_end: 0,
            widest: plan.limits.fan_out,
            is_popping: false,
            has_met_error: false,
        })
    }

    #[inline(always)]
    fn entered(&mut self) -> Result<&mut Self> {
        let ScratchFile { device, worker, .. } = &self.tree.file;
        device.enter(|| worker.are_idle()).map(|()| self)
    }

    /// The number of records.
    #[inline]
    pub fn count(&self) -> u64 {
        self.len
    }

    /// Adds a record. On an error it has not been added, and nothing else is lost.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push<K: Codec, V: Codec>(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        let layout = const { Layout::of::<K, V>() };
        if self.room <= 0 {
            self.make_room()?;
        }
        let start = self.inbox.bytes.len();
        let (key_len, value_len) =
            layout.encode(&mut self.inbox.bytes, self.plan.record_limit, key, value)?;
        self.len += 1;
        let bytes =
            &self.inbox.bytes[start..][..layout.width().unwrap_or(self.inbox.bytes.len() - start)];
        let key = &bytes[layout.key.header_len(key_len)..][..key_len];
        if self.front.covers(layout, key) {
            self.room -= Heap::cost(bytes.len()) as isize;
            if layout.width().is_none_or(|width| width > NEVER_LONG)
                && self.plan.is_long(bytes.len())
            {
                self.push_long_to_front(start);
                return Ok(());
            }
            self.front
                .push(layout, Record { key, value: &bytes[bytes.len() - value_len..], bytes });
            self.inbox.bytes.truncate(start);
        } else {
            self.room -= (bytes.len() + sort::overhead(layout)) as isize;
            self.inbox.records += 1;
        }
        Ok(())
    }

    /// The encoded key and value of the smallest record.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn peek<K: Codec, V: Codec>(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        if self.front.is_empty() && self.len > 0 {
            self.refill_front()?;
        }
        Ok(self.front.peek(const { Layout::of::<K, V>() }).map(|record| (record.key, record.value)))
    }

    /// Removes the smallest record. On an error nothing is lost.
    #[cfg_attr(not(debug_assertions), inline(always))]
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
        self.abandon_sorts(|_| true);
        for id in self.tree.slots_after(ROOT) {
            let (buffer, file) = self.tree.buffer_and_file(id);
            buffer.discard(file);
        }
        self.tree.file.abandon_writes();
        self.tree.file.space = Space::default();
        self.tree.replace_root(QueueNode::default());
        (self.front, self.inbox) = Default::default();
        (self.len, self.room, self.last_spilled, self.pace) = (0, 0, ROOT, Pace::new(&self.plan));
        self.tree.file.device.set_size(0)
    }

    /// I/O counts and shape.
    pub fn stats(&self) -> Stats {
        self.tree.stats()
    }

    /// The pool that does the queue's work, and that can take the caller's too.
    pub fn workers(&self) -> &Workers {
        &self.tree.file.worker
    }

    #[inline(never)]
    fn make_room(&mut self) -> Result<()> {
        self.relieve_front()?;
        let inbox_weight = |queue: &Self| queue.inbox.amount().weight(queue.overhead);
        if inbox_weight(self) >= self.plan.run / 16 * 15 {
            self.send_inbox()?;
        }
        self.drop_swollen_buffers();
        self.room = (self.plan.run - inbox_weight(self)).min(self.pace.check_interval()) as isize;
        Ok(())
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
