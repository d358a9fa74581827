//! Writers that the store can reach, and the set of those that a commit has to.
//!
//! A tree is *active* from a call on it until a commit leaves it with nothing that is only in memory.
//! A commit locks the set and the active trees. No other can change meanwhile, as a call first has
//! to join the set.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex, MutexGuard, atomic::Ordering::Relaxed},
};

use crate::{
    base::{process::Home, sync::lock},
    dict::writer::Writer,
    memory::Holder,
};

/// What the writers of a store have in common.
#[derive(Default)]
pub(crate) struct Roster {
    pub home: Home,
    pub(super) active: Mutex<BTreeSet<String>>,
}

pub(crate) struct SharedWriter {
    pub(super) name: String,
    pub(super) roster: Arc<Roster>,
    pub(super) writer: Mutex<Writer>,
}

impl SharedWriter {
    /// For a call that may change the tree.
    #[inline(always)]
    pub fn activate(&self) -> MutexGuard<'_, Writer> {
        let writer = Some(lock(&self.writer)).filter(|writer| writer.is_active);
        writer.unwrap_or_else(|| self.join(&mut lock(&self.roster.active), lock(&self.writer)))
    }

    #[cold]
    fn join<'a>(
        &self,
        active: &mut BTreeSet<String>,
        mut writer: MutexGuard<'a, Writer>,
    ) -> MutexGuard<'a, Writer> {
        active.insert(self.name.clone());
        writer.is_active = true;
        writer
    }

    /// For what no commit cares about. It gives nothing if a fork has left the writer locked.
    pub fn peek(&self) -> Option<MutexGuard<'_, Writer>> {
        self.roster.home.lock(&self.writer)
    }
}

impl Holder for SharedWriter {
    fn sheddable(&self) -> usize {
        let writer = self.writer.try_lock().ok().filter(|_| self.roster.home.is_here());
        writer.map_or(0, |writer| writer.memory())
    }

    fn shed(&self) {
        let activated = || {
            let writer = self.writer.try_lock().ok()?;
            match writer.is_active {
                true => Some(writer),
                false => Some(self.join(&mut *self.roster.active.try_lock().ok()?, writer)),
            }
        };
        if let Some(mut writer) = activated()
            && !writer.live.disk().is_poisoned.load(Relaxed)
            && let Err(cause) = writer.shed()
        {
            *lock(&writer.live.disk().untold_failure) = Some(cause);
        }
    }
}
