//! The dictionary's public face: the parts above, with types.

mod answers;
mod entries;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzz;
mod handle;
#[cfg(test)]
mod interleavings;
mod keys;
mod queue;
mod retype;
mod sampling;
mod snapshot;
mod store;
mod tree;
mod whole;

pub use answers::{Answer, Answers, Ticket};
pub use entries::Entries;
pub use queue::DurableQueue;
pub use snapshot::{Reader, Snapshot, StoreSnapshot};
pub use store::Store;
pub use tree::Tree;
