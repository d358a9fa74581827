//! Savepoints: commits that the catalogue keeps under a name, together with their blocks.

use super::{Core, Scope, active, catalog::Catalog, header::check_name, open::blocks_of};
use crate::{
    Error, Fault, Part, Result,
    base::{
        sync::lock,
        wire::{put_bytes, put_varint},
    },
    dict::writer::{Unfinished, check_writable},
    io::{BlockWriter, Blocks, Disk, Pin, Purpose, Span},
};

struct Savepoint {
    name: String,
    /// Its catalogue.
    span: Span,
    /// Those of that and of its trees. A read-only store has no need to know them.
    blocks: Blocks,
    /// Until the next checkpoint, a rollback brings it back.
    is_removed: bool,
}

/// Oldest first.
#[derive(Default)]
pub(super) struct Savepoints {
    list: Vec<Savepoint>,
    /// The blocks of them all, and their lines in a catalogue. So one more costs nothing for the others.
    pub pin: Pin,
    encoded: Vec<u8>,
    has_removals: bool,
}

/// Those of the savepoint whose catalogue is at `span`.
pub(super) fn blocks_of_savepoint(disk: &Disk, span: Span, file_size: u64) -> Result<Blocks> {
    let mut blocks = blocks_of(disk, &Catalog::read(disk, span)?.trees, file_size)?;
    let is_free = span.range().end <= file_size && blocks.insert(disk.blocks(&span.range()));
    is_free.then_some(blocks).ok_or_else(|| Part::Table.damaged(span.offset, Fault::Space))
}

impl Savepoints {
    /// Those that are named in the catalogue of a store that is being opened.
    pub fn open(disk: &Disk, named: Vec<(String, Span)>, file_size: u64) -> Result<Self> {
        let mut savepoints = Self::default();
        for (name, span) in named {
            let blocks = match disk.device.is_read_only {
                true => Blocks::default(),
                false => blocks_of_savepoint(disk, span, file_size)?,
            };
            savepoints.add(Savepoint { name, span, blocks, is_removed: false });
        }
        disk.space().protect(&savepoints.pin);
        Ok(savepoints)
    }

    fn present(&self) -> impl Iterator<Item = &Savepoint> {
        self.list.iter().filter(|savepoint| !savepoint.is_removed)
    }

    pub fn is_empty(&self) -> bool {
        self.present().next().is_none()
    }

    /// Their catalogues, and what keeps all their blocks while they are read without a lock.
    pub fn pinned(&self) -> (Vec<Span>, Pin) {
        (self.present().map(|savepoint| savepoint.span).collect(), self.pin.clone())
    }

    fn find(&self, name: &str) -> Result<usize> {
        let found = self.list.iter().position(|known| known.name == name && !known.is_removed);
        found.ok_or_else(|| Error::no_such("savepoint", name, self.present().map(|one| &one.name)))
    }

    fn add(&mut self, savepoint: Savepoint) {
        Pin::make_mut(&mut self.pin).insert_all(&savepoint.blocks);
        put_bytes(&mut self.encoded, savepoint.name.as_bytes());
        savepoint.span.encode(&mut self.encoded);
        self.list.push(savepoint);
    }

    fn remove(&mut self, name: &str) {
        for savepoint in self.list.iter_mut().filter(|savepoint| savepoint.name == name) {
            (savepoint.is_removed, self.has_removals) = (true, true);
        }
    }

    pub fn undo_removals(&mut self) {
        if std::mem::take(&mut self.has_removals) {
            self.list.iter_mut().for_each(|savepoint| savepoint.is_removed = false);
        }
    }

    /// Ends a checkpoint's catalogue. The checkpoint before still pins those that were removed.
    pub fn commit_to(&mut self, catalog: &mut Vec<u8>, disk: &Disk) {
        if self.has_removals {
            let old = std::mem::take(self).list;
            old.into_iter().filter(|one| !one.is_removed).for_each(|kept| self.add(kept));
        }
        disk.space().protect(&self.pin);
        put_varint(catalog, self.list.len() as u64);
        catalog.extend_from_slice(&self.encoded);
    }
}

impl Core {
    pub fn savepoints(&self) -> Vec<String> {
        let state = self.roster.home.lock(&self.state);
        let present = state.iter().flat_map(|state| state.savepoints.present());
        present.map(|savepoint| savepoint.name.clone()).collect()
    }

    /// Commits, and keeps that commit under `name`.
    pub fn savepoint(&self, name: &str) -> Result<()> {
        check_name("savepoint", name)?;
        self.change(Scope::All, None, |state, trees| {
            active(trees).try_for_each(|writer| writer.prepare_commit())?;
            let mut output = BlockWriter::new(&self.disk, Purpose::Commit);
            let span = output.write(&Self::write_trees(trees)?.encode());
            output.adopt()?;
            let blocks = Blocks::clone(&self.disk.space().pin());
            state.savepoints.remove(name);
            state.savepoints.add(Savepoint { name: name.into(), span, blocks, is_removed: false });
            self.disk.space().protect(&state.savepoints.pin);
            self.disk.free([span.range()]);
            self.checkpoint(state, trees, true, 0)
        })
    }

    /// Forgets a savepoint, as of the next commit.
    pub fn remove_savepoint(&self, name: &str) -> Result<()> {
        check_writable(&self.disk)?;
        let mut state = lock(&self.state);
        state.savepoints.find(name)?;
        state.savepoints.remove(name);
        state.is_catalog_changed = true;
        Ok(())
    }

    /// Makes the contents those of a savepoint, and commits that.
    pub fn roll_back_to(&self, name: &str) -> Result<()> {
        check_writable(&self.disk)?;
        let state = &mut *lock(&self.state);
        let Savepoint { span, blocks, .. } = &state.savepoints.list[state.savepoints.find(name)?];
        let (catalog, mut live) = (Catalog::read(&self.disk, *span)?, blocks.clone());
        live.remove(self.disk.blocks(&span.range()));
        self.revert_all(state, None, &catalog.trees, live.into())?;
        state.is_catalog_changed = true;
        Unfinished::guard(&self.disk, || {
            self.with_trees_of(state, Scope::All, None, |state, trees| {
                self.checkpoint(state, trees, true, 0)
            })
        })
    }
}
