//! The hand-over of commits from the writer to readers.
//!
//! A commit is one shared reference: to the roots of all trees, and to the set of blocks that they
//! use. Taking it needs one short lock, and nobody holds that lock during I/O.

use std::sync::{Arc, Mutex};

use super::{
    About, Core, State, Trees, catalog::Entry, commit::entries, header::Header,
    savepoint::Savepoint,
};
use crate::{
    Error, Result,
    budget::Charge,
    dict::{Env, version::Node},
    disk::{Disk, Pin},
    sync::lock,
};

/// So many roots' tables take a tenth of the budget at most.
const FEW_TREES: usize = 2;

/// What the file would open as, but for its log.
pub(super) struct Checkpoint {
    pub header: Header,
    pub catalog: Vec<u8>,
    /// For that, and for the roots that it describes.
    _memory: Charge,
    _pin: Pin,
    pub savepoints: Vec<Savepoint>,
    /// The bodies of the records in its log, which the next checkpoint's will overwrite.
    pub records: Mutex<Vec<(Vec<u8>, Charge)>>,
}

pub(crate) struct Commit {
    pub(super) trees: Vec<Entry>,
    envs: Vec<Arc<Env>>,
    pub pin: Pin,
    pub(super) checkpoint: Arc<Checkpoint>,
    /// How many of the checkpoint's records belong to it.
    pub(super) records: usize,
    pub(super) disk: Arc<Disk>,
}

pub(crate) struct Published(Mutex<Arc<Commit>>);

impl Checkpoint {
    pub fn new(
        disk: &Disk,
        (header, catalog): (Header, Vec<u8>),
        pin: Pin,
        savepoints: Vec<Savepoint>,
    ) -> Self {
        let _memory = disk.ledger.charge(2 * catalog.capacity());
        Self { header, catalog, _memory, _pin: pin, savepoints, records: Mutex::default() }
    }

    pub fn add_record(&self, body: Vec<u8>, disk: &Disk) {
        let charge = disk.ledger.charge(body.capacity() + 64);
        lock(&self.records).push((body, charge));
    }
}

impl Published {
    pub(super) fn before_any(disk: &Arc<Disk>, checkpoint: Arc<Checkpoint>) -> Arc<Self> {
        let (trees, envs, pin) = Default::default();
        Arc::new(Self(Mutex::new(
            Commit { trees, envs, pin, checkpoint, records: 0, disk: disk.clone() }.into(),
        )))
    }

    pub fn last(&self) -> Arc<Commit> {
        lock(&self.0).clone()
    }
}

impl Core {
    pub(super) fn publish(&self, state: &State, trees: &Trees) {
        // Nobody could take a table from a commit, so among many trees the cache has to keep those.
        let is_crowded = self.disk.ledger.holder_count() > FEW_TREES;
        let shed = |entry: Entry| match is_crowded {
            true => Entry { root: entry.root.paged_out(&self.disk), ..entry },
            false => entry,
        };
        let commit = Commit {
            trees: entries(trees).map(shed).collect(),
            envs: trees.iter().map(|(_, writer)| writer.env().clone()).collect(),
            pin: self.disk.space().pin(),
            checkpoint: state.checkpoint.clone(),
            records: lock(&state.checkpoint.records).len(),
            disk: self.disk.clone(),
        };
        // The old one is dropped outside the lock.
        let _old = std::mem::replace(&mut *lock(&self.published.0), commit.into());
    }
}

impl Commit {
    /// The commits since the store was created or compacted.
    pub fn number(&self) -> u64 {
        self.checkpoint.header.commits + self.records as u64
    }

    pub fn abouts(&self) -> impl Iterator<Item = &About> {
        self.trees.iter().map(|entry| &*entry.about)
    }

    /// A tree's root, and what it takes to read it.
    pub fn tree(&self, wanted: &About) -> Result<(Arc<Env>, Arc<Node>)> {
        let found = self.trees.binary_search_by_key(&&wanted.name, |entry| &entry.about.name);
        let names = self.abouts().map(|about| &about.name);
        let index = found.map_err(|_| Error::no_such("tree or queue", &wanted.name, names))?;
        let (Entry { about, root, .. }, env) = (&self.trees[index], &self.envs[index]);
        about.admit(wanted)?;
        if about.merge.is_some() && !env.context.operator.is_known() {
            return Err(about.wrong_merge(None));
        }
        Ok((env.clone(), root.clone()))
    }
}
