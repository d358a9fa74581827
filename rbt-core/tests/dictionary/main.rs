//! The dictionary, through its public API.
#![allow(clippy::unwrap_used, clippy::panic)]

mod bounds;
mod compact;
mod crash;
mod damage;
mod format;
mod model;
mod sampling;
mod setup;
