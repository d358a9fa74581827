//! A store: named trees in one file, under one budget and one commit.
//!
//! Locks are taken in this order: the store's state, its writers by name, the disk's.

mod backup;
mod catalog;
mod commit;
mod compact;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzz;
mod header;
mod inspect;
#[cfg(test)]
mod interleavings;
mod log;
mod members;
mod open;
mod retype;
mod rollback;
mod savepoint;
mod snapshot;
mod upkeep;
mod verify;

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

pub(super) use catalog::About;
pub use catalog::Kind;
pub(super) use inspect::nodes;
pub use inspect::{NodeInfo, StoreInfo, TreeInfo};
pub(super) use snapshot::{Commit, Published};
pub use verify::Verified;

use self::{header::Header, log::Log, savepoint::Savepoint, snapshot::Checkpoint};
use super::{policy::Plan, writer::Writer};
use crate::{
    Options, Result,
    disk::{Disk, Lease},
    pool::{Promise, Workers},
    sync::lock,
};

pub(crate) struct Core {
    pub disk: Arc<Disk>,
    pub published: Arc<Published>,
    options: Options,
    plan: Plan,
    workers: Workers,
    state: Mutex<State>,
}

struct State {
    members: BTreeMap<String, Member>,
    /// What the next checkpoint's header starts from.
    header: Header,
    spare_slot: u64,
    checkpoint: Arc<Checkpoint>,
    log: Log,
    /// The space of the last checkpoint's catalogue, and of the log.
    catalog_lease: Lease,
    log_lease: Lease,
    savepoints: Vec<Savepoint>,
    /// Whether trees have been created, dropped or given an operator since the last commit.
    is_catalog_changed: bool,
    /// Whether the next commit has a header to write, even if no tree has changed.
    is_header_stale: bool,
    /// Set while it is unknown which commit the file would open as.
    is_in_doubt: bool,
    upkeep: upkeep::Upkeep,
    sync_ahead: Option<Promise<Result<()>>>,
}

struct Member {
    about: Arc<About>,
    /// Absent while a handle owns the writer outright, which spares it a lock for each call.
    writer: Option<Arc<Mutex<Writer>>>,
}

/// A store's trees, locked, in the order of their names.
type Trees<'a> = [(Arc<About>, &'a mut Writer)];

impl Core {
    /// Locks the store and all its trees. `own` is the writer that the caller owns, if it does.
    fn with_trees<T>(
        &self,
        own: Option<&mut Writer>,
        call: impl FnOnce(&mut State, &mut Trees) -> Result<T>,
    ) -> Result<T> {
        lock(&self.state).with_trees(own, call)
    }

    /// The most bytes of a log.
    fn longest_log(&self) -> u64 {
        (2 * self.plan.small_share as u64).min(1 << 20).max(16 * self.plan.block_size)
    }
}

impl State {
    fn with_trees<T>(
        &mut self,
        mut own: Option<&mut Writer>,
        call: impl FnOnce(&mut Self, &mut Trees) -> Result<T>,
    ) -> Result<T> {
        let members: Vec<_> = self
            .members
            .values()
            .map(|member| (member.about.clone(), member.writer.clone()))
            .collect();
        let mut guards: Vec<_> =
            members.iter().map(|(_, writer)| writer.as_deref().map(lock)).collect();
        let writers = guards.iter_mut().map(|guard| guard.as_deref_mut().or_else(|| own.take()));
        let named = members
            .iter()
            .zip(writers)
            .filter_map(|((about, _), writer)| Some((about.clone(), writer?)));
        call(self, &mut named.collect::<Vec<_>>())
    }
}
