//! What a worker finds in its folder, without changing it.

use std::{
    fs,
    hash::{BuildHasher, RandomState},
    io::ErrorKind,
    path::Path,
    time::SystemTime,
};

use rbt_core::Store;
use rbt_io::OpenOptions;
use serde::{Deserialize, Serialize};

use super::{IDENTITY_TREE, Identity, path_of, savepoints, worker_of};
use crate::{Error, Options, Result};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Report {
    /// The name of the job that this worker was started for.
    pub(super) name: String,
    /// What tells a new job from others of its name. That of worker 0 is taken.
    pub(super) random: u64,
    pub(super) path: String,
    pub(super) found: Found,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Found {
    /// No store of its own. The folder has those of these workers, at these paths.
    Nothing {
        others: Vec<(usize, String)>,
    },
    /// A file that is not the store of any worker.
    Stranger,
    Store {
        identity: Identity,
        savepoints: Vec<u64>,
    },
}

impl Report {
    pub fn survey(options: &Options, stores: &rbt_core::Options, worker: usize) -> Result<Self> {
        let path = path_of(options, worker);
        let found = match fs::metadata(&path) {
            Ok(file) if file.len() == 0 => Ok(Found::Stranger),
            Ok(_) => look_into(&path, stores),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(look_around(&options.folder)),
            Err(error) => Err(rbt_core::Error::io("look for it", error)),
        };
        Ok(Self {
            name: options.name.clone(),
            random: RandomState::new().hash_one(SystemTime::now()),
            path: path.display().to_string(),
            found: found.map_err(|source| Error::Open { path, source })?,
        })
    }

    /// Refuses what is wrong whatever the other workers have found.
    pub fn check(&self, worker: usize, workers: usize) -> Result<()> {
        let (name, _, index, stored) = match &self.found {
            Found::Nothing { .. } => return Ok(()),
            Found::Stranger => return Err(self.foreign(worker, "not the store of a worker".into())),
            Found::Store { identity, .. } => identity,
        };
        if *name != self.name {
            Err(self.foreign(worker, format!("from the job `{name}`, not `{}`", self.name)))
        } else if *stored != workers {
            Err(Error::WorkerCount {
                path: (&self.path).into(),
                stored: *stored,
                requested: workers,
            })
        } else if *index != worker {
            Err(self.foreign(worker, format!("the store of worker {index}")))
        } else {
            Ok(())
        }
    }

    pub(super) fn foreign(&self, worker: usize, found: String) -> Error {
        Error::ForeignFolder { worker, path: (&self.path).into(), found }
    }
}

fn look_into(path: &Path, stores: &rbt_core::Options) -> rbt_core::Result<Found> {
    use rbt_core::Error::{NoSuchName, NotAStore};
    let read = || {
        let store =
            Store::open(OpenOptions::default().read_only(true).open(path)?, stores.clone())?;
        let identity = store.tree::<u8, Identity>(IDENTITY_TREE)?.get(&0)?;
        Ok(identity.map(|identity| Found::Store { identity, savepoints: savepoints(&store) }))
    };
    match read() {
        Ok(Some(found)) => Ok(found),
        Ok(None) | Err(NotAStore | NoSuchName { .. }) => Ok(Found::Stranger),
        Err(error) => Err(error),
    }
}

fn look_around(folder: &Path) -> Found {
    let store = |entry: fs::DirEntry| {
        Some((worker_of(entry.file_name().to_str()?)?, entry.path().display().to_string()))
    };
    let mut others: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().filter_map(store).collect();
    others.sort();
    Found::Nothing { others }
}
