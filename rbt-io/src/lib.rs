//! Storage for rbt: std files, mmap and io_uring behind [`rbt_core::IoBackend`].
//!
//! ```
//! use rbt_core::{Options, Tree};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("seen.rbt");
//! let backend = rbt_io::open(&path, "auto".parse()?)?;
//! let mut tree = Tree::<String, u64>::open(backend, Options::default())?;
//! tree.insert("a", &1)?;
//! tree.commit()?;
//! assert_eq!(tree.stats().backend, "file");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The features `mmap` and `uring` add those backends, on Linux.

mod access;
mod choice;
pub mod conformance;
mod fault;
mod file;
mod held;
#[cfg(has_mmap)]
mod mmap;
mod open;
#[cfg_attr(linux_calls, path = "os/linux.rs")]
#[cfg_attr(not(linux_calls), path = "os/portable.rs")]
mod os;
mod replace;
mod request;
mod scratch;
#[cfg(has_uring)]
mod uring;
mod write_back;

pub use choice::{Backend, UnknownBackend};
pub use fault::{FaultyBackend, Loss};
pub use file::FileBackend;
#[cfg(has_mmap)]
pub use mmap::MmapBackend;
pub use open::{OpenOptions, open};
pub use replace::Replacement;
#[cfg(has_uring)]
pub use uring::UringBackend;
