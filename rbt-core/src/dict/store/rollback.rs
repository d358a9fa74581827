//! Going back to a commit. Its version and its set of blocks are still there, so little is read.

use std::sync::atomic::Ordering::Relaxed;

use super::{About, Core, State, catalog::Entry};
use crate::{
    Error, Result,
    dict::writer::{Unfinished, Writer, check_writable},
    disk::Pin,
    sync::lock,
};

impl Core {
    pub fn roll_back(&self, mut own: Option<&mut Writer>) -> Result<()> {
        check_writable(&self.disk)?;
        let state = &mut *lock(&self.state);
        let is_changed = state.with_trees(own.as_deref_mut(), |state, trees| {
            let is_changed = state.is_changed(trees);
            trees
                .iter_mut()
                .filter(|_| !is_changed)
                .for_each(|(_, writer)| writer.forget_searches());
            Ok(is_changed)
        })?;
        if is_changed {
            let last = self.published.last();
            self.revert(state, own, &last.trees, last.pin.clone())?;
            state.savepoints.clone_from(&last.checkpoint.savepoints);
        }
        Unfinished::guard(&self.disk, || self.disk.cut_tail(is_changed))
    }

    /// Makes the trees those of `entries`, whose blocks are `pin`. A tree that is not among them
    /// goes; or, if it is open, stays as one that has just been created.
    pub(super) fn revert(
        &self,
        state: &mut State,
        own: Option<&mut Writer>,
        entries: &[Entry],
        pin: Pin,
    ) -> Result<()> {
        let entry_for = |name: &str| entries.iter().find(|entry| entry.about.name == name);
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
        gone.iter().for_each(|name| drop(state.members.remove(name)));
        for entry in entries {
            match state.members.get_mut(&entry.about.name) {
                // An open tree goes on taking merges, so it keeps the operator that it was given.
                Some(member) if member.is_in_use() => {}
                Some(member) => member.about = entry.about.clone(),
                None => self.add_member(state, entry.clone()),
            }
        }
        let revert_all = |state: &mut State, trees: &mut super::Trees| {
            // No job may be reading when its blocks stop being live.
            trees.iter_mut().for_each(|(_, writer)| writer.forget_searches());
            self.disk.space().restore(pin);
            self.disk.is_growing.store(false, Relaxed);
            state.is_catalog_changed =
                !trees.iter().map(|(about, _)| about).eq(entries.iter().map(|entry| &entry.about));
            trees.iter_mut().try_for_each(|(about, writer)| {
                let entry =
                    entry_for(&about.name).cloned().unwrap_or_else(|| Entry::empty(about.clone()));
                writer.revert(entry.root, entry.state)
            })
        };
        Unfinished::guard(&self.disk, || state.with_trees(own, revert_all))
    }
}

/// Whether the writer of a tree that is `now` can go on as the one that was `then`.
fn is_same_tree(then: &About, now: &About) -> bool {
    then == now || then.merge.is_none() && *then == now.clone().in_header()
}
