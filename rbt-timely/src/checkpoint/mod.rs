//! Checkpoints. Each worker has a store, in which savepoint N is the state after N epochs.
//!
//! 1. At the end of an epoch each worker makes the next savepoint, and says so.
//! 2. When it has heard that from all, it removes the one before.
//! 3. At a start each reports what it has. All go back to the newest savepoint that all have.

mod report;
mod verdict;

use std::{fs, path::PathBuf};

use rbt_core::Store;
use rbt_io::{OpenOptions, Replacement};
pub(crate) use report::Report;
pub(crate) use verdict::{Start, decide};

use crate::{Error, Options, Result};

/// The tree whose one entry is an `Identity`. Its number stands for the routing hash too.
pub(crate) const IDENTITY_TREE: &str = "rbt-timely identity 1";
const SAVEPOINT_PREFIX: &str = "rbt-timely epoch ";
/// A smaller store keeps an old savepoint's blocks for one more epoch, and so halves its syncs.
const WORTH_A_COMMIT: u64 = 64 << 20;

/// The job's name and random number, the worker's index, and the number of workers.
type Identity = (String, u64, usize, usize);

fn path_of(options: &Options, worker: usize) -> PathBuf {
    options.folder.join(format!("worker-{worker}.rbt"))
}

fn worker_of(file_name: &str) -> Option<usize> {
    file_name.strip_prefix("worker-")?.strip_suffix(".rbt")?.parse().ok()
}

fn savepoint_name(epochs: u64) -> String {
    format!("{SAVEPOINT_PREFIX}{epochs}")
}

fn savepoints(store: &Store) -> Vec<u64> {
    let number = |name: &String| name.strip_prefix(SAVEPOINT_PREFIX)?.parse().ok();
    store.savepoints().iter().filter_map(number).collect()
}

/// A worker's store as all have agreed on it, and the number of epochs in it.
pub(crate) fn open(
    options: &Options,
    stores: &rbt_core::Options,
    (index, peers): (usize, usize),
    start: Start,
) -> Result<(Store, u64)> {
    let (path, file) = (path_of(options, index), OpenOptions::default().create(false));
    let open = || match start {
        Start::Resume { epochs } => {
            let store = Store::open(file.open(&path)?, stores.clone())?;
            store.rollback_to(&savepoint_name(epochs))?;
            keep_only(&store, epochs).map(|()| (store, epochs))
        }
        Start::New { job } => {
            fs::create_dir_all(&options.folder)
                .map_err(|error| rbt_core::Error::io("create its folder", error))?;
            // So that no crash leaves a file that does not say whose it is.
            let replacement = Replacement::new(&path)?;
            let store = Store::open(replacement.backend(file)?, stores.clone())?;
            let identity = (options.name.clone(), job, index, peers);
            store.tree::<u8, Identity>(IDENTITY_TREE)?.insert(&0, &identity)?;
            save(&store, 0)?;
            replacement.finish().map(|()| (store, 0))
        }
    };
    open().map_err(|source| Error::Open { path, source })
}

pub(crate) fn save(store: &Store, epochs: u64) -> rbt_core::Result<()> {
    store.savepoint(&savepoint_name(epochs))
}

/// Removes the savepoint before that of `epochs`. Its space is free only from the next commit on.
pub(crate) fn forget_previous(store: &Store, epochs: u64) -> rbt_core::Result<()> {
    store.remove_savepoint(&savepoint_name(epochs - 1))?;
    if store.stats().bytes_stored > WORTH_A_COMMIT { store.commit() } else { Ok(()) }
}

/// Removes all other savepoints, and commits that.
pub(crate) fn keep_only(store: &Store, epochs: u64) -> rbt_core::Result<()> {
    let mut others = savepoints(store).into_iter().filter(|other| *other != epochs);
    others.try_for_each(|other| store.remove_savepoint(&savepoint_name(other)))?;
    store.commit()
}
