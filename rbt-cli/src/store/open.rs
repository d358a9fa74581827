//! Opening a store, and leaving it as it was if the command fails.

use std::{
    fs,
    io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem},
    path::{Path, PathBuf},
};

use anyhow::Result;
use clap::ValueEnum;
use rbt_core::{Encoded, Error, IoBackend, Options, Stats, StoreInfo, Tree};
use rbt_io::OpenOptions;

use super::{about, memory, notation::Notation, tree_options};
use crate::{
    args::{Common, Scheme},
    interrupt,
};

/// An open store, whatever its types.
pub struct Store {
    /// Before `tree`, so that it is dropped while the file is still locked.
    newborn: Newborn,
    pub tree: Tree<Encoded, Encoded>,
    /// Absent if the store has only now been created.
    pub info: Option<StoreInfo>,
    path: PathBuf,
    /// Whether there may be work to roll back.
    is_unfinished: bool,
}

/// Removes a store that this run has created, if the run fails before its first commit.
struct Newborn(Option<PathBuf>);

impl Drop for Newborn {
    fn drop(&mut self) {
        drop(self.0.take().map(fs::remove_file));
    }
}

impl Store {
    pub fn read(path: &Path, common: &Common) -> Result<Self> {
        Self::existing(path, common.file_options().read_only(true), memory(common)?)
    }

    pub fn existing(path: &Path, file: OpenOptions, memory: usize) -> Result<Self> {
        let (backend, info) = open_file(path, file.create(false))?;
        about(path, info.as_ref().ok_or(Error::NotAStore))?;
        Self::open(path, backend, info, Options::default().memory(memory), Newborn(None))
    }

    /// Opens or creates a store under the scheme that was asked for, or else its own.
    pub fn write(path: &Path, common: &Common, memory: usize) -> Result<Self> {
        interrupt::defer();
        let is_new = path.symlink_metadata().is_err();
        let (backend, info) = open_file(path, common.file_options())?;
        let newborn = Newborn((is_new && info.is_none()).then(|| path.into()));
        let stored = info.as_ref().and_then(|info| Scheme::from_str(&info.scheme, false).ok());
        let options = tree_options(common.seed, common.scheme.or(stored)).memory(memory);
        let mut store = Self::open(path, backend, info, options, newborn)?;
        store.is_unfinished = true;
        Ok(store)
    }

    /// As `write`, but a store that can only be read is opened for that, and comes with the reason.
    pub fn write_if_allowed(
        path: &Path,
        common: &Common,
        memory: usize,
    ) -> Result<(Self, Option<anyhow::Error>)> {
        let refusal = match Self::write(path, common, memory) {
            Ok(store) => return Ok((store, None)),
            Err(error) => error,
        };
        let may_be_readable = match refusal.downcast_ref() {
            Some(Error::Io { source, .. }) => {
                matches!(source.kind(), PermissionDenied | ReadOnlyFilesystem)
            }
            other => matches!(other, Some(Error::Locked)),
        };
        let read = || Self::existing(path, common.file_options().read_only(true), memory);
        match may_be_readable.then(read) {
            Some(Ok(store)) => Ok((store, Some(refusal))),
            _ => Err(refusal),
        }
    }

    fn open(
        path: &Path,
        backend: Box<dyn IoBackend>,
        info: Option<StoreInfo>,
        options: Options,
        newborn: Newborn,
    ) -> Result<Self> {
        let tree = about(path, Tree::open(backend, options))?;
        Ok(Self { newborn, tree, info, path: path.into(), is_unfinished: false })
    }

    pub fn notation(&self, common: &Common) -> Result<Notation> {
        let types =
            self.info.as_ref().map_or(["bytes"; 2], |info| [&*info.key_type, &*info.value_type]);
        Notation::new(types, common.hex)
    }

    pub fn commit(&mut self) -> Result<()> {
        // Ctrl-C also ends the program that feeds this one, which looks like the end of the input.
        interrupt::check()?;
        about(&self.path, self.tree.commit())?;
        self.newborn.0 = None;
        Ok(())
    }

    /// Makes the last commit, if the store is open for writing.
    pub fn finish(mut self) -> Result<Stats> {
        if self.is_unfinished {
            self.commit()?;
            self.is_unfinished = false;
        }
        Ok(self.tree.stats())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // It gives back the space of what was not committed.
        if self.is_unfinished {
            drop(self.tree.rollback());
        }
    }
}

fn open_file(path: &Path, file: OpenOptions) -> Result<(Box<dyn IoBackend>, Option<StoreInfo>)> {
    let mut backend = match file.open(path) {
        Err(error @ Error::Io { .. }) => return Err(error.into()),
        other => about(path, other)?,
    };
    let info = about(path, StoreInfo::read(&mut backend))?;
    Ok((backend, info))
}
