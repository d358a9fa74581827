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
mod waste;

pub(super) use long_keys::{LongKeys, stored_key};
pub(super) use lookup::{Hit, Lookup};
pub(super) use path::stretch;
pub(super) use prefetch::Prefetch;
pub(super) use respelling::Respelling;
pub use sampling::{Estimate, Quantiles};
pub(super) use sampling::{Stratum, priority_of_rank};
pub(super) use scan::Scan;
pub(super) use waste::Waste;

use crate::{Result, disk::Disk, message::Effects, store::Span};

/// Lets a fold read large values, and has no other effect.
pub(super) struct ReadOnly<'a>(pub &'a Disk);

impl Effects for ReadOnly<'_> {
    fn read_large(&mut self, span: Span) -> Result<Vec<u8>> {
        self.0.read_large(span)
    }
}
