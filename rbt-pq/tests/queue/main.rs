//! The queue and the sorter, through their public API.
#![allow(clippy::unwrap_used, clippy::panic)]

mod bounds;
mod combining;
mod failures;
mod long_keys;
mod mixes;
mod model;
mod orders;
mod sharing;
mod types;

/// The count in the environment variable `name`, for longer runs.
fn effort(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |count| count.parse().unwrap())
}
