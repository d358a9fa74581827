//! Reading a version: lookups, scans and samples. Reads change nothing, and any number of threads
//! can run them. They report what they have wasted, so that the writer can end it.

mod long_keys;
mod lookup;
mod merged;
mod path;
mod prefetch;
mod respelling;
mod sampling;
mod scan;

pub(crate) use long_keys::{LongKeys, stored_key};
pub(crate) use lookup::{Hit, Lookup};
pub(crate) use path::stretch;
pub(crate) use prefetch::Prefetch;
pub(crate) use respelling::Respelling;
pub use sampling::{Estimate, Quantiles};
pub(crate) use sampling::{Stratum, priority_of_rank};
pub(crate) use scan::Scan;

use crate::{
    Result,
    dict::message::Effects,
    io::{Disk, Span},
};

/// Lets a fold read large values, and has no other effect.
pub(super) struct ReadOnly<'a>(pub &'a Disk);

impl Effects for ReadOnly<'_> {
    fn read_large(&mut self, span: Span) -> Result<Vec<u8>> {
        self.0.read_large(span)
    }
}
