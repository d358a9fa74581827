//! The queue and the sorter, through their public API.
#![allow(clippy::unwrap_used, clippy::panic)]

mod bounds;
mod combining;
mod failures;
mod mixes;
mod model;
mod orders;
mod sharing;
mod types;
