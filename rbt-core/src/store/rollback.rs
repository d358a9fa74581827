//! Going back to a commit. Its version and its set of blocks are still there, so little is read.

use std::sync::atomic::Ordering::Relaxed;

use super::{About, Core, Scope, State, Trees, catalog::Entry};
use crate::{
    Error, Result,
    base::sync::lock,
    dict::writer::{Unfinished, Writer, check_writable},
    io::Pin,
};

impl Core {
    pub fn roll_back(&self, own: Option<&mut Writer>) -> Result<()> {
        check_writable(&self.disk)?;
        let state = &mut *lock(&self.state);
        let (last, mut is_changed) = (self.published.last(), state.is_catalog_changed);
        if is_changed {
            let entries: Vec<_> = last.entries().cloned().collect();
            self.revert_all(state, own, &entries, last.pin.clone())?;
            state.savepoints.undo_removals();
        } else {
            self.with_trees_of(state, Scope::Active, own, |state, trees| {
                is_changed = state.is_changed(trees);
                if is_changed {
                    return self.revert(trees, last.pin.clone(), |name| Some(&last.find(name)?.0));
                }
                trees.iter_mut().for_each(|(_, writer)| writer.forget_searches());
                Ok(())
            })?;
        }
        Unfinished::guard(&self.disk, || self.disk.cut_tail(is_changed))
    }

    /// Makes the trees those of `entries`, whose blocks are `pin`. A tree that is not among them
    /// goes; or, if it is open, stays as one that has just been created.
    pub(super) fn revert_all(
        &self,
        state: &mut State,
        own: Option<&mut Writer>,
        entries: &[Entry],
        pin: Pin,
    ) -> Result<()> {
        let entry_for = |name: &str| {
            entries
                .binary_search_by_key(&name, |entry| &entry.about.name)
                .ok()
                .map(|at| &entries[at])
        };
        let mut gone = Vec::new();
        for (name, member) in &state.members {
            match (
                entry_for(name).map(|entry| is_same_tree(&entry.about, &member.about)),
                member.is_in_use(),
            ) {
                (Some(false), true) => return Err(Error::InUse { name: name.clone() }),
                (Some(false) | None, false) => gone.push(name.clone()),
                _ => {}
            }
        }
        gone.iter().for_each(|name| self.drop_member(state, name));
        for entry in entries {
            match state.members.get_mut(&entry.about.name) {
                // An open tree goes on taking merges, so it keeps the operator that it was given.
                Some(member) if member.is_in_use() => {}
                Some(member) => member.about = entry.about.clone(),
                None => self.add_member(state, entry.clone()),
            }
        }
        self.with_trees_of(state, Scope::All, own, |state, trees| {
            state.is_catalog_changed =
                !trees.iter().map(|(about, _)| about).eq(entries.iter().map(|entry| &entry.about));
            self.revert(trees, pin, entry_for)
        })
    }

    /// `trees` has all those that differ from the version whose blocks are `pin`.
    fn revert<'a>(
        &self,
        trees: &mut Trees,
        pin: Pin,
        entry_for: impl Fn(&str) -> Option<&'a Entry>,
    ) -> Result<()> {
        Unfinished::guard(&self.disk, || {
            // No job may be reading when its blocks stop being live.
            trees.iter_mut().for_each(|(_, writer)| writer.forget_searches());
            self.disk.space().restore(pin);
            self.disk.is_growing.store(false, Relaxed);
            trees.iter_mut().try_for_each(|(about, writer)| {
                let entry =
                    entry_for(&about.name).cloned().unwrap_or_else(|| Entry::empty(about.clone()));
                writer.revert(entry.root, entry.state)
            })
        })
    }
}

/// Whether the writer of a tree that is `now` can go on as the one that was `then`.
fn is_same_tree(then: &About, now: &About) -> bool {
    then == now || then.merge.is_none() && *then == now.clone().in_header()
}
