//! The random buffer tree.

mod backend;
mod codec;
mod error;
mod options;
mod queue;
mod record;
mod scheme;
mod stats;
mod store;
mod tree;

pub use backend::{Batch, Direction, IoBackend, MemoryBackend, Progress};
#[cfg(feature = "serde")]
pub use codec::Serde;
pub use codec::{Codec, EncodeAs, Encoded, Key, Plain};
pub use error::{CodecError, Error, Fault, Part, Result};
pub use options::Options;
pub use scheme::{Access, PriorityScheme};
pub use stats::Stats;

/// For `rbt-pq` alone, which pins this crate's exact version. Not part of the API.
#[doc(hidden)]
pub mod internal {
    pub use crate::queue::RawQueue;
}
