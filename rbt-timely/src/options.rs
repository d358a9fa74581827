//! What a process is told about its job, and how its memory is divided.

use std::{path::PathBuf, time::Duration};

use rbt_core::Budget;

use crate::{Error, Result, pace::WINDOW};

const MIN_MEMORY: usize = 1 << 20;
const MAX_NAME: usize = 1024;

/// The name, folder and memory of a job, as one process has them.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) name: String,
    pub(crate) folder: PathBuf,
    pub(crate) connect_timeout: Duration,
    memory: usize,
    store: rbt_core::Options,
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
            store: rbt_core::Options::default().threads(1),
        }
    }

    /// The budget in bytes for all the workers of this process: their stores, the network's buffers,
    /// and the records on their way. The default is 64 MiB and the minimum 1 MiB.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.memory = bytes;
        self
    }

    /// How to open each store, but for its [memory](Self::memory). The default is `threads(1)`,
    /// which leaves the cores to Timely's workers.
    pub fn store(mut self, options: rbt_core::Options) -> Self {
        self.store = options;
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
    /// records on their way, and `buffers` for the network, as far as that leaves them half.
    pub(crate) fn stores(&self, buffers: usize) -> rbt_core::Options {
        let bytes = (self.memory / 8 * 7).saturating_sub(buffers).max(self.memory / 2);
        self.store.clone().budget(&Budget::new(bytes))
    }

    /// The bytes in a batch. If all workers send their whole windows to this process, that takes
    /// 1/32 of its budget, so they can grow fourfold on their way.
    pub(crate) fn batch_bytes(&self, peers: usize) -> usize {
        (self.memory / 32 / WINDOW / peers).clamp(1 << 10, 256 << 10)
    }
}
