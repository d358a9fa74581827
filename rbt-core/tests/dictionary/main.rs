//! The dictionary, through its public API.
#![allow(clippy::unwrap_used, clippy::panic)]

mod bounds;
mod compact;
mod costs;
mod crash;
mod damage;
mod format;
mod full_disk;
mod long_keys;
mod merges;
mod mixes;
mod model;
mod ranges;
mod sampling;
mod setup;
mod sharing;
mod space;
mod upgrade;
