//! The random buffer tree as a batched, durable, ordered dictionary for data larger than memory.
//!
//! ```
//! use rbt_core::{MemoryBackend, Options, Tree};
//!
//! // `rbt_io::open` gives a backend over a file.
//! let mut tree = Tree::<String, u64>::open(MemoryBackend::new(), Options::default())?;
//! tree.insert("a", &1)?;
//! tree.delete("b")?;
//! assert_eq!(tree.get("a")?, Some(1));
//! tree.commit()?;
//! # Ok::<(), rbt_core::Error>(())
//! ```
//!
//! The structure is that of *The Random Buffer Tree: A Randomized Technique for I/O-efficient
//! Algorithms* by Saju Jude Dominic and G. Sajith. `rbt-pq` offers the same tree as a priority
//! queue and a sorter, `rbt-io` has the backends, and `rbt-adapt` the self-adjusting schemes.

mod backend;
mod budget;
mod codec;
mod dict;
mod disk;
mod error;
pub mod merge;
mod message;
mod options;
mod pool;
mod process;
mod queue;
mod record;
mod run;
mod scheme;
mod stats;
mod store;
mod sync;
mod tree;

pub use backend::{Batch, Direction, IoBackend, MemoryBackend, Progress, ReadAt};
pub use budget::Budget;
#[cfg(feature = "serde")]
pub use codec::Serde;
#[cfg(feature = "derive")]
#[doc(hidden)]
pub use codec::derived;
pub use codec::{Boxable, Codec, EncodeAs, Encoded, Key, Plain, PrefixOf};
pub use dict::{
    Answer, Answers, Entries, Estimate, Kind, NodeInfo, Quantiles, Reader, Snapshot, Store,
    StoreInfo, StoreSnapshot, Ticket, Tree, TreeInfo, Verified,
};
pub use error::{CodecError, Error, Fault, Part, Result};
pub use options::Options;
#[cfg(feature = "derive")]
pub use rbt_derive::{Codec, Key};
pub use scheme::{Access, PriorityScheme, Uniform};
pub use stats::Stats;

/// For `rbt-pq` alone, which pins this crate's exact version. Not part of the API.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "fuzzing")]
    pub use crate::dict::fuzz;
    pub use crate::{
        // The traits without the derives of the same names.
        codec::{Codec, Key, decode_entry, decode_entry_over},
        dict::DurableQueue,
        pool::{Promise, Task, Workers},
        queue::{RawQueue, Records, ScratchQueue},
    };
}
