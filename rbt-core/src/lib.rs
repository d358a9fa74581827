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

// Each uses only those before it.
mod base;

mod codec;

mod memory;

mod io;

mod sched;

mod keys;

mod tree;

mod scheme;

mod options;

mod scratch;

mod dict;

mod store;

mod api;

pub use api::{Answer, Answers, Entries, Reader, Snapshot, Store, StoreSnapshot, Ticket, Tree};
pub use base::{
    error::{CodecError, Error, Fault, Part, Result},
    kind::Kind,
    stats::Stats,
};
#[cfg(feature = "serde")]
pub use codec::Serde;
#[cfg(feature = "derive")]
#[doc(hidden)]
pub use codec::derived;
pub use codec::{Boxable, Codec, EncodeAs, Encoded, Key, Plain, PrefixOf};
pub use dict::{
    merge,
    read::{Estimate, Quantiles},
};
pub use io::{Batch, Direction, IoBackend, MemoryBackend, Progress, ReadAt};
pub use memory::Budget;
pub use options::Options;
#[cfg(feature = "derive")]
pub use rbt_derive::{Codec, Key};
pub use scheme::{Access, PriorityScheme, Uniform};
pub use store::{NodeInfo, StoreInfo, TreeInfo, Verified};

/// For `rbt-pq` alone, which pins this crate's exact version. Not part of the API.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "fuzzing")]
    pub use crate::api::fuzz;
    pub use crate::{
        api::DurableQueue,
        // The traits without the derives of the same names.
        codec::{Codec, Key, decode_entry, decode_entry_over},
        sched::{JobKind, Promise, Workers},
        scratch::{RawQueue, Records, ScratchQueue},
    };
}
