//! `rbt compact` and `rbt verify`.

use std::{fs::File, path::Path};

use anyhow::{Context, Result, bail, ensure};
use rbt_core::{IoBackend, Options, Stats};
use rbt_io::{FileBackend, OpenOptions, Replacement};

use super::{CompactArgs, StoreFile, about, memory, tree_options};
use crate::{
    args::Common,
    output::{self, Target},
    progress::Progress,
    terminal,
};

pub fn compact(args: &CompactArgs, common: &Common) -> Result<Stats> {
    let (path, output) = (&*args.store, args.output.as_deref());
    let copy = output.filter(|output| !same_file::is_same_file(path, output).unwrap_or(false));
    // In place it takes the writer's lock, or a reader could go on with the old file unawares.
    let source = common.file_options().read_only(copy.is_some());
    let store = StoreFile::existing(path, source, memory(common)?)?;
    store.chosen(common)?;
    let savepoints = store.whole.savepoints();
    ensure!(
        copy.is_some() || savepoints.is_empty(),
        "{}: compacting would drop the savepoints {savepoints:?}; -o writes a copy without them",
        path.display()
    );
    let compress = (args.compress || args.no_compress).then_some(args.compress);
    let mut job =
        Compaction { store, path, common, compress, _spinner: Progress::spinner("compacting") };
    match copy {
        Some(copy) => job.copy_to(copy),
        None => job.replace().map_err(|error| match output::is_refusal(&error) {
            true => error.context("the store cannot be replaced where it is; write a copy with -o"),
            false => error,
        }),
    }
}

struct Compaction<'a> {
    store: StoreFile,
    path: &'a Path,
    common: &'a Common,
    compress: Option<bool>,
    _spinner: Progress,
}

impl Compaction<'_> {
    /// Only a rename will do: a crash while the store was written over would leave no store.
    fn replace(mut self) -> Result<Stats> {
        let replacement = Replacement::new(self.path)?;
        let (stats, keeps_access) = (self.fill(&replacement)?, replacement.keeps_access());
        let _store = keep_locked(self.store, &replacement)?;
        output::rename(self.path, replacement, true)?;
        warn_unless(keeps_access, self.path);
        Ok(stats)
    }

    fn copy_to(&mut self, copy: &Path) -> Result<Stats> {
        // Nobody may be using a file that is about to be replaced.
        let lock = || about(copy, OpenOptions::default().create(false).open_file(copy));
        let lock = copy.exists().then(lock).transpose()?;
        let target = Target::new(copy, Replacement::for_copy(self.path, copy))?;
        let Some(replacement) = target.replacement() else {
            let staged = tempfile::tempfile().context("cannot make a scratch file; set TMPDIR")?;
            let stats = self.write(FileBackend::new(staged.try_clone()?)?, &staged)?;
            // A lock on Windows would keep out these writes too.
            let _lock = lock.filter(|_| !cfg!(windows));
            return Target::finish_by_copy(copy, &staged, true).map(|()| stats);
        };
        let (stats, keeps_access) = (self.fill(replacement)?, replacement.keeps_access());
        let _lock = keep_locked(lock, replacement)?;
        target.finish(true)?;
        warn_unless(keeps_access, copy);
        Ok(stats)
    }

    fn fill(&mut self, replacement: &Replacement) -> Result<Stats> {
        self.write(replacement.backend(self.common.file_options())?, replacement.file())
    }

    fn write(&mut self, backend: impl IoBackend + 'static, file: &File) -> Result<Stats> {
        let options = tree_options(self.common.seed, self.common.scheme);
        let options = self.compress.into_iter().fold(options, Options::compress);
        about(self.path, self.store.whole.compact(backend, options))?;
        let mut stats = self.store.stats(self.common.tree_name());
        stats.bytes_stored = file.metadata()?.len();
        stats.bytes_written += stats.bytes_stored;
        Ok(stats)
    }
}

/// The old file stays locked until it has been replaced. Windows may refuse to replace an open
/// file, so there it is closed, once only the rename is left to do.
fn keep_locked<T>(holder: T, replacement: &Replacement) -> Result<Option<T>> {
    if cfg!(windows) {
        replacement.file().sync_all().context("cannot sync the compacted store")?;
        return Ok(None);
    }
    Ok(Some(holder))
}

fn warn_unless(keeps_access: bool, path: &Path) {
    if !keeps_access {
        terminal::warn(format_args!(
            "{}: the store's owner, group or attributes could not all be kept, so some users may \
             have lost access; see `ls -l`",
            path.display()
        ));
    }
}

pub fn verify(path: &Path, common: &Common) -> Result<Stats> {
    let store = StoreFile::read(path, common, memory(common)?)?;
    store.chosen(common)?;
    let spinner = Progress::spinner("verifying");
    let verified = about(path, store.whole.verify())?;
    drop(spinner);
    if let Some(offset) = verified.damaged_header_copy {
        bail!(
            "{}: damaged header copy at byte {offset}; the other copy and all the data are sound, \
             and the next commit or `rbt compact` mends it",
            path.display()
        );
    }
    let stats = store.stats(common.tree_name());
    let line = format!(
        "ok: nodes {}, messages {}, bytes {}\n",
        verified.nodes, verified.messages, stats.bytes_stored
    );
    output::print(line.as_bytes()).map(|()| stats)
}
