//! How a queue divides its budget.
//!
//! | share | use |
//! |---|---|
//! | 1/2 | pages: the buffers of the nodes, before and while they are written |
//! | 3/8 | three leaves: the one being popped, the next, and the sort's input |
//! | 1/8 | tables, the heap of early pushes, the inbox and the routing's work area |

use crate::{Options, store::Geometry, tree::Limits};

#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub geometry: Geometry,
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
    memory: usize,
}

impl Plan {
    pub fn new(options: &Options, alignment: usize) -> Self {
        let memory = options.memory;
        let pool = options.node_size.unwrap_or(usize::MAX).min(memory / 2);
        // More children mean shorter runs, and a table that grows with the square of their number.
        let fan_out =
            options.fan_out.unwrap_or((pool >> 12).clamp(8, 256).max(pool >> 14).min(512));
        let power_of_two = |bytes: usize| 1 << bytes.max(1).ilog2();
        // Runs are padded to blocks, and a small budget makes short runs.
        let block = power_of_two(pool >> 10).clamp(512, 4096).max(alignment.min(4096));
        let block_size = options.block_size.unwrap_or(block);
        let page_size = power_of_two(pool / fan_out / 4).min(32 << 10).max(block_size);
        let leaf = (pool / 4).min(1 << 30);
        let spare = options.node_size.map_or(memory, |node| node.saturating_mul(64).min(memory));
        Self {
            geometry: Geometry { block_size, page_size, batch_size: (pool / 16).min(4 << 20) },
            limits: Limits::new(fan_out, spare / 24, memory),
            pool,
            node: pool,
            leaf,
            run: (leaf / 8).min(1 << 20),
            heap: (leaf / 4).min(64 << 20),
            sample: memory / 24,
            record_limit: options.record_limit(),
            memory,
        }
    }

    /// Far beyond the budget, the tables of a deep path and the map of free space need room too.
    pub fn allow_for_stored(&mut self, bytes: u64) {
        if bytes / 32 > self.memory as u64 {
            self.pool = self.pool.min(self.memory / 8 * 3);
        }
    }

    /// A record longer than a run swells each buffer that it passes through. The pages pay for it.
    pub fn allow_for(&mut self, inbox_len: usize) {
        let swelling = 6 * inbox_len.saturating_sub(self.run);
        self.pool = self.pool.min((self.memory / 2).saturating_sub(swelling).max(self.node / 4));
    }
}
