//! `rbt compact` and `rbt verify`.

use std::path::Path;

use anyhow::{Result, bail};
use rbt_core::{Error, Options, Stats};
use rbt_io::{OpenOptions, Replacement};

use super::{Store, about, memory, tree_options};
use crate::{args::Common, output, progress::Progress};

pub fn compact(path: &Path, output: Option<&Path>, common: &Common) -> Result<Stats> {
    let target = output.filter(|output| !same_file::is_same_file(path, output).unwrap_or(false));
    // In place it takes the writer's lock, or a reader could go on with the old file unawares.
    let source = common.file_options().read_only(target.is_some()).create(false);
    let mut store = Store::open(path, source, |info| match info {
        Some(_) => Ok(Options::default().memory(memory(common)?)),
        None => about(path, Err(Error::NotAStore)),
    })?;
    // Nobody may be using a file that is about to be replaced.
    let lock = |target| about(target, OpenOptions::default().create(false).open_file(target));
    let _lock = target.filter(|target| target.exists()).map(lock).transpose()?;

    let replacement = Replacement::new(target.unwrap_or(path))?;
    let (backend, _spinner) =
        (replacement.backend(common.file_options())?, Progress::spinner("compacting"));
    about(path, store.tree.compact_with(backend, tree_options(common.seed, common.scheme)))?;
    let mut stats = store.tree.stats();
    stats.bytes_stored = replacement.file().metadata()?.len();
    stats.bytes_written += stats.bytes_stored;
    replacement.finish()?;
    Ok(stats)
}

pub fn verify(path: &Path, common: &Common) -> Result<Stats> {
    let mut store = Store::read(path, common)?;
    let spinner = Progress::spinner("verifying");
    let verified = about(path, store.tree.verify())?;
    drop(spinner);
    if let Some(offset) = verified.damaged_header_copy {
        bail!(
            "{}: damaged header copy at byte {offset}; the other copy and all the data are sound, \
             and the next commit or `rbt compact` mends it",
            path.display()
        );
    }
    let stats = store.tree.stats();
    let line = format!(
        "ok: nodes {}, messages {}, bytes {}\n",
        verified.nodes, verified.messages, stats.bytes_stored
    );
    output::print(line.as_bytes()).map(|()| stats)
}
