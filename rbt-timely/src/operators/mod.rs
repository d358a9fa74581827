//! The operators of an epoch. Each is one or more stages: records are sent to a worker, put in a
//! tree there, and emitted from it in batches.

mod aggregate;
mod distinct;
mod ends;
mod exchange;
mod lookup;
mod sort;
mod stage;

use std::iter;

use rbt_core::{Codec, Key, Tree};

use crate::Result;

/// The entries in key order. Their space is freed as they go.
fn drain<K: Key, V: Codec>(mut tree: Tree<K, V>) -> impl Iterator<Item = Result<(K, V)>> {
    iter::from_fn(move || tree.pop_min().map_err(Into::into).transpose())
}

/// Answers all searches, and gives what `select` makes of each key and value.
fn answers<K: Key, V: Codec, D>(
    mut tree: Tree<K, V>,
    select: impl Fn(K, Option<V>) -> Option<D>,
) -> Result<impl Iterator<Item = Result<D>>> {
    tree.flush()?;
    Ok(iter::from_fn(move || {
        tree.answers().find_map(|answer| match answer {
            Ok(answer) => select(answer.key, answer.value).map(Ok),
            Err(error) => Some(Err(error.into())),
        })
    }))
}
