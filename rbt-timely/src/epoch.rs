//! An epoch while it is built, and what its operators share while it runs.

use std::{
    cell::{Cell, RefCell},
    fmt,
    rc::Rc,
};

use rbt_core::{Codec, Key, Store, Tree};
use timely::dataflow::{Scope, StreamVec};

use crate::{Error, Result, checkpoint::IDENTITY_TREE, pace::Window};

const SCRATCH_PREFIX: &str = "rbt-timely scratch ";

/// Whether a tree is this crate's, and not the job's.
pub(crate) fn is_own_tree(name: &str) -> bool {
    name == IDENTITY_TREE || name.starts_with(SCRATCH_PREFIX)
}

/// A Timely stream of an epoch. The timestamp of its records is the epoch's number.
pub type Stream<'scope, D> = StreamVec<'scope, u64, D>;

/// Builds the dataflow of one epoch.
///
/// An operator that takes the name of a tree keeps its state there, from epoch to epoch. Each
/// key belongs to one worker, the same in all trees. One operator of an epoch can write to a tree.
///
/// Operators give their output once their input has ended, so they cannot be part of a cycle: make
/// each round of an iteration an epoch. Their errors come from
/// [`Job::run_epoch`](crate::Job::run_epoch).
pub struct Epoch<'scope> {
    pub(crate) scope: Scope<'scope, u64>,
    pub(crate) number: u64,
    pub(crate) shared: Rc<Shared>,
}

impl<'scope> Epoch<'scope> {
    /// Epochs count from 0.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The scope, for Timely's own operators. Records from sources other than
    /// [`source`](Self::source) are not held back.
    pub fn scope(&self) -> Scope<'scope, u64> {
        self.scope
    }

    /// Calls `action` when the dataflow has ended, before this worker commits. That is the moment to
    /// sync output, so that none of a committed epoch can be lost.
    pub fn before_commit(&self, action: impl FnOnce() -> Result<()> + 'static) {
        self.shared.before_commit.borrow_mut().push(Box::new(action));
    }
}

impl fmt::Debug for Epoch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Epoch").field("number", &self.number).finish_non_exhaustive()
    }
}

type Action = Box<dyn FnOnce() -> Result<()>>;

pub(crate) struct Shared {
    pub store: Store,
    pub window: Rc<Window>,
    pub batch_bytes: usize,
    scratch_trees: Cell<usize>,
    before_commit: RefCell<Vec<Action>>,
    failure: RefCell<Option<Error>>,
}

impl Shared {
    pub fn new(store: Store, window: Rc<Window>, batch_bytes: usize) -> Self {
        let (scratch_trees, before_commit, failure) = Default::default();
        Self { store, window, batch_bytes, scratch_trees, before_commit, failure }
    }

    /// A name for a tree that is removed before the commit. Being in the store, it shares the budget.
    pub fn scratch_name(&self) -> String {
        scratch_name(self.scratch_trees.replace(self.scratch_trees.get() + 1))
    }

    pub fn scratch_tree<K: Key, V: Codec>(&self) -> Result<Tree<K, V>> {
        Ok(self.store.tree(&self.scratch_name())?)
    }

    /// Runs a piece of an operator's work, unless the epoch has failed, and keeps its error.
    pub fn attempt<T>(&self, work: impl FnOnce() -> Result<T>) -> Option<T> {
        if self.failure.borrow().is_some() {
            return None;
        }
        work().map_err(|error| self.failure.replace(Some(error))).ok()
    }

    pub fn check(&self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// What is left to do between the end of the dataflow and the commit.
    pub fn finish(&self) -> Result<()> {
        (0..self.scratch_trees.get())
            .try_for_each(|tree| self.store.remove(&scratch_name(tree)))?;
        self.before_commit.take().into_iter().try_for_each(|action| action())
    }
}

fn scratch_name(number: usize) -> String {
    format!("{SCRATCH_PREFIX}{number}")
}
