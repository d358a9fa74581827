//! A store of several trees.

use std::{fmt, sync::Arc};

use super::{StoreSnapshot, Tree};
use crate::{
    Codec, IoBackend, Key, NodeInfo, Options, Result, Stats, TreeInfo, Verified,
    dict::merge::Merge, store::Core,
};

/// Named trees and durable queues in one file, under one budget and one atomic commit.
///
/// ```
/// use rbt_core::{MemoryBackend, Options, Store};
///
/// let store = Store::open(MemoryBackend::new(), Options::default())?;
/// let mut names = store.tree::<u32, String>("names")?;
/// let mut numbers = store.tree::<String, u32>("numbers")?;
/// names.insert(&7, "seven")?;
/// numbers.insert("seven", &7)?;
/// store.commit()?;
/// # Ok::<(), rbt_core::Error>(())
/// ```
///
/// Clones are the same store. Each tree has one handle at a time, and those of different trees can
/// work on different threads. The file stays open until the store, its trees and its snapshots have
/// all been dropped.
#[derive(Clone)]
pub struct Store(pub(super) Arc<Core>);

impl Store {
    /// Opens the store in `backend`, or creates one if the backend is empty.
    pub fn open(backend: impl IoBackend + 'static, options: Options) -> Result<Self> {
        Ok(Self(Core::open(Box::new(backend), options, None)?.into()))
    }

    /// Opens a tree. If there is none of that name, a writable store creates it, as of the next
    /// commit. The empty name is that of the tree that [`Tree::open`] gives.
    ///
    /// Other types, a queue, and a tree that is open already are refused.
    pub fn tree<K: Key, V: Codec>(&self, name: &str) -> Result<Tree<K, V>> {
        Tree::within(self.0.clone(), name)
    }

    /// As [`tree`](Self::tree), for one that takes [merges](Tree::merge).
    pub fn merging_tree<K: Key, V: Codec + 'static>(
        &self,
        name: &str,
        operator: impl Merge<V>,
    ) -> Result<Tree<K, V>> {
        Tree::merging_within(self.0.clone(), name, operator)
    }

    /// Its trees and queues, in the order of their names.
    pub fn list(&self) -> Vec<TreeInfo> {
        self.0.list()
    }

    /// Drops a tree or queue that is not open, as of the next commit. It reads none of its records.
    pub fn remove(&self, name: &str) -> Result<()> {
        self.core()?.remove_tree(name)
    }

    /// Makes all changes so far durable, in all trees and queues at once.
    pub fn commit(&self) -> Result<()> {
        self.core()?.commit(None)
    }

    /// Goes back to the last commit. A tree that was created since stays, empty, if it is open.
    pub fn rollback(&self) -> Result<()> {
        self.core()?.roll_back(None)
    }

    /// Commits, and keeps that commit under a name until it is [removed](Self::remove_savepoint),
    /// also across a reopen. It replaces a savepoint of the same name.
    ///
    /// It copies nothing, but the space of what changes afterwards is not reused while it lasts.
    pub fn savepoint(&self, name: &str) -> Result<()> {
        self.core()?.savepoint(name)
    }

    /// The names of its savepoints, oldest first.
    pub fn savepoints(&self) -> Vec<String> {
        self.0.savepoints()
    }

    /// Takes all trees and queues back to a savepoint, and commits that. Every savepoint stays.
    pub fn rollback_to(&self, name: &str) -> Result<()> {
        self.core()?.roll_back_to(name)
    }

    /// Forgets a savepoint, as of the next commit.
    pub fn remove_savepoint(&self, name: &str) -> Result<()> {
        self.core()?.remove_savepoint(name)
    }

    /// All trees as of the last commit. It does no I/O, and waits for none.
    pub fn snapshot(&self) -> Result<StoreSnapshot> {
        self.0.published.enter().map(|()| StoreSnapshot(self.0.published.last()))
    }

    /// As [`Tree::compact_with`]. A tree with merges pending must have been opened with its operator.
    pub fn compact(&self, into: impl IoBackend + 'static, options: Options) -> Result<()> {
        self.core()?.compact(None, Box::new(into), &options)
    }

    /// As [`Tree::compact_in_place`].
    pub fn compact_in_place(&self) -> Result<()> {
        self.core()?.compact_in_place(None)
    }

    /// As [`Tree::verify`]. It checks every tree, queue and savepoint.
    pub fn verify(&self) -> Result<Verified> {
        self.core()?.verify(None)
    }

    /// As [`Tree::nodes`], for any tree or queue, open or not.
    pub fn nodes(&self, name: &str) -> Result<Vec<NodeInfo>> {
        self.core()?.nodes(name)
    }

    /// I/O counts. What belongs to one tree, such as its height, is zero.
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }

    pub(crate) fn core(&self) -> Result<&Core> {
        self.0.enter(None).map(|()| &*self.0)
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("stats", &self.stats()).finish_non_exhaustive()
    }
}
