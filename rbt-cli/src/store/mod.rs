//! The commands that work on a store.

mod apply;
mod inspect;
mod load;
mod maintain;
mod notation;
mod read;
mod svg;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
pub use apply::apply;
use clap::ValueEnum;
pub use inspect::inspect;
pub use load::load;
pub use maintain::{compact, verify};
use rbt_adapt::{Bitner, Decay, Seidel};
use rbt_core::{Encoded, Error, Options, StoreInfo, Tree, Uniform};
use rbt_io::OpenOptions;
pub use read::{get, quantiles, sample, scan};

use self::notation::Notation;
use crate::{
    args::{Common, Scheme},
    budget,
};

/// An open store, whatever its types.
struct Store {
    tree: Tree<Encoded, Encoded>,
    /// Absent if the store has only now been created.
    info: Option<StoreInfo>,
}

/// Removes a store that this run has created, if the run fails before its first commit.
struct Newborn(Option<PathBuf>);

impl Newborn {
    fn keep(&mut self) {
        self.0 = None;
    }
}

impl Drop for Newborn {
    fn drop(&mut self) {
        drop(self.0.take().map(std::fs::remove_file));
    }
}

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
    result.map_err(Into::into).with_context(|| path.display().to_string())
}

impl Store {
    fn read(path: &Path, common: &Common) -> Result<Self> {
        Self::open(path, common.file_options().read_only(true), |_| {
            Ok(Options::default().memory(memory(common)?))
        })
    }

    /// Opens or creates a store under the scheme that was asked for, or else its own.
    fn write(path: &Path, common: &Common, memory: usize) -> Result<(Self, Newborn)> {
        let is_new = path.symlink_metadata().is_err();
        let store = Self::open(path, common.file_options(), |info| {
            let stored = info.and_then(|info| Scheme::from_str(&info.scheme, false).ok());
            Ok(tree_options(common.seed, common.scheme.or(stored)).memory(memory))
        })?;
        let newborn = Newborn((is_new && store.info.is_none()).then(|| path.into()));
        Ok((store, newborn))
    }

    fn open(
        path: &Path,
        file: OpenOptions,
        options: impl FnOnce(Option<&StoreInfo>) -> Result<Options>,
    ) -> Result<Self> {
        let mut backend = match file.open(path) {
            Err(error @ Error::Io { .. }) => return Err(error.into()),
            other => about(path, other)?,
        };
        let info = about(path, StoreInfo::read(&mut backend))?;
        let tree = about(path, Tree::open(backend, options(info.as_ref())?))?;
        Ok(Self { tree, info })
    }

    fn notation(&self, common: &Common) -> Result<Notation> {
        let types =
            self.info.as_ref().map_or(["bytes"; 2], |info| [&*info.key_type, &*info.value_type]);
        Notation::new(types, common.hex)
    }
}
