//! Programs written against the second release, which use every public item that it added, and
//! stores that it wrote.
//!
//! They are frozen: if one no longer compiles or passes, a user's program has broken too.
#![cfg(target_os = "linux")]
#![allow(deprecated, clippy::all, clippy::unwrap_used, clippy::panic, reason = "frozen")]

macro_rules! assert_fails {
    ($result:expr, $($pattern:tt)+) => {
        let error: rbt_core::Error = $result.map(drop).unwrap_err();
        assert!(matches!(&error, $($pattern)+), "{error:?}");
    };
}

mod backends;
mod codecs;
mod derived;
mod dictionary;
mod errors;
mod files;
mod history;
mod merges;
mod queue;
mod snapshots;
mod store;
mod traits;

use rbt_core::{MemoryBackend, Options, Result, Store};

/// A permutation that looks random.
fn scatter(number: u64) -> u64 {
    let mixed = number.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
}

fn open(disk: &MemoryBackend) -> Store {
    Store::open(disk.clone(), Options::default()).unwrap()
}

fn new_store() -> Store {
    open(&MemoryBackend::new())
}

fn all<T>(items: impl IntoIterator<Item = Result<T>>) -> Vec<T> {
    items.into_iter().map(Result::unwrap).collect()
}
