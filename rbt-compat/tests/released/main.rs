//! Programs written against release 0.1.0, which use every public item that it had.
//!
//! They are frozen: if one no longer compiles or passes, a user's program has broken too.
#![cfg(target_os = "linux")]
#![allow(deprecated, clippy::all, clippy::unwrap_used, clippy::panic, reason = "frozen")]

mod backends;
mod codecs;
mod dictionary;
mod errors;
mod own_backend;
mod queue;
mod schemes;
mod traits;

/// A permutation that looks random.
fn scatter(number: u64) -> u64 {
    number.wrapping_mul(0x9E37_79B9_7F4A_7C15)
}
