//! Why a job has stopped.

use std::{fmt, io, path::PathBuf};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a job has stopped. Its `Display` gives the cause and, where there is one, the remedy.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The store of a worker in this process has failed.
    Store(rbt_core::Error),
    /// A worker in this process cannot read or create its store.
    #[non_exhaustive]
    Open {
        /// The store's file.
        path: PathBuf,
        /// What is wrong with it.
        source: rbt_core::Error,
    },
    /// The job was begun with another number of workers. Nothing was changed.
    #[non_exhaustive]
    WorkerCount {
        /// A store that says so, on its worker's machine.
        path: PathBuf,
        /// The number that it was begun with.
        stored: usize,
        /// The number in this run.
        requested: usize,
    },
    /// Other workers have committed epochs, and this one has no store. Nothing was changed.
    #[non_exhaustive]
    MissingFolder {
        /// The worker's index.
        worker: usize,
        /// Where its store should be, on its machine.
        path: PathBuf,
    },
    /// A folder holds what belongs to another job or worker. Nothing was changed.
    #[non_exhaustive]
    ForeignFolder {
        /// The index of the worker that was given the folder.
        worker: usize,
        /// The file that does not belong there, on that worker's machine.
        path: PathBuf,
        /// What that file is.
        found: String,
    },
    /// A store is an old copy: the others no longer have its last epoch. Nothing was changed.
    #[non_exhaustive]
    StaleFolder {
        /// The worker's index.
        worker: usize,
        /// Its store, on its machine.
        path: PathBuf,
    },
    /// The options or Timely's flags are invalid, or differ between processes. Nothing was changed.
    #[non_exhaustive]
    Config {
        /// What is wrong with them.
        problem: String,
    },
    /// A process could not be reached, or its connection was lost.
    #[non_exhaustive]
    Network {
        /// That process's index.
        process: usize,
        /// Its address.
        address: String,
        /// What the system said.
        source: io::Error,
    },
    /// A worker has stopped the job. Its own process got the error in full.
    #[non_exhaustive]
    Worker {
        /// The worker's index.
        worker: usize,
        /// The text of its error.
        reason: String,
    },
    /// The workers did not make the same calls to their [`Job`](crate::Job) in the same order.
    #[non_exhaustive]
    OutOfStep {
        /// A worker that did something other than worker 0.
        worker: usize,
    },
    /// An epoch cannot end, because the handle of one of Timely's inputs has outlived the closure
    /// that built it.
    OpenInput,
    /// An error of the program's own, from a source, a sink or the worker's function.
    Program(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Wraps an error or a message of the program's own.
    pub fn program(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Program(error.into())
    }

    pub(crate) fn config(problem: impl Into<String>) -> Self {
        Self::Config { problem: problem.into() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Store(error) => error.fmt(f),
            Self::Open { path, source } => write!(f, "{}: {source}", path.display()),
            Self::WorkerCount { path, stored, requested } => write!(
                f,
                "the number of workers is {requested}, but {} was written with {stored}; \
                 start with {stored} in all, or in new folders",
                path.display()
            ),
            Self::MissingFolder { worker, path } => write!(
                f,
                "{}, the store of worker {worker}, is missing; put it back, or start all workers \
                 in new folders",
                path.display()
            ),
            Self::ForeignFolder { worker, path, found } => write!(
                f,
                "worker {worker} has a foreign folder: {} is {found}; give it its own folder",
                path.display()
            ),
            Self::StaleFolder { worker, path } => write!(
                f,
                "{}, the store of worker {worker}, is older than the others; use its newest copy, \
                 or copies of all stores that were made together",
                path.display()
            ),
            Self::Config { problem } => f.write_str(problem),
            Self::Network { process, address, source } => {
                write!(f, "no connection to process {process} at {address}: {source}")
            }
            Self::Worker { worker, reason } => write!(f, "worker {worker} has stopped: {reason}"),
            Self::OutOfStep { worker } => write!(
                f,
                "workers 0 and {worker} are out of step; all must call `run_epoch` and `gather` \
                 in the same order"
            ),
            Self::OpenInput => f.write_str(
                "the epoch cannot end while an `InputHandle` or an unordered input is open; feed \
                 and drop it within the closure of `run_epoch`, or use `Epoch::source`",
            ),
            Self::Program(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Error {
    /// Each cause is in the text already, so the chain goes on from what caused that.
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Store(error) | Self::Open { source: error, .. } => error.source(),
            Self::Program(error) => error.source(),
            _ => None,
        }
    }
}

impl From<rbt_core::Error> for Error {
    fn from(error: rbt_core::Error) -> Self {
        Self::Store(error)
    }
}

impl From<rbt_core::CodecError> for Error {
    fn from(error: rbt_core::CodecError) -> Self {
        Self::Store(error.into())
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::program(error)
    }
}
