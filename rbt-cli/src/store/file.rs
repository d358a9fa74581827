//! Opening a store as a whole, and removing a new one if the command fails.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::Result;
use clap::ValueEnum;
use rbt_core::{Encoded, Error, IoBackend, Options, Stats, StoreInfo, Tree, TreeInfo};
use rbt_io::OpenOptions;

use super::{about, tree_options};
use crate::{
    args::{Common, Scheme},
    interrupt,
};

/// A tree, whatever its types.
pub type AnyTree = Tree<Encoded, Encoded>;

pub struct StoreFile {
    /// Before `whole`, so that it is dropped while the file is still locked.
    newborn: Newborn,
    pub whole: rbt_core::Store,
    /// Absent if the store has only now been created.
    pub info: Option<StoreInfo>,
    pub path: PathBuf,
}

/// Removes a store that this run has created, if the run fails before its first commit.
struct Newborn(Option<PathBuf>);

impl Drop for Newborn {
    fn drop(&mut self) {
        drop(self.0.take().map(fs::remove_file));
    }
}

impl StoreFile {
    pub fn read(path: &Path, common: &Common, memory: usize) -> Result<Self> {
        Self::existing(path, common.file_options().read_only(true), memory)
    }

    pub fn existing(path: &Path, file: OpenOptions, memory: usize) -> Result<Self> {
        let (backend, info) = open_file(path, file.create(false))?;
        about(path, info.as_ref().ok_or(Error::NotAStore))?;
        let whole = about(path, rbt_core::Store::open(backend, Options::default().memory(memory)))?;
        Ok(Self { newborn: Newborn(None), whole, info, path: path.into() })
    }

    /// Opens or creates a store under the scheme that was asked for, or else its own.
    pub fn write(path: &Path, common: &Common, memory: usize, compress: bool) -> Result<Self> {
        interrupt::defer();
        let is_new = path.symlink_metadata().is_err();
        let (backend, info) = open_file(path, common.file_options())?;
        let newborn = Newborn((is_new && info.is_none()).then(|| path.into()));
        let stored = info.as_ref().and_then(|info| Scheme::from_str(&info.scheme, false).ok());
        let options = tree_options(common.seed, common.scheme.or(stored)).memory(memory);
        let options = if compress { options.compress(true) } else { options };
        let whole = about(path, rbt_core::Store::open(backend, options))?;
        Ok(Self { newborn, whole, info, path: path.into() })
    }

    pub fn find(&self, name: &str) -> Option<TreeInfo> {
        self.whole.list().into_iter().find(|tree| tree.name == name)
    }

    /// The tree or queue that `--tree` names, or else all of them.
    pub fn chosen(&self, common: &Common) -> Result<Vec<TreeInfo>> {
        let mut trees = self.whole.list();
        if let Some(name) = &common.tree {
            trees.retain(|tree| tree.name == *name);
            if trees.is_empty() {
                // It fails as opening does, with the names that there are.
                about(&self.path, self.whole.nodes(name))?;
            }
        }
        Ok(trees)
    }

    pub fn tree(&self, name: &str) -> Result<AnyTree> {
        let tree = self.whole.tree(name).map_err(|error| match error {
            Error::NoSuchName { .. } if name.is_empty() => {
                anyhow::anyhow!("{error}; choose one with --tree")
            }
            other => other.into(),
        });
        about(&self.path, tree)
    }

    /// With the height of the tree of that name, if the command can open one.
    pub fn stats(&self, name: &str) -> Stats {
        let tree = self.find(name).and_then(|_| self.tree(name).ok());
        tree.map_or_else(|| self.whole.stats(), |tree| tree.stats())
    }

    pub fn commit(&mut self) -> Result<()> {
        // Ctrl-C also ends the program that feeds this one, which looks like the end of the input.
        interrupt::check()?;
        about(&self.path, self.whole.commit())?;
        self.newborn.0 = None;
        Ok(())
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
