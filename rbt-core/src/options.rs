//! Run-time parameters of a tree.

use std::{fmt, sync::Arc};

use rand::{TryRng, rngs::SysRng};

use crate::{Budget, Error, PriorityScheme, Result, io::CAN_COMPRESS, memory::cap_memory};

const MIN_MEMORY: usize = 256 << 10;
/// Offsets within a buffer are 32 bits wide.
pub(crate) const MAX_RECORD: usize = 512 << 20;
pub(crate) const BLOCK_SIZES: std::ops::RangeInclusive<usize> = 64..=1 << 20;
pub(crate) const FAN_OUTS: std::ops::RangeInclusive<usize> = 4..=4096;
pub(crate) const NODE_SIZES: std::ops::RangeInclusive<usize> = 512..=1 << 30;

/// How to open a [`Tree`](crate::Tree). Most programs set only [`memory`](Self::memory).
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(crate) memory: usize,
    pub(crate) block_size: Option<usize>,
    pub(crate) fan_out: Option<usize>,
    pub(crate) node_size: Option<usize>,
    pub(crate) threads: Option<usize>,
    pub(crate) seed: Option<u64>,
    pub(crate) scheme: Option<Arc<dyn PriorityScheme>>,
    pub(crate) budget: Option<Budget>,
    pub(crate) compress: Option<bool>,
    pub(crate) schedule: Option<u64>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            memory: 64 << 20,
            block_size: None,
            fan_out: None,
            node_size: None,
            threads: None,
            seed: None,
            scheme: None,
            budget: None,
            compress: None,
            schedule: None,
        }
    }
}

impl Options {
    /// The budget in bytes for everything the tree holds, allocated as needed.
    ///
    /// The default is 64 MiB and the minimum 256 KiB. A record may take an eighth of it, up to
    /// 512 MiB. A store opens under any budget of 64 of its blocks, whatever it was written with.
    pub fn memory(mut self, bytes: usize) -> Self {
        (self.memory, self.budget) = (cap_memory(bytes), None);
        self
    }

    /// Shares a budget with others, in place of having its own [`memory`](Self::memory).
    pub fn budget(mut self, budget: &Budget) -> Self {
        (self.memory, self.budget) = (budget.ledger().limit(), Some(budget.clone()));
        self
    }

    /// Whether to compress blocks with LZ4, which needs the Cargo feature `lz4`.
    ///
    /// A store remembers it, and from then on opens only in a build with that feature. Only
    /// compacting turns it off again. Blocks that do not shrink are stored as they are.
    pub fn compress(mut self, compress: bool) -> Self {
        self.compress = Some(compress);
        self
    }

    /// For rbt's own tests: runs background jobs on the caller's thread, at moments drawn from `seed`.
    #[doc(hidden)]
    pub fn replay_schedule(mut self, seed: u64) -> Self {
        self.schedule = Some(seed);
        self
    }

    /// The unit of allocation and transfer: a power of two from 64 bytes to 1 MiB.
    ///
    /// The default is 4 KiB. Only creating or compacting a store sets it.
    pub fn block_size(mut self, bytes: usize) -> Self {
        self.block_size = Some(bytes);
        self
    }

    /// The most children a node may have, from 4 to 4096.
    ///
    /// By default it follows the budget, from 8 to 128. Only creating or compacting a store sets it.
    pub fn fan_out(mut self, children: usize) -> Self {
        self.fan_out = Some(children);
        self
    }

    /// The bytes at which a node is full, from 512 bytes to 1 GiB.
    ///
    /// By default it follows the budget, which also caps it. Small nodes and a small fan-out give
    /// the paper's reduced-memory tree, and deep trees for tests. Only creating or compacting a
    /// store sets it.
    pub fn node_size(mut self, bytes: usize) -> Self {
        self.node_size = Some(bytes);
        self
    }

    /// The most threads to use, the caller's included.
    ///
    /// The default is as many as the machine has. A store uses one more than the caller's from
    /// a budget of 1 MiB, and one for every 32 MiB. All stores of a process share these.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// The seed of the priorities. The default is random. Only creating or compacting a store sets it.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }

    /// Lets reads promote records toward the root.
    ///
    /// The store keeps the scheme's name. A uniform store takes on any scheme; after that only
    /// compacting changes it. Opened without one, a store keeps what was promoted and promotes
    /// nothing more.
    pub fn scheme(mut self, scheme: impl PriorityScheme + 'static) -> Self {
        self.scheme = Some(Arc::new(scheme));
        self
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if self.memory < MIN_MEMORY {
            return Err(Error::BudgetTooSmall { budget: self.memory, minimum: MIN_MEMORY });
        }
        let ranges = [
            ("block_size", self.block_size, BLOCK_SIZES),
            ("fan_out", self.fan_out, FAN_OUTS),
            ("node_size", self.node_size, NODE_SIZES),
        ];
        for (option, value, range) in ranges {
            if value.is_some_and(|value| !range.contains(&value)) {
                let (low, high) = range.into_inner();
                return Err(Error::invalid(option, format!("from {low} to {high}")));
            }
        }
        if self.block_size.is_some_and(|size| !size.is_power_of_two() || size > self.memory / 64) {
            let requirement = "a power of two, and at most 1/64 of the memory budget";
            return Err(Error::invalid("block_size", requirement));
        }
        if self.compress == Some(true) && !CAN_COMPRESS {
            return Err(Error::NeedsFeature { feature: "lz4" });
        }
        if self.threads == Some(0) {
            return Err(Error::invalid("threads", "at least 1"));
        }
        Ok(())
    }

    pub(crate) fn record_limit(&self) -> usize {
        (self.memory / 8).min(MAX_RECORD)
    }

    pub(crate) fn shared_or_own_budget(&self) -> Budget {
        self.budget.clone().unwrap_or_else(|| Budget::new(self.memory))
    }

    pub(crate) fn thread_count(&self) -> usize {
        let available = || std::thread::available_parallelism().map_or(1, usize::from);
        self.threads.unwrap_or_else(available)
    }

    pub(crate) fn seed_or_random(&self) -> Result<u64> {
        let random = || SysRng.try_next_u64().map_err(|e| std::io::Error::other(e.to_string()));
        self.seed.map_or_else(random, Ok).map_err(|error| Error::io("draw a seed", error))
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("memory", &self.memory)
            .field("block_size", &self.block_size)
            .field("fan_out", &self.fan_out)
            .field("node_size", &self.node_size)
            .field("threads", &self.threads)
            .field("seed", &self.seed)
            .field("scheme", &self.scheme.as_ref().map(|scheme| scheme.name()))
            .field("budget", &self.budget)
            .field("compress", &self.compress)
            .finish()
    }
}
