//! How a dictionary divides its budget.
//!
//! | share | use |
//! |---|---|
//! | 1/4, up to 32 MiB | the root: pending messages and promoted records |
//! | 1/16 to 1/4 | the root's sample |
//! | 3/16 | the inbox, merging, writes in flight, tables, answers, the front |
//! | the rest | the cache |

use super::header::Header;
use crate::{Error, Options, Result, store::Geometry, tree::Limits};

const MAX_NODE: usize = 32 << 20;

#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub geometry: Geometry,
    pub limits: Limits,
    /// The paper's M: the bytes at which the root, a leaf, or a node's pending messages are full.
    pub node: u64,
    /// The room for the root's residents, and for those of any other inner node.
    pub root_room: Room,
    pub inner_room: Room,
    /// The most runs that a node keeps pending. A lookup asks the filter of each.
    pub runs: usize,
    pub segment: usize,
    /// The root's segments are freed one by one as it is emptied, so they are kept small.
    pub root_segment: usize,
    /// The weight of a full inbox: its bytes, and the memory to sort them.
    pub inbox: usize,
    /// The bytes that all the cursors of a merge may read at once.
    pub merge: usize,
    /// The memory for each of: answers, the front, the keys to be promoted.
    pub small_share: usize,
    pub cache: usize,
    pub record_limit: usize,
    pub memory: usize,
    largest_excess: usize,
}

/// The bytes of residents that a node has room for. It keeps from half to three quarters of each.
#[derive(Clone, Copy)]
pub(super) struct Room {
    /// For those whose drawn priority reaches its floor.
    pub sample: u64,
    /// For those that are there by their raised priority.
    pub hot: u64,
}

impl Plan {
    /// Every cursor and writer holds some blocks, so large ones need a budget to match.
    pub fn check_block_size(memory: usize, block_size: usize) -> Result<()> {
        let minimum = 64 * block_size;
        if memory < minimum {
            Err(Error::BudgetTooSmall { budget: memory, minimum })
        } else {
            Ok(())
        }
    }

    pub fn new(options: &Options, header: &Header) -> Self {
        let (memory, block_size) = (options.memory, header.block_size);
        let node = header.node_size.unwrap_or(MAX_NODE).min(memory / 4);
        let sample = match header.node_size {
            Some(_) if header.is_adaptive() => node / 8,
            Some(_) => node / 2,
            // Quantiles want some thousands of records, whatever the budget.
            None => (node / 4).max(2 << 20).min(node),
        };
        // Under a scheme the inbox doubles as a hash table of the hottest records.
        let inbox = if header.is_adaptive() { node / 8 * 3 } else { (node / 8).min(2 << 20) };
        let blocks = node / block_size;
        let page_size = (1 << (memory / 1024).ilog2()).min(64 << 10).max(block_size);
        let spare = header.node_size.map_or(memory, |_| (64 * node).min(memory));
        Self {
            geometry: Geometry { block_size, page_size, batch_size: (spare / 128).min(1 << 20) },
            limits: Limits::new(
                header.fan_out.unwrap_or((blocks / 4).clamp(8, 128)),
                spare / 24,
                memory,
            ),
            node: node as u64,
            root_room: Room { sample: sample as u64, hot: node as u64 },
            inner_room: Room { sample: node as u64 / 16, hot: node as u64 / 4 },
            runs: (blocks / 8).clamp(8, 24),
            segment: (node / 8).min(256 << 10).max(8 * block_size),
            root_segment: (node / 256).max(8 * block_size),
            inbox,
            merge: (memory / 64).min(2 << 20),
            small_share: (spare / 32).min(8 << 20),
            cache: memory - memory / 32 * 5 - inbox - node - sample / 4 * 3,
            record_limit: options.record_limit(),
            memory,
            largest_excess: 0,
        }
    }

    /// A record longer than the inbox is copied whole at every stage of a merge. Smaller nodes
    /// keep fewer such copies alive, and the cache gives way to the rest.
    pub fn allow_for(&mut self, inbox_len: usize) {
        let excess = inbox_len.saturating_sub(self.inbox).max(self.largest_excess);
        let growth = excess - std::mem::replace(&mut self.largest_excess, excess);
        self.cache = self.cache.saturating_sub(12 * growth).max(self.small_share.min(self.cache));
        self.node =
            self.node.min((self.memory / 4).saturating_sub(4 * excess).max(self.memory / 8) as u64);
        self.root_room.hot = self.root_room.hot.min(self.node);
    }

    /// The most bytes that the root's runs can come to.
    pub fn root_limit(&self) -> u64 {
        self.root_room.hot + self.root_room.sample + self.inbox as u64 + self.largest_excess as u64
    }

    /// What each of `runs` cursors reads at once.
    pub fn chunk_size(&self, runs: usize) -> usize {
        (self.merge / runs.max(1)).min(64 << 10).max(self.geometry.block_size)
    }
}
