//! A priority queue and a sorter for more data than fits in memory, on the random buffer tree.
//!
//! ```
//! use rbt_pq::{Options, PriorityQueue};
//!
//! let mut queue = PriorityQueue::<u64, String>::new(Options::default().memory(64 << 20))?;
//! queue.push(20, "later".into())?;
//! queue.push(10, "sooner".into())?;
//! assert_eq!(queue.pop_min()?, Some((10, "sooner".into())));
//! # Ok::<(), rbt_pq::Error>(())
//! ```
//!
//! What exceeds the budget goes to a scratch file that has no name, so it cannot outlive the
//! process. The features `mmap` and `uring` add those backends, `lz4` adds compression, `serde` adds
//! `Serde` values, and `derive` adds `#[derive(Codec, Key)]`.

#[cfg(all(doctest, feature = "derive"))]
mod derive_refusals;
mod options;
mod queue;
mod sorter;

pub use options::Options;
pub use queue::{PopBelow, PriorityQueue};
#[cfg(feature = "serde")]
pub use rbt_core::Serde;
#[doc(inline)]
pub use rbt_core::internal::{Codec, Key};
pub use rbt_core::{
    Batch, Boxable, Budget, CodecError, Direction, EncodeAs, Error, Fault, IoBackend, Kind, Part,
    Plain, Progress, Result, Stats,
};
#[cfg(feature = "derive")]
#[doc(hidden)]
pub use rbt_core::{PrefixOf, derived};
#[cfg(feature = "derive")]
pub use rbt_derive::{QueueCodec as Codec, QueueKey as Key};
pub use rbt_io::{Backend, UnknownBackend};
pub use sorter::{Sorted, Sorter};
