//! Immediate lookups: down the key's path, newest run first, until a write or the key's home.

use std::{mem, slice};

use super::Dict;
use crate::{
    Batch, Direction, Part, Result,
    backend::IoBuffer,
    run::{Found, Probe, Tally},
    store::Span,
    tree::{NodeId, ROOT},
};

/// The most reads that `get_many` hands the backend at once.
const MAX_BATCH: usize = 256;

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
        self.root_hits += u64::from(self.descents == descents);
        if let Some(hit) = hit.filter(|_| self.promoter.is_some()) {
            self.promote_found(key, drawn, hit)?;
        }
        Ok(hit.is_some())
    }

    pub(super) fn find(&mut self, key: &[u8], drawn: u64) -> Result<Option<Hit>> {
        let mut probe = Probe { layout: self.layout, key, drawn, value: &mut self.value };
        let (found, in_inbox) = match self.inbox.find(self.layout, key) {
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
        let mut probe = Probe { layout: self.layout, key, drawn, value: &mut self.value };
        loop {
            let (buffer, store) = self.tree.buffer_and_store(id);
            let pending =
                &buffer.pending[..mem::replace(&mut older, usize::MAX).min(buffer.pending.len())];
            let is_home = drawn >= buffer.floors.drawn;
            let may_rest_here = is_home || buffer.residents.hot_bytes > 0;
            let residents = &slice::from_ref(&buffer.residents.run)[..may_rest_here.into()];
            for runs in [pending, residents] {
                if let Some(found) = probe.find(store, &mut self.cache, runs)? {
                    return Ok(Some(found));
                }
            }
            if is_home || self.tree[id].is_leaf() {
                return Ok(None);
            }
            let table = self.tree.table(id)?;
            id = table.children[table.splitters.route(key)];
            self.descents += 1;
        }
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
        if runs.len() < 3 || self.root_probes * (runs.len() as u64) < 2 * Tally::of(runs).messages()
        {
            return Ok(());
        }
        self.root_probes = 0;
        self.change(|dict| dict.merge_pending(ROOT, start))
    }

    /// Reads into the cache, in one batch, the blocks that lookups of the first of these ascending
    /// keys will want. Returns how many keys it has provided for: one at least.
    pub(super) fn prefetch<'a>(&mut self, keys: impl Iterator<Item = &'a [u8]>) -> Result<usize> {
        self.check_usable()?;
        let (mut wanted, mut count, mut room) = (Vec::new(), 0, self.cache.room_for_blocks() / 4);
        for key in keys.take(16 * MAX_BATCH) {
            let before = wanted.len();
            self.tree.trim();
            self.add_candidates(key, &mut wanted)?;
            count += 1;
            room = room.saturating_sub(wanted[before..].iter().map(|span| span.len as usize).sum());
            if room == 0 || wanted.len() >= MAX_BATCH {
                break;
            }
        }
        wanted.sort_unstable_by_key(|span| span.offset);
        wanted.dedup();
        let (store, mut batch) = (&mut self.tree.store, Batch::new(Direction::Read));
        for span in &wanted {
            let extent = store.aligned(&span.range());
            store.require_written(extent.clone())?;
            let len = (extent.end - extent.start) as usize;
            batch.attach(IoBuffer::new(len, store.device.alignment), [(0, extent.start, len)]);
        }
        let (mut batch, result) = store.device.run(batch);
        result?;
        for (span, (offset, bytes)) in wanted.iter().zip(batch.transfers()) {
            let block = &bytes[(span.offset - offset) as usize..][..span.len as usize];
            span.verify(block, Part::Block)?;
            self.cache.insert(*span, Part::Block, block.to_vec());
        }
        Ok(count)
    }

    fn add_candidates(&mut self, key: &[u8], wanted: &mut Vec<Span>) -> Result<()> {
        let (drawn, mut id) = (self.drawn(key), ROOT);
        let probe = Probe { layout: self.layout, key, drawn, value: &mut self.value };
        loop {
            let (buffer, store) = self.tree.buffer_and_store(id);
            let is_home = drawn >= buffer.floors.drawn;
            for run in buffer.runs().skip(usize::from(!is_home && buffer.residents.hot_bytes == 0))
            {
                if let Some((segment, span)) = probe.candidate(store, &mut self.cache, run)?
                    && self.cache.would_keep(span)
                    && self.cache.get(segment, span, Part::Block).is_none()
                {
                    wanted.push(span);
                }
            }
            if is_home || self.tree[id].is_leaf() {
                return Ok(());
            }
            let table = self.tree.table(id)?;
            id = table.children[table.splitters.route(key)];
        }
    }
}
