//! How a queue divides its budget.
//!
//! | share | use |
//! |---|---|
//! | 3/8, and up to 1/2 with many threads | buffers of a leaf's size: the one being popped, and those being sorted |
//! | up to 1/8 | routers, in which batches are routed |
//! | 1/24 | tables |
//! | a little | the inbox, the heap of early pushes, and what the allocator keeps |
//! | what these leave | pages: the buffers of the nodes, before and while they are written |

use crate::{Options, scratch::file::FileSizes, tree::Limits};

/// A batch and its grouped copy should fit a core's own cache.
const LARGEST_RUN: usize = 512 << 10;
/// Sorting more at once is slower than splitting it first.
const LARGEST_LEAF: usize = 16 << 20;
/// Leaves are made smaller for the sake of more threads, but not smaller than this.
const SHARED_LEAF: usize = 4 << 20;
/// The front, and a sort's input and output.
const FEWEST_LEAF_BUFFERS: usize = 3;
/// Enough for two threads never to wait, and had if each can hold [`SMALLEST_SHARED_LEAF`].
const LEAF_BUFFERS_FOR_TWO: usize = 5;
const SMALLEST_SHARED_LEAF: usize = 512 << 10;
/// Below this, a job is done sooner than it is handed to another thread.
pub(super) const WORTH_A_THREAD: usize = 48 << 10;
/// A router has a buffer for pushed records, one for fetched records, and one to group them in.
const BUFFERS_PER_ROUTER: usize = 3;
/// The inbox, and two in which samples are drawn and late records sorted.
const OTHER_BATCH_BUFFERS: usize = 3;
/// The allocator keeps some of what is freed: about one byte of the budget in this many.
const LOST_ONE_IN: usize = 32;
/// From this many budgets on, the tables of a deep path and the map of free space count.
const FAR_BEYOND: u64 = 32;

/// The head of a cut may take about one byte of the budget in this many, so a table holds dozens.
const HEAD_ONE_IN: usize = 512;
/// With shorter heads, keys of a common length would cost a read each.
const SHORTEST_HEAD: usize = 4 << 10;

/// With more busy queues under one budget than can each have this much, they take turns.
pub(super) const LEAST_SHARE: usize = 64 << 10;
/// Each child has a page that is partly empty, so it should have a few.
const PAGES_PER_CHILD: usize = 4;
/// Blocks and pages cannot change. Under a shared budget they are sized for an even share among
/// those that are there so far, counted within these bounds.
const FEWEST_SHARES: usize = 4;
const MOST_SHARES: usize = 32;

#[derive(Clone, Copy)]
pub(super) struct QueuePlan {
    pub sizes: FileSizes,
    pub limits: Limits,
    /// The bytes of pages at which they start to be written.
    pub pool: usize,
    /// The weight at which a node is emptied. A *weight* is bytes, plus the memory to sort them.
    pub node: usize,
    /// The heaviest leaf that is sorted whole.
    pub leaf: usize,
    /// The weight of a full run, and of a full inbox.
    pub run: usize,
    /// The most bytes in the heap.
    pub heap: usize,
    /// The most bytes of sampled keys.
    pub sample: usize,
    pub record_limit: usize,
    /// The most batches being routed at once.
    pub routers: usize,
    /// The most leaves being sorted, or waiting sorted.
    pub sorts: usize,
    leaf_buffers: usize,
    /// The longest batch so far. A record longer than a run swells each buffer that it passes.
    longest_batch: usize,
    bookkeeping: usize,
    pub memory: usize,
}

fn node_size(options: &Options, memory: usize) -> usize {
    options.node_size.unwrap_or(usize::MAX).min(memory / 2)
}

/// More children mean shorter runs, and a table that grows with the square of their number.
fn fan_out(options: &Options, node: usize) -> usize {
    options.fan_out.unwrap_or((node >> 12).clamp(8, 256).max(node >> 14).min(512))
}

impl QueuePlan {
    pub fn new(options: &Options, threads: usize, alignment: usize) -> Self {
        let holders = options.budget.as_ref().map(|budget| budget.ledger().holder_count() + 1);
        let shares = holders.map_or(1, |count| count.clamp(FEWEST_SHARES, MOST_SHARES));
        let memory = (options.memory / shares).max(LEAST_SHARE);
        let node = node_size(options, memory);
        let power_of_two = |bytes: usize| 1 << bytes.max(1).ilog2();
        // Runs are padded to blocks, and a small budget makes short runs.
        let block = power_of_two(node >> 10).clamp(512, 4096).max(alignment.min(4096));
        let block_size = options.block_size.unwrap_or(block);
        let page = node / fan_out(options, node) / PAGES_PER_CHILD;
        let page_size = power_of_two(page).min(32 << 10).max(block_size);
        Self::for_share(
            options,
            memory,
            threads,
            FileSizes { block_size, page_size, batch_size: 0 },
        )
    }

