//! The dictionary, through its public API.
#![allow(clippy::unwrap_used, clippy::panic)]

mod bounds;
mod compact;
mod costs;
mod crash;
mod damage;
mod failed_merges;
mod format;
mod full_disk;
mod long_keys;
mod merge_costs;
mod merges;
mod mixes;
mod model;
mod ranges;
mod read_only;
mod sampling;
mod setup;
mod sharing;
mod space;
mod upgrade;
