//! The sizes that follow from a budget.
//!
//! | share | use |
//! |---|---|
//! | 1/4, up to 32 MiB | the root's pending messages; half as much again while those are emptied |
//! | 1/16 to 1/4 | the root's sample |
//! | 5/16 | under a scheme, the records that were read most; the root then has half the above |
//! | 1/32 each | the inbox, answers, the fronts |
//! | the rest | the cache, which also gets what any of these is not using |

use crate::{
    Error, Result,
    dict::{
        message::{Tally, drawn},
        run::{Context, LONG_KEY, Style},
    },
    memory::Ledger,
    options::MAX_RECORD,
    tree::Limits,
};

/// A job then takes about a tenth of a second at most.
const MAX_NODE: usize = 32 << 20;

/// What a store fixes of its trees' shape. `None` leaves a figure to the budget of each handle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub block_size: usize,
    pub fan_out: Option<usize>,
    pub node_size: Option<usize>,
}

#[derive(Clone, Copy)]
pub(crate) struct Plan {
    pub block_size: u64,
    pub limits: Limits,
    /// The paper's M: the bytes at which a leaf, or a node's pending messages, are full.
    pub node: u64,
    /// The same for the root, whose messages are in memory.
    pub root: u64,
    /// The room for the root's residents, and for those of any other inner node.
    pub root_room: Room,
    pub inner_room: Room,
    /// The weight of a full inbox: its bytes, and the memory to sort them.
    pub inbox: usize,
    /// The bytes that all the cursors of a merge may read at once.
    pub merge: usize,
    /// The memory for each of: answers, a front, the gaps, the keys of a `get_many`.
    pub small_share: usize,
    /// The memory for records that reads have promoted.
    pub hot_table: usize,
    pub record_limit: usize,
    pub memory: usize,
}

/// The bytes of residents that a node has room for. It keeps from half to three quarters of each.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    /// For those whose drawn priority reaches its floor.
    pub sample: u64,
    /// For those that are there by their raised priority.
    pub hot: u64,
}

impl Plan {
    /// Every cursor and writer holds some blocks, so large ones need a budget to match.
    pub fn check_block_size(memory: usize, block_size: usize) -> Result<()> {
        match 64 * block_size {
            minimum if memory < minimum => Err(Error::BudgetTooSmall { budget: memory, minimum }),
            _ => Ok(()),
        }
    }

    pub fn new(memory: usize, geometry: Geometry, is_adaptive: bool) -> Self {
        let Geometry { block_size, fan_out, node_size } = geometry;
        let node = node_size.unwrap_or(MAX_NODE).min(memory / 4);
        let sample = match node_size {
            Some(_) if is_adaptive => node / 8,
            Some(_) => node / 2,
            // Quantiles want some thousands of records, whatever the budget.
            None => (node / 4).max(3 << 19).min(node),
        };
        let root = if is_adaptive && node_size.is_none() { node.min(memory / 8) } else { node };
        // Small nodes are asked for to make everything spill, so the rest shrinks with them.
        let spare = node_size.map_or(memory, |_| node.saturating_mul(64).min(memory));
        let fan_out = fan_out.unwrap_or((node / block_size / 4).clamp(8, 128));
        Self {
            block_size: block_size as u64,
            limits: Limits::new(fan_out, spare / 8, memory),
            node: node as u64,
            root: root as u64,
            root_room: Room { sample: sample as u64, hot: root as u64 / 4 * 3 },
            // A scan has to seek in these at every level, so they should be few enough to be cached.
            inner_room: Room { sample: node as u64 / 32, hot: node as u64 / 4 },
            inbox: (node / 8).min(2 << 20),
            merge: (memory / 64).min(2 << 20),
            small_share: (spare / 32).min(8 << 20),
            hot_table: node_size.map_or(usize::MAX, |_| 3 * node).min(memory / 16 * 5),
            record_limit: (memory / 8).min(MAX_RECORD),
            memory,
        }
    }

