//! The commands that work on a store.

mod apply;
mod args;
mod figures;
mod file;
mod inspect;
mod load;
mod maintain;
mod notation;
mod open;
mod read;
mod request;
mod svg;

use std::path::Path;

use anyhow::{Context, Result, anyhow};
pub use apply::apply;
pub use args::{ApplyArgs, CompactArgs, LoadArgs, ScanArgs};
use file::StoreFile;
pub use inspect::inspect;
pub use load::load;
pub use maintain::{compact, verify};
use open::Store;
use rbt_adapt::{Bitner, Decay, Seidel};
use rbt_core::{Error, Options, Uniform};
pub use read::{get, quantiles, sample, scan};
#[cfg(any(test, fuzzing))]
pub use {notation::Notation, request::Request};

use crate::{
    args::{Common, Scheme},
    budget,
};

fn memory(common: &Common) -> Result<usize> {
    budget::resolve(common.memory, 1)
}

fn tree_options(seed: Option<u64>, scheme: Option<Scheme>) -> Options {
    let options = seed.into_iter().fold(Options::default(), Options::seed);
    match scheme {
        None => options,
        Some(Scheme::Uniform) => options.scheme(Uniform),
        Some(Scheme::Seidel) => options.scheme(Seidel),
        Some(Scheme::Bitner) => options.scheme(Bitner::default()),
        Some(Scheme::Decay) => options.scheme(Decay::default()),
    }
}

/// Names the store in an error.
fn about<T, E: Into<anyhow::Error>>(path: &Path, result: Result<T, E>) -> Result<T> {
    let reword = |error: anyhow::Error| match error.downcast_ref() {
        Some(Error::WrongMerge { tree, stored: Some(operator), requested: None, .. }) => anyhow!(
            "the tree `{tree}` merges by `{operator}`, so only the program that has that operator \
             can read it; `verify` and `inspect` work without"
        ),
        _ => error,
    };
    result.map_err(|error| reword(error.into())).with_context(|| path.display().to_string())
}
