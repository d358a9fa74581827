//! Savepoints: commits that the catalogue keeps under a name, together with their blocks.

use std::sync::Arc;

use super::{Core, State, catalog::Catalog, header::check_name, open::blocks_of};
use crate::{
    Error, Fault, Part, Result,
    dict::writer::{Unfinished, check_writable},
    disk::{Blocks, Disk, Pen, Pin, Purpose},
    store::Span,
    sync::lock,
};

#[derive(Clone)]
pub(super) struct Savepoint {
    pub name: String,
    /// Its catalogue.
    pub span: Span,
    /// The blocks of that and of its trees. A read-only store has no need to know them.
    pub pin: Pin,
}

impl Savepoint {
    /// One that is named in the catalogue of a store that is being opened.
    pub fn find(disk: &Disk, name: String, span: Span, file_size: u64) -> Result<Self> {
        let blocks = if disk.device.is_read_only {
            Blocks::default()
        } else {
            Self::blocks(disk, span, file_size)?
        };
        Ok(Self { name, span, pin: blocks.into() })
    }

    pub fn blocks(disk: &Disk, span: Span, file_size: u64) -> Result<Blocks> {
        let mut blocks = blocks_of(disk, &Catalog::read(disk, span)?.trees, file_size)?;
        let is_free = span.range().end <= file_size && blocks.insert(disk.blocks(&span.range()));
        is_free.then_some(blocks).ok_or_else(|| Part::Table.damaged(span.offset, Fault::Space))
    }
}

impl State {
    fn find_savepoint(&self, name: &str) -> Result<usize> {
        let names = || self.savepoints.iter().map(|savepoint| &savepoint.name);
        names()
            .position(|known| known == name)
            .ok_or_else(|| Error::no_such("savepoint", name, names()))
    }
}

impl Core {
    pub fn savepoints(&self) -> Vec<String> {
        lock(&self.state).savepoints.iter().map(|savepoint| savepoint.name.clone()).collect()
    }

    /// Commits, and keeps that commit under `name`.
    pub fn savepoint(&self, name: &str) -> Result<()> {
        check_name("savepoint", name)?;
        self.change(None, |state, trees| {
            trees.iter_mut().try_for_each(|(_, writer)| writer.prepare_commit())?;
            let mut pen = Pen::new(&self.disk, Purpose::Commit);
            let span = pen.write(&Self::write_trees(trees)?.encode());
            pen.adopt()?;
            let pin = self.disk.space().pin();
            self.disk.free([span.range()]);
            state.savepoints.retain(|savepoint| savepoint.name != name);
            state.savepoints.push(Savepoint { name: name.into(), span, pin });
            self.checkpoint(state, trees, true, 0)
        })
    }

    /// Forgets a savepoint, as of the next commit.
    pub fn remove_savepoint(&self, name: &str) -> Result<()> {
        check_writable(&self.disk)?;
        let mut state = lock(&self.state);
        let index = state.find_savepoint(name)?;
        state.savepoints.remove(index);
        state.is_catalog_changed = true;
        Ok(())
    }

    /// Makes the contents those of a savepoint, and commits that.
    pub fn roll_back_to(&self, name: &str) -> Result<()> {
        check_writable(&self.disk)?;
        let state = &mut *lock(&self.state);
        let Savepoint { span, pin, .. } = state.savepoints[state.find_savepoint(name)?].clone();
        let mut live = Arc::unwrap_or_clone(pin);
        live.remove(self.disk.blocks(&span.range()));
        self.revert(state, None, &Catalog::read(&self.disk, span)?.trees, live.into())?;
        Unfinished::guard(&self.disk, || {
            state.with_trees(None, |state, trees| self.checkpoint(state, trees, true, 0))
        })
    }
}
