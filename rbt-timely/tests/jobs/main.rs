//! Jobs on threads and on processes, beside an in-memory model.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod crashes;
mod failures;
mod inputs;
mod pressure;
mod processes;
mod refusals;
mod results;
mod setup;
mod sorting;
mod workload;
