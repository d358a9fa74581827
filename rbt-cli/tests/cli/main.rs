//! The `rbt` binary, run as a user runs it.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used, clippy::panic)]

mod conditions;
mod files;
mod hints;
mod long_columns;
mod memory;
mod replacing;
mod shell;
mod sort;
mod sort_flags;
mod sort_orders;
mod store;
mod tables;
mod terminal;
mod trees;

/// The count in the environment variable `name`, for longer runs.
fn effort(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |count| count.parse().unwrap())
}