    /// A plan for `memory`, with the blocks and pages of `sizes`.
    pub fn for_share(options: &Options, memory: usize, threads: usize, sizes: FileSizes) -> Self {
        let node = node_size(options, memory);
        let with_pages = (node / sizes.page_size / PAGES_PER_CHILD).max(8);
        let fan_out = match options.budget {
            Some(_) => fan_out(options, node).min(with_pages),
            None => fan_out(options, node),
        };
        let tables = match options.node_size {
            Some(node) => node.saturating_mul(64).min(memory) / 24,
            None => memory / 24,
        };
        let mut limits = Limits::new(fan_out, tables, memory);
        if options.node_size.is_none() {
            // A table that did not fit would be written again for every batch.
            limits.table_memory = tables.max(limits.largest_table);
        }

        let leaf_buffers = match memory / 2 / SMALLEST_SHARED_LEAF > LEAF_BUFFERS_FOR_TWO {
            true => (memory / 2 / SHARED_LEAF).max(LEAF_BUFFERS_FOR_TWO),
            false => FEWEST_LEAF_BUFFERS,
        };
        let leaf_buffers = leaf_buffers.min(threads.saturating_mul(2).saturating_add(1));
        let leaves = match leaf_buffers {
            FEWEST_LEAF_BUFFERS => memory / 8 * 3,
            ..=LEAF_BUFFERS_FOR_TWO => memory / 16 * 7,
            _ => memory / 2,
        };
        let leaf = (leaves / leaf_buffers).min(node / 4).min(LARGEST_LEAF);
        let run = (leaf / 8).min(LARGEST_RUN);
        let routers = if threads > 1 { threads.saturating_add(1) } else { 1 };
        let mut plan = Self {
            sizes: FileSizes { batch_size: (node / 24).min(4 << 20), ..sizes },
            limits,
            pool: options.node_size.map_or(memory / 4 * 3, |_| node),
            node,
            leaf,
            run,
            heap: leaf / 4,
            sample: memory / 24,
            record_limit: options.record_limit(),
            routers: routers.min(memory / 8 / (BUFFERS_PER_ROUTER * run)).max(1),
            // Each sort has a buffer, and takes a second while a thread works on it.
            sorts: leaf_buffers.saturating_sub(threads).max((leaf_buffers - 1) / 2),
            leaf_buffers,
            longest_batch: run,
            bookkeeping: tables + memory / LOST_ONE_IN,
            memory,
        };
        plan.leave_the_rest_to_pages();
        plan
    }

    pub fn longest_head(&self) -> usize {
        1 << (self.memory / HEAD_ONE_IN).max(SHORTEST_HEAD).ilog2()
    }

    /// Whether a batch has a record that takes it well beyond a run. Such a batch goes alone, on
    /// the caller's thread, and its buffers are not kept: each router would otherwise come to hold
    /// its size.
    pub fn is_long(&self, batch_len: usize) -> bool {
        batch_len > self.batch_room()
    }

    /// The size of a buffer for a batch, with its last record or the padding of its runs.
    pub fn batch_room(&self) -> usize {
        self.run + self.run / 8
    }

    /// As `batch_room`, for a leaf.
    pub fn leaf_room(&self) -> usize {
        self.leaf + self.leaf / 8
    }

    /// Makes room for a batch of `batch_len` bytes, in a tree that has stored `stored`. Returns
    /// whether that took sorts away, whose buffers must then go.
    pub fn allow_for(&mut self, batch_len: usize, stored: u64) -> bool {
        let before = self.leaf_buffers;
        self.longest_batch = self.longest_batch.max(batch_len);
        if batch_len > self.leaf {
            (self.leaf_buffers, self.sorts) = (FEWEST_LEAF_BUFFERS, 1);
        }
        if stored / FAR_BEYOND > self.memory as u64 {
            self.bookkeeping = self.memory / 8 + self.memory / LOST_ONE_IN;
        }
        self.leave_the_rest_to_pages();
        before != self.leaf_buffers
    }

    /// The pages only ever get fewer.
    fn leave_the_rest_to_pages(&mut self) {
        let batches = BUFFERS_PER_ROUTER * ((self.routers - 1) * self.run + self.longest_batch)
            + OTHER_BATCH_BUFFERS * self.longest_batch;
        let leaves = self.leaf_buffers * self.leaf.max(self.longest_batch);
        let rest = self.memory.saturating_sub(batches + leaves + self.heap + self.bookkeeping);
        self.pool = self.pool.min(rest.max(self.node / 4));
    }
}
