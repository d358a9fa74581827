//! What a process is told about its job, and how its memory is divided.

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use rbt_core::Budget;

use crate::{Error, Result, network::Layout, pace::WINDOW};

const MIN_MEMORY: usize = 1 << 20;
const MAX_NAME: usize = 1024;
/// What each further worker holds outside the stores' budget, much of it in its own heap's holes.
const WORKER_BUFFERS: usize = 3 << 20;
const SMALLEST_NODE: usize = 64 << 10;
/// A tree takes no larger ones under any budget.
const LARGEST_NODE: usize = 32 << 20;

/// The name, folder and memory of a job, as one process has them.
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(crate) name: String,
    pub(crate) folder: PathBuf,
    pub(crate) connect_timeout: Duration,
    memory: usize,
    adjust_store: Arc<dyn Fn(rbt_core::Options) -> rbt_core::Options + Send + Sync>,
}

impl Options {
    /// A job whose workers keep their stores in `folder`, which is created if need be. Processes on
    /// one machine may share it.
    ///
    /// The stores of a job with another `name` are refused. So put in it whatever must not change
    /// between runs, such as the input's name.
    pub fn new(name: impl Into<String>, folder: impl Into<PathBuf>) -> Self {
        Self {
            name: name.into(),
            folder: folder.into(),
            connect_timeout: Duration::from_secs(60),
            memory: 64 << 20,
            adjust_store: Arc::new(|options| options),
        }
    }

    /// The budget in bytes for all the workers of this process: their stores, the network's buffers,
    /// and the records on their way. The default is 64 MiB and the minimum 1 MiB.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.memory = bytes;
        self
    }

    /// Changes how each store is opened, as by `|store| store.compress(true)`. Its budget stays that
    /// of the process. It has `threads(1)` to begin with, which leaves the cores to the workers.
    pub fn store(
        mut self,
        adjust: impl Fn(rbt_core::Options) -> rbt_core::Options + Send + Sync + 'static,
    ) -> Self {
        self.adjust_store = Arc::new(adjust);
        self
    }

    /// How long to wait for the other processes to start. The default is a minute.
    pub fn connect_timeout(mut self, timeout: Duration) -> Self {
        self.connect_timeout = timeout;
        self
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if self.memory < MIN_MEMORY {
            let problem = format!("a budget of {} bytes is too small; give 1 MiB", self.memory);
            return Err(Error::config(problem));
        }
        if self.name.len() > MAX_NAME {
            return Err(Error::config(format!("a job's name may have {MAX_NAME} bytes at most")));
        }
        Ok(())
    }

    /// The options of all stores of a process, under one new budget. An eighth is kept back for
    /// records on their way, and more for buffers as far as that leaves the stores half.
    pub(crate) fn stores(&self, layout: Layout) -> rbt_core::Options {
        let workers = layout.own_workers().len();
        let buffers = layout.buffer_bytes().saturating_add((workers - 1) * WORKER_BUFFERS);
        let bytes = (self.memory / 8 * 7).saturating_sub(buffers).max(self.memory / 2);
        let mut options = rbt_core::Options::default().threads(1);
        // A tree that is at work cannot be asked for memory, so each gets the nodes of its share.
        if workers > 1 && bytes / workers / 4 < LARGEST_NODE {
            options = options.node_size((bytes / workers / 4).max(SMALLEST_NODE));
        }
        (self.adjust_store)(options).budget(&Budget::new(bytes))
    }

    /// The bytes in a batch. If all workers send their whole windows to this process, that takes
    /// 1/32 of its budget, so they can grow fourfold on their way.
    pub(crate) fn batch_bytes(&self, peers: usize) -> usize {
        (self.memory / 32 / WINDOW / peers).clamp(1 << 10, 256 << 10)
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("name", &self.name)
            .field("folder", &self.folder)
            .field("memory", &self.memory)
            .field("connect_timeout", &self.connect_timeout)
            .finish_non_exhaustive()
    }
}
