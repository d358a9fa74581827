//! Priority schemes under which reads move a record toward the root of an rbt tree, where it is
//! answered from memory.
//!
//! ```
//! use rbt_core::{MemoryBackend, Options, Tree};
//!
//! let options = Options::default().scheme(rbt_adapt::Decay::default());
//! let mut tree = Tree::<u64, u64>::open(MemoryBackend::new(), options)?;
//! tree.insert(&1, &10)?;
//! assert_eq!(tree.get(&1)?, Some(10));
//! # Ok::<(), rbt_core::Error>(())
//! ```
//!
//! | scheme | ranks a record by | suits |
//! |---|---|---|
//! | [`Seidel`] | the highest of one random draw for each read | a fixed hot set, with few writes |
//! | [`Bitner`] | its count of reads, halved now and then | a hot set that moves slowly |
//! | [`Decay`] | its reads, each fading with time | a hot set that moves |

mod bitner;
mod decay;
mod seidel;

pub use bitner::Bitner;
pub use decay::Decay;
pub use seidel::Seidel;
