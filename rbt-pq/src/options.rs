//! Run-time parameters of a queue or sorter.

use std::path::PathBuf;

use rbt_core::{Budget, IoBackend, Result};
use rbt_io::{Backend, OpenOptions};

/// How to set up a queue or a sorter. Most programs set only [`memory`](Self::memory).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(crate) tree: rbt_core::Options,
    file: OpenOptions,
    scratch_dir: Option<PathBuf>,
}

impl Options {
    /// The budget in bytes for everything held in memory, allocated as needed.
    ///
    /// The default is 64 MiB and the minimum 256 KiB. A record may take an eighth of it, up to
    /// 512 MiB.
    pub fn memory(self, bytes: usize) -> Self {
        Self { tree: self.tree.memory(bytes), ..self }
    }

    /// Shares a budget with other queues, sorters and stores, in place of having its own
    /// [`memory`](Self::memory). Each call then takes a lock, and may write out what another holds.
    pub fn budget(self, budget: &Budget) -> Self {
        Self { tree: self.tree.budget(budget), ..self }
    }

    /// Whether to compress the scratch file with LZ4, which needs the Cargo feature `lz4`. It
    /// trades time for space. What does not shrink is written as it is.
    pub fn compress(self, compress: bool) -> Self {
        Self { tree: self.tree.compress(compress), ..self }
    }

    /// The folder of the scratch file: by default `TMPDIR`, or else one that is not in RAM.
    ///
    /// A folder that cannot be used is an error only once the items outgrow the budget.
    pub fn scratch_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { scratch_dir: Some(folder.into()), ..self }
    }

    /// The backend for the scratch file.
    pub fn backend(self, backend: Backend) -> Self {
        Self { file: self.file.backend(backend), ..self }
    }

    /// Whether to bypass the page cache with `O_DIRECT`. Linux only, and not with mmap.
    pub fn direct(self, direct: bool) -> Self {
        Self { file: self.file.direct(direct), ..self }
    }

    /// The most threads to use, the caller's included. Results do not depend on it.
    ///
    /// The default is all that the machine has. They route, sort and write, and start only when
    /// there is work for them. Each needs memory, so a small budget keeps few of them busy.
    pub fn threads(self, threads: usize) -> Self {
        Self { tree: self.tree.threads(threads), ..self }
    }

    /// The unit of allocation and transfer: a power of two from 64 bytes to 1 MiB.
    ///
    /// The default is 4 KiB, and less under a budget of 8 MiB.
    pub fn block_size(self, bytes: usize) -> Self {
        Self { tree: self.tree.block_size(bytes), ..self }
    }

    /// The most children a node may have, from 4 to 4096. By default the node size decides, up
    /// to 512.
    pub fn fan_out(self, children: usize) -> Self {
        Self { tree: self.tree.fan_out(children), ..self }
    }

    /// The bytes at which a node is full, from 512 bytes to 1 GiB.
    ///
    /// The default, and the most that takes effect, is half the budget. Small nodes and a small
    /// fan-out give the paper's reduced-memory queue, and make small inputs spill.
    pub fn node_size(self, bytes: usize) -> Self {
        Self { tree: self.tree.node_size(bytes), ..self }
    }

    /// The seed of the random priorities, to repeat a run's I/O. Results do not depend on it.
    pub fn seed(self, seed: u64) -> Self {
        Self { tree: self.tree.seed(seed), ..self }
    }

    pub(crate) fn scratch(&self) -> Result<Box<dyn IoBackend>> {
        self.file.scratch_if_needed(self.scratch_dir.as_deref())
    }
}
