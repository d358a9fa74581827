//! A store: named trees in one file, under one budget and one commit.
//!
//! Locks are taken in this order: the store's state, its set of active trees, their writers by name, the disk's.

mod backup;
mod catalog;
mod commit;
mod compact;
mod header;
mod inherit;
mod inspect;
mod log;
mod members;
mod open;
mod retype;
mod rollback;
mod savepoint;
mod shared_writer;
mod snapshot;
mod upkeep;
mod verify;

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

pub(crate) use catalog::About;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use header::HEADERS_END;
pub(crate) use inspect::nodes;
pub use inspect::{NodeInfo, StoreInfo, TreeInfo};
pub(crate) use shared_writer::SharedWriter;
pub(crate) use snapshot::{Commit, Published};
pub use verify::Verified;

use self::{
    header::Header, log::Log, savepoint::Savepoints, shared_writer::Roster, snapshot::Checkpoint,
};
use crate::{
    Options, Result,
    base::sync::lock,
    dict::{policy::Plan, writer::Writer},
    io::{Disk, Lease},
    sched::{Promise, Workers},
};

pub(crate) struct Core {
    pub disk: Arc<Disk>,
    pub published: Arc<Published>,
    pub roster: Arc<Roster>,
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
    savepoints: Savepoints,
    /// The most bytes that one job of any tree would write.
    largest_node: u64,
    /// Whether trees have been created, dropped or given an operator since the last commit.
    is_catalog_changed: bool,
    /// Whether the next commit has a header to write, even if no tree has changed.
    is_header_stale: bool,
    /// Set while it is unknown which commit the file would open as.
    is_in_doubt: bool,
    upkeep: upkeep::Upkeep,
    sync_ahead: Option<Promise<Result<()>>>,
}

#[derive(Clone)]
struct Member {
    about: Arc<About>,
    /// Absent while a handle owns the writer outright, which spares it a lock for each call.
    writer: Option<Arc<SharedWriter>>,
}

/// Trees of a store, locked, in the order of their names.
type Trees<'a> = [(Arc<About>, &'a mut Writer)];

#[derive(Clone, Copy)]
enum Scope {
    All,
    Active,
}

fn active<'a, 'b>(trees: &'a mut Trees<'b>) -> impl Iterator<Item = &'a mut Writer> + use<'a, 'b> {
    trees.iter_mut().map(|(_, writer)| &mut **writer).filter(|writer| writer.is_active)
}

impl Core {
    /// Locks the store and its trees. `own` is the writer that the caller owns, if it does.
    fn with_trees<T>(
        &self,
        scope: Scope,
        own: Option<&mut Writer>,
        call: impl FnOnce(&mut State, &mut Trees) -> Result<T>,
    ) -> Result<T> {
        self.with_trees_of(&mut lock(&self.state), scope, own, call)
    }

    /// A tree that `call` changes must be active, or be made so.
    fn with_trees_of<T>(
        &self,
        state: &mut State,
        scope: Scope,
        mut own: Option<&mut Writer>,
        call: impl FnOnce(&mut State, &mut Trees) -> Result<T>,
    ) -> Result<T> {
        let mut names = lock(&self.roster.active);
        let members: Vec<Member> = match scope {
            Scope::All => state.members.values().cloned().collect(),
            Scope::Active => {
                names.iter().flat_map(|name| state.members.get(name)).cloned().collect()
            }
        };
        let mut guards: Vec<_> = members
            .iter()
            .map(|member| member.writer.as_ref().map(|one| lock(&one.writer)))
            .collect();
        own.iter_mut().for_each(|own| own.is_active = true);
        let writers = guards.iter_mut().map(|guard| guard.as_deref_mut().or_else(|| own.take()));
        let named = members.iter().zip(writers);
        let mut trees: Vec<_> =
            named.filter_map(|(member, writer)| Some((member.about.clone(), writer?))).collect();
        let were_active: Vec<_> = trees.iter().map(|(_, writer)| writer.is_active).collect();
        let result = call(state, &mut trees);
        // A handle that owns its writer does not say when it calls, so that one stays in the set.
        for (guard, (member, was_active)) in guards.iter().zip(members.iter().zip(were_active)) {
            match guard.as_ref().map(|writer| (was_active, writer.is_active)) {
                Some((true, false)) => _ = names.remove(&member.about.name),
                Some((false, true)) => _ = names.insert(member.about.name.clone()),
                _ => {}
            }
        }
        result
    }

    /// The most bytes of a log.
    fn longest_log(&self) -> u64 {
        (2 * self.plan.small_share as u64).min(1 << 20).max(16 * self.plan.block_size)
    }
}
