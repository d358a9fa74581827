//! What every layer uses: errors, counters, locks, forks, and numbers as bytes.

pub(crate) mod error;
pub(crate) mod kind;
pub(crate) mod process;
pub(crate) mod stats;
pub(crate) mod sync;
pub(crate) mod wire;
