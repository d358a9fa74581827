//! Immediate lookups: down the key's path, newest run first, until a write or the key's home.

use std::mem;

use super::Dict;
use crate::{
    Result,
    run::{Found, Probe, Tally},
    tree::{NodeId, ROOT},
};

/// A record that a lookup found. Its value is in `Dict::value`.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub raised: u64,
    /// Its position in the inbox, if it is there.
    pub in_inbox: Option<usize>,
}

impl Dict {
    /// Looks `key` up and counts it as a read. The value, if any, is left in `self.value`.
    pub(super) fn get(&mut self, key: &[u8]) -> Result<bool> {
        self.check_usable()?;
        self.merge_root_if_probed_often()?;
        let (drawn, descents) = (self.drawn(key), self.descents);
        let hit = self.find(key, drawn)?;
        self.count_read();
        self.root_hits += u64::from(self.descents == descents);
        if let Some(hit) = hit.filter(|_| self.promoter.is_some()) {
            self.promote_found(key, drawn, hit)?;
        }
        Ok(hit.is_some())
    }

    pub(super) fn find(&mut self, key: &[u8], drawn: u64) -> Result<Option<Hit>> {
        let mut probe = Probe { layout: self.layout, key, drawn, value: &mut self.value };
        let (found, in_inbox) = match self.inbox.find(self.layout, key, drawn) {
            Some((position, write)) => (Some(probe.take(write)), Some(position)),
            None => {
                self.tree.trim();
                (self.find_from(ROOT, usize::MAX, key, drawn)?, None)
            }
        };
        Ok(if let Some(Found::Put { raised }) = found {
            Some(Hit { raised, in_inbox })
        } else {
            None
        })
    }

    /// Looks in the `older` oldest pending runs of `id`, then its residents, then below.
    pub(super) fn find_from(
        &mut self,
        mut id: NodeId,
        mut older: usize,
        key: &[u8],
        drawn: u64,
    ) -> Result<Option<Found>> {
        loop {
            let mut probe = Probe { layout: self.layout, key, drawn, value: &mut self.value };
            let (buffer, store) = self.tree.buffer_and_store(id);
            for (runs, is_last) in buffer.runs_to_ask(mem::replace(&mut older, usize::MAX), drawn) {
                if let Some(found) = probe.find(store, &mut self.cache, runs, is_last)? {
                    return Ok(Some(found));
                }
            }
            let Some(child) = self.step_toward_home(id, key, drawn)? else { return Ok(None) };
            (id, self.descents) = (child, self.descents + 1);
        }
    }

    /// The child of `id` on the key's path, unless `id` is its home.
    #[inline]
    pub(super) fn step_toward_home(
        &mut self,
        id: NodeId,
        key: &[u8],
        drawn: u64,
    ) -> Result<Option<NodeId>> {
        if drawn >= self.tree[id].buffer.floors.drawn || self.tree[id].is_leaf() {
            return Ok(None);
        }
        self.tree.table(id).map(|table| Some(table.children[table.splitters.route(key)]))
    }

    /// Every lookup asks the filter of each of the root's runs. Once that has cost as much as
    /// merging them would, they are merged. Written runs are left, to keep the next commit small.
    #[inline]
    fn merge_root_if_probed_often(&mut self) -> Result<()> {
        self.root_probes += 1;
        if !self.root_probes.is_multiple_of(1024) {
            return Ok(());
        }
        let start = self.first_unwritten();
        let runs = &self.tree[ROOT].buffer.pending[start..];
        if runs.len() < 3
            || self.root_probes * (runs.len() as u64) < 16 * Tally::of(runs).messages()
        {
            return Ok(());
        }
        self.root_probes = 0;
        self.change(|dict| dict.merge_pending(ROOT, start))
    }
}
