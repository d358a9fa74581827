//! Opening the tree that a command works on.

use std::{
    io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem},
    path::Path,
};

use anyhow::{Result, ensure};
use rbt_core::{Error, Stats, merge::DecimalSum};

use super::{StoreFile, about, file::AnyTree, memory, notation::Notation};
use crate::args::Common;

/// A store with one of its trees open.
pub struct Store {
    pub tree: AnyTree,
    pub file: StoreFile,
    name: String,
    is_writable: bool,
}

impl Store {
    pub fn read(path: &Path, common: &Common) -> Result<Self> {
        Self::read_within(path, common, memory(common)?)
    }

    fn read_within(path: &Path, common: &Common, memory: usize) -> Result<Self> {
        let file = StoreFile::read(path, common, memory)?;
        Self::open(file, common, false)
    }

    pub fn write(path: &Path, common: &Common, memory: usize, compress: bool) -> Result<Self> {
        Self::open(StoreFile::write(path, common, memory, compress)?, common, true)
    }

    /// As `write`, but a store that can only be read is opened for that, and comes with the reason.
    pub fn write_if_allowed(
        path: &Path,
        common: &Common,
        memory: usize,
        compress: bool,
    ) -> Result<(Self, Option<anyhow::Error>)> {
        let refusal = match Self::write(path, common, memory, compress) {
            Ok(store) => return Ok((store, None)),
            Err(error) => error,
        };
        let may_be_readable = match refusal.downcast_ref() {
            Some(Error::Io { source, .. }) => {
                matches!(source.kind(), PermissionDenied | ReadOnlyFilesystem)
            }
            other => matches!(other, Some(Error::Locked)),
        };
        match may_be_readable.then(|| Self::read_within(path, common, memory)) {
            Some(Ok(store)) => Ok((store, Some(refusal))),
            _ => Err(refusal),
        }
    }

    fn open(file: StoreFile, common: &Common, is_writable: bool) -> Result<Self> {
        let name = common.tree_name();
        Ok(Self { tree: file.tree(name)?, file, name: name.into(), is_writable })
    }

    fn types(&self) -> [String; 2] {
        let tree = self.file.find(&self.name);
        tree.map_or(["bytes"; 2].map(Into::into), |tree| [tree.key_type, tree.value_type])
    }

    pub fn notation(&self, common: &Common) -> Result<Notation> {
        Notation::new(self.types().each_ref().map(String::as_str), common.hex)
    }

    /// Has the tree take on the operator of `add`. A tree keeps its operator, so this waits for
    /// the first such line.
    pub fn start_adding(&mut self) -> Result<()> {
        let [_, values] = self.types();
        ensure!(
            ["bytes", "string"].contains(&&*values),
            "`add` works on decimal text, and the values here are {values}"
        );
        // A tree has one handle at a time, so an empty one stands in while it is opened anew.
        let options = rbt_core::Options::default();
        self.tree = AnyTree::open(rbt_core::MemoryBackend::new(), options)?;
        self.tree = about(&self.file.path, self.file.whole.merging_tree(&self.name, DecimalSum))?;
        Ok(())
    }

    /// Makes the last commit, if the store is open for writing.
    pub fn finish(mut self) -> Result<Stats> {
        if self.is_writable {
            self.file.commit()?;
        }
        Ok(self.tree.stats())
    }
}