    pub fn room(&self, is_root: bool) -> Room {
        if is_root { self.root_room } else { self.inner_room }
    }

    /// The memory of the buffers in which runs are merged and written.
    pub fn work_area(&self) -> usize {
        4 * self.merge
    }

    /// How many work beside the caller's, which always keeps a turn for itself.
    pub fn other_threads(&self, threads: usize) -> usize {
        let for_budget = (self.memory >> 25).max(usize::from(self.memory >= 1 << 20));
        for_budget.min(threads - 1).min(Ledger::turns_at_once(self.memory, self.work_area()) - 1)
    }

    /// Whether the root is emptied on another thread. It then takes in messages meanwhile, for
    /// which a small budget has no room.
    pub fn empties_root_aside(&self) -> bool {
        self.memory >= 32 << 20
    }

    /// The most bytes that the root's runs come to between two emptyings.
    pub fn root_limit(&self) -> u64 {
        self.root + self.root_room.sample + self.inbox as u64
    }

    /// The load of the root at which callers stop to help. Below it the other threads catch up.
    pub fn root_overload(&self) -> u64 {
        self.root + self.root / if self.empties_root_aside() { 2 } else { 4 }
    }

    /// The bytes of jobs after which a call starts no more on its own thread.
    pub fn allowance(&self) -> u64 {
        (self.memory as u64 / 32).min(1 << 20)
    }

    /// The capacity of a new node that starts at `lower`. Uniform keys would otherwise fill all
    /// nodes at the same moment, so capacities are spread over the top third.
    pub fn capacity(&self, lower: &[u8], bytes: u64) -> u64 {
        (self.node - drawn(lower, 0) % (self.node / 3)).max(2 * bytes)
    }

    /// The most runs that a node of this capacity keeps pending. Each takes room in its parent's
    /// table, and a seek in every scan.
    pub fn most_runs(&self, capacity: u64) -> usize {
        let blocks = capacity.max(self.node) / self.block_size;
        (blocks / 8).clamp(8, 24).max(blocks / 96).min(48) as usize
    }

    /// What each of `runs` cursors reads at once.
    pub fn chunk_size(&self, context: &Context, runs: usize) -> usize {
        (context.disk.ledger.shared_out(self.merge) / runs.max(1))
            .min(64 << 10)
            .max(self.block_size as usize)
    }

    /// How to write a run of the kinds of messages in `input`.
    pub fn style(&self, context: &Context, input: Tally, is_in_root: bool) -> Style {
        // A root that was written under a larger budget may not fit this one.
        // A reader has nowhere else to put its log, which is short.
        let fits = input.bytes <= 3 * self.root_limit() || context.disk.device.is_read_only;
        let is_held = is_in_root && fits;
        let is_long = input.put_bytes >= LONG_KEY as u64 * input.writes().max(1);
        let for_a_job = context.disk.ledger.shared_out(self.node as usize / 8) as u64;
        let segment = if is_held {
            self.node / 256
        } else {
            for_a_job.clamp(self.node.min(512 << 10) / 8, 256 << 10)
        };
        Style {
            is_tagged: input.needs_tags(),
            // The root is searched faster without, but long keys would fill it with their prefixes.
            is_prefix_coded: context.layout.key.0.is_none() && (!is_held || is_long),
            is_held,
            segment_size: segment.max(8 * self.block_size) as usize,
        }
    }

    /// As `style`, for the puts that are left of `input` at their homes.
    pub fn resident_style(&self, context: &Context, input: Tally, is_in_root: bool) -> Style {
        // Merges of values that vary in length can come to a large one.
        let merges = if context.layout.value.0.is_none() { input.merges } else { 0 };
        // Among many they would soon have to be written anyway.
        let is_in_root = is_in_root && !context.disk.ledger.is_crowded();
        self.style(context, Tally { deletes: 0, searches: 0, merges, ..input }, is_in_root)
    }
}
