//! The sockets that Timely is given. Timely panics when a connection breaks, and trusts all
//! processes to have the same flags. Here both become errors.

mod connect;
mod link;

use std::{
    any::Any,
    io,
    ops::Range,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use timely::{
    CommunicationConfig as Config,
    communication::{
        AllocatorBuilder, Hooks,
        allocator::{ProcessBuilder, zero_copy::initialize::initialize_networking_from_sockets},
    },
};

use self::link::Link;
use crate::{Error, Result};

/// Where a process stands among the others.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    process: usize,
    processes: usize,
    threads: usize,
}

impl Layout {
    pub fn of(config: &Config) -> Result<Self> {
        let (process, processes, threads) = match config {
            Config::Thread => (0, 1, 1),
            Config::Process(threads) | Config::ProcessBinary(threads) => (0, 1, *threads),
            Config::Cluster { process, addresses, threads, .. } => {
                (*process, addresses.len(), *threads)
            }
        };
        if threads == 0 {
            return Err(Error::config("a process needs at least one worker"));
        }
        if process >= processes {
            let problem = format!("there is no process {process} among {processes}; count from 0");
            return Err(Error::config(problem));
        }
        Ok(Self { process, processes, threads })
    }

    pub fn workers(self) -> usize {
        self.processes * self.threads
    }

    /// For each other process, Timely has two buffers of 1 MiB to receive, and two for each worker
    /// to send.
    pub fn buffer_bytes(self) -> usize {
        (self.processes - 1).saturating_mul(self.threads + 1).saturating_mul(2 << 20)
    }

    pub fn own_workers(self) -> Range<usize> {
        self.process * self.threads..(self.process + 1) * self.threads
    }
}

/// What the connections of a process report to its workers.
#[derive(Default)]
pub(crate) struct Network {
    bytes_sent: AtomicU64,
    /// The first connection that broke: its process and address, and how.
    loss: OnceLock<(usize, String, io::Error)>,
}

/// An allocator for each worker, and what joins Timely's network threads when it is dropped.
type Started = (Vec<AllocatorBuilder>, Box<dyn Any + Send>);

impl Network {
    pub fn start(self: &Arc<Self>, config: Config, timeout: Duration) -> Result<Started> {
        let layout @ Layout { process, threads, .. } = Layout::of(&config)?;
        let mut hooks = Hooks::default();
        // Timely would keep every buffer of 1 MiB that it has ever needed.
        hooks.refill.limit = Some(1);
        let Config::Cluster { addresses, zerocopy, report, .. } = config else {
            return config.try_build_with(hooks).map_err(Error::config);
        };
        let sockets = connect::to_all(layout, &addresses, timeout)?;
        if report {
            eprintln!("process {process} is connected to all others");
        }
        let link = |(peer, socket): (usize, Option<_>)| {
            Some(Link::new(socket?, (peer, addresses[peer].clone()), self.clone()))
        };
        let links = sockets.into_iter().enumerate().map(link).collect();
        let local = match zerocopy {
            true => ProcessBuilder::new_bytes_vector(threads, hooks.refill.clone(), None),
            false => ProcessBuilder::new_typed_vector(threads, hooks.refill.clone(), None),
        };
        let (builders, guard) =
            initialize_networking_from_sockets(local, links, process, threads, hooks)
                .map_err(|source| failure(process, &addresses[process], source))?;
        Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
    }

    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent.load(Relaxed)
    }

    pub fn loss(&self) -> Option<Error> {
        let (process, address, cause) = self.loss.get()?;
        Some(failure(*process, address, io::Error::new(cause.kind(), cause.to_string())))
    }
}

fn failure(process: usize, address: &str, source: io::Error) -> Error {
    Error::Network { process, address: address.into(), source }
}
