//! The hand-over of commits from the writer to readers.
//!
//! A commit is one shared reference: to the roots of all trees, and to the set of blocks that they
//! use. Taking it needs one short lock, and nobody holds that lock during I/O.

use std::sync::{Arc, Mutex};

use super::{About, Core, State, Trees, catalog::Entry, header::Header};
use crate::{
    Error, Result,
    base::{
        process::{Home, check_idle, is_free},
        sync::lock,
    },
    dict::{Env, version::Node, writer::Writer},
    io::{Disk, Pin},
    memory::Grant,
};

/// So many roots' tables take a tenth of the budget at most.
const FEW_TREES: usize = 2;
/// A commit shares with the one before each such group of trees in which none has changed.
const TREES_IN_A_GROUP: usize = 32;

/// What the file would open as, but for its log.
pub(super) struct Checkpoint {
    pub header: Header,
    pub catalog: Vec<u8>,
    /// For that, and for the roots that it describes.
    _memory: Grant,
    pub pin: Pin,
    _savepoints: Pin,
    /// The bodies of the records in its log, which the next checkpoint's will overwrite.
    pub records: Mutex<Vec<(Vec<u8>, Grant)>>,
}

type Group = Vec<(Entry, Arc<Env>)>;

pub(crate) struct Commit {
    /// In the order of their names.
    groups: Vec<Arc<Group>>,
    pub pin: Pin,
    pub(super) checkpoint: Arc<Checkpoint>,
    /// How many of the checkpoint's records belong to it.
    pub(super) records: usize,
    pub(super) disk: Arc<Disk>,
}

pub(crate) struct Published {
    home: Home,
    last: Mutex<Arc<Commit>>,
}

impl Checkpoint {
    pub fn new(
        disk: &Disk,
        (header, catalog): (Header, Vec<u8>),
        pin: Pin,
        _savepoints: Pin,
    ) -> Self {
        let _memory = disk.budget.grant(2 * catalog.capacity());
        Self { header, catalog, _memory, pin, _savepoints, records: Mutex::default() }
    }

    pub fn add_record(&self, body: Vec<u8>, disk: &Disk) {
        let grant = disk.budget.grant(body.capacity() + 64);
        lock(&self.records).push((body, grant));
    }
}

impl Published {
    pub(super) fn before_any(disk: &Arc<Disk>, checkpoint: Arc<Checkpoint>) -> Arc<Self> {
        let (groups, pin) = Default::default();
        let commit = Commit { groups, pin, checkpoint, records: 0, disk: disk.clone() };
        Arc::new(Self { home: Home::default(), last: Mutex::new(commit.into()) })
    }

    pub fn enter(&self) -> Result<()> {
        self.home.enter(|| {
            check_idle(is_free(&self.last) && is_free(&self.last().checkpoint.records))?;
            self.last().disk.enter()
        })
    }

    pub fn last(&self) -> Arc<Commit> {
        lock(&self.last).clone()
    }

    pub(super) fn used_blocks(&self) -> u64 {
        self.home.lock(&self.last).map_or(0, |last| last.checkpoint.header.used_blocks)
    }
}

impl Core {
    /// If the catalogue has changed, `trees` are all of them.
    pub(super) fn publish(&self, state: &State, trees: &Trees) {
        // Nobody could take a table from a commit, so among many trees the cache has to keep those.
        let is_crowded = self.disk.ledger.holder_count() > FEW_TREES;
        let version_of = |(about, writer): &(Arc<About>, &mut Writer)| {
            let root = writer.live.published();
            let root = if is_crowded { root.paged_out(&self.disk) } else { root };
            (
                Entry { about: about.clone(), state: writer.state.clone(), root },
                writer.env().clone(),
            )
        };
        let mut commit = Commit {
            groups: self.published.last().groups.clone(),
            pin: self.disk.space().pin(),
            checkpoint: state.checkpoint.clone(),
            records: lock(&state.checkpoint.records).len(),
            disk: self.disk.clone(),
        };
        if state.is_catalog_changed {
            let group = |trees: &Trees| Arc::new(trees.iter().map(version_of).collect());
            commit.groups = trees.chunks(TREES_IN_A_GROUP).map(group).collect();
        } else {
            for tree in trees.iter().filter(|(_, writer)| writer.is_active) {
                if let Some((group, index)) = commit.place_of(&tree.0.name) {
                    Arc::make_mut(&mut commit.groups[group])[index] = version_of(tree);
                }
            }
        }
        // The old one is dropped outside the lock.
        let _old = std::mem::replace(&mut *lock(&self.published.last), commit.into());
    }
}

impl Commit {
    /// The commits since the store was created or compacted.
    pub fn number(&self) -> u64 {
        self.checkpoint.header.commits + self.records as u64
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.groups.iter().flat_map(|group| group.iter()).map(|(entry, _)| entry)
    }

    pub fn abouts(&self) -> impl Iterator<Item = &About> {
        self.entries().map(|entry| &*entry.about)
    }

    fn place_of(&self, name: &str) -> Option<(usize, usize)> {
        let group = self.groups.partition_point(|group| *group[0].0.about.name <= *name);
        let trees = &self.groups[group.checked_sub(1)?];
        Some((group - 1, trees.binary_search_by_key(&name, |(tree, _)| &tree.about.name).ok()?))
    }

    pub(super) fn find(&self, name: &str) -> Option<&(Entry, Arc<Env>)> {
        self.place_of(name).map(|(group, index)| &self.groups[group][index])
    }

    /// A tree's root, and what it takes to read it.
    pub fn tree(&self, wanted: &About) -> Result<(Arc<Env>, Arc<Node>)> {
        self.disk.enter()?;
        let names = self.abouts().map(|about| &about.name);
        let missing = || Error::no_such("tree or queue", &wanted.name, names);
        let (Entry { about, root, .. }, env) = self.find(&wanted.name).ok_or_else(missing)?;
        about.admit(wanted)?;
        if about.merge.is_some() && !env.context.operator.is_known() {
            return Err(about.wrong_merge(None));
        }
        Ok((env.clone(), root.clone()))
    }
}
