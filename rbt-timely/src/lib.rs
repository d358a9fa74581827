//! [Timely Dataflow](timely) with a store in each worker, for state that outgrows one machine.
//!
//! ```
//! use rbt_core::merge::Sum;
//! use rbt_timely::{Options, execute, timely::Config};
//!
//! # let folder = tempfile::tempdir()?;
//! let options = Options::new("word count", folder.path());
//! let counts = execute(Config::process(2), options, |job| {
//!     // After a crash, this goes on from the last epoch that every worker committed.
//!     if job.next_epoch() == 0 {
//!         let text = ["to be or", "not to be"][job.index()];
//!         job.run_epoch(|epoch| {
//!             let words = epoch.source(text.split(' ').map(|word| Ok((word.to_string(), 1u64))));
//!             epoch.aggregate("counts", Sum, words);
//!         })?;
//!     }
//!     Ok(job.store().tree::<String, u64>("counts")?.get("be")?)
//! })?;
//! // One of the workers owns the key.
//! assert_eq!(counts.into_iter().flatten().collect::<Vec<_>>(), [2]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Job`] is a series of epochs. Each [`Epoch`] is a dataflow that runs to its end on all workers
//! and is then committed by all. Timely's own operators mix freely with those of an epoch.

mod checkpoint;
mod control;
mod epoch;
mod error;
mod execute;
mod job;
mod network;
mod operators;
mod options;
mod pace;
mod stall;

pub use epoch::{Epoch, Stream};
pub use error::{Error, Result};
pub use execute::execute;
pub use job::Job;
pub use options::Options;
/// The release of Timely that this crate is built on.
pub use timely;
