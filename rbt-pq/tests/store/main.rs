//! Trees and durable queues together in one store.
#![allow(clippy::unwrap_used, clippy::panic)]

mod crash;
mod full_disk;
mod member;
mod model;
mod readers;
mod refusals;
mod setup;
mod waiting;
mod world;
