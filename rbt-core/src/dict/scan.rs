//! Scans. For one leaf at a time, the runs on its path are merged within its range, so pending
//! messages count without being moved.

use std::ops::Range;

use super::Dict;
use crate::{
    Result,
    record::{
        Layout,
        sort::{is_marked, key_range},
    },
    run::{KeyRange, Merge, Message, Reading, Run},
    tree::ROOT,
};

pub(super) struct Scan {
    /// The keys that no merge has been opened for yet.
    remaining: Option<KeyRange>,
    is_reverse: bool,
    /// Only keys drawn at least this high are given, and no node below their homes is read.
    lowest_priority: u64,
    merge: Option<Merge>,
    /// The entries of the merge's window that are still to be given, and the one given last.
    unread: Range<usize>,
    current: Option<usize>,
    /// Whether it has come through a whole leaf, and so should read in large chunks.
    is_long: bool,
}

impl Scan {
    /// The inbox must have been sealed, and the tree must not change while the scan lives.
    pub fn new(range: KeyRange, is_reverse: bool, lowest_priority: u64) -> Self {
        let remaining = Some(range).filter(|range| !range.is_empty());
        Self {
            remaining,
            is_reverse,
            lowest_priority,
            merge: None,
            unread: 0..0,
            current: None,
            is_long: false,
        }
    }

    #[inline(always)]
    pub fn next(&mut self, dict: &mut Dict) -> Result<Option<(&[u8], &[u8])>> {
        if self.unread.is_empty() {
            self.refill(dict)?;
        }
        self.current = if self.is_reverse { self.unread.next_back() } else { self.unread.next() };
        Ok(self.current(dict.layout))
    }

    /// The record that `next` gave last.
    #[inline(always)]
    pub fn current(&self, layout: Layout) -> Option<(&[u8], &[u8])> {
        let window = &self.merge.as_ref()?.window;
        let put = window.message(layout, &window.entries[self.current?])?;
        Some((put.key, put.value()?))
    }

    /// Skips to the end, and returns the number of records that were left.
    pub fn count(mut self, dict: &mut Dict) -> Result<u64> {
        let mut count = 0;
        loop {
            self.refill(dict)?;
            if self.unread.is_empty() {
                return Ok(count);
            }
            count += std::mem::take(&mut self.unread).len() as u64;
        }
    }

    #[inline(never)]
    fn refill(&mut self, dict: &mut Dict) -> Result<()> {
        self.current = None;
        while self.unread.is_empty() {
            if let Some(merge) = &mut self.merge
                && merge.advance(&mut dict.tree.store, &mut dict.cache)?
            {
                keep_live(merge, dict, self.lowest_priority);
                self.unread = 0..merge.window.entries.len();
                continue;
            }
            self.is_long |= self.merge.take().is_some();
            let Some(remaining) = self.remaining.take() else { break };
            self.open_next_leaf(dict, remaining)?;
        }
        Ok(())
    }

    fn open_next_leaf(&mut self, dict: &mut Dict, remaining: KeyRange) -> Result<()> {
        dict.tree.trim();
        let (mut range, mut path) = (remaining.clone(), vec![ROOT]);
        while let Some(&id) = path.last()
            && !dict.tree[id].is_leaf()
            && dict.tree[id].buffer.floors.drawn > self.lowest_priority
        {
            let table = dict.tree.table(id)?;
            let splitters = &table.splitters;
            let index = match (&range.upper, self.is_reverse) {
                (_, false) => splitters.route(&range.lower),
                (Some(upper), true) => splitters.partition_point(|splitter| **splitter < **upper),
                (None, true) => splitters.len(),
            };
            if let Some(lower) = splitters[..index].last().filter(|lower| ***lower > *range.lower) {
                range.lower = lower.to_vec();
            }
            if let Some(upper) = splitters
                .get(index)
                .filter(|&new| range.upper.as_ref().is_none_or(|old| **new < **old))
            {
                range.upper = Some(upper.to_vec());
            }
            path.push(table.children[index]);
        }
        let beyond = match self.is_reverse {
            true => Some(KeyRange { upper: Some(range.lower.clone()), ..remaining }),
            false => range.upper.clone().map(|lower| KeyRange { lower, ..remaining }),
        };
        self.remaining = beyond.filter(|beyond| !beyond.is_empty());
        let runs = path.iter().rev().flat_map(|&id| dict.tree[id].buffer.runs());
        let runs: Vec<Run> = runs
            .filter(|run| run.tally.puts + run.tally.deletes > 0)
            .map(|run| range.slice_of(run))
            .collect();
        let chunk_size = dict.plan.chunk_size(runs.len());
        let first_chunk_size = if self.is_long { chunk_size } else { dict.tree.store.block_size };
        let reading = Reading {
            range,
            is_reverse: self.is_reverse,
            first_ticket: u64::MAX,
            first_chunk_size,
            chunk_size,
        };
        self.merge = Some(Merge::new(dict.layout, runs, reading));
        Ok(())
    }
}

/// Leaves in the window the newest write of each key, where that is a put.
fn keep_live(merge: &mut Merge, dict: &Dict, lowest_priority: u64) {
    let (window, mut kept) = (&mut merge.window, 0);
    for at in 0..window.entries.len() {
        let entry = window.entries[at];
        let key = &window.bytes[key_range(&entry)];
        let is_live = !window.entries.get(at + 1).is_some_and(|next| window.has_key(next, key))
            && (!is_marked(&entry)
                || window.message(dict.layout, &entry).and_then(Message::value).is_some())
            && (lowest_priority == 0 || dict.drawn(key) >= lowest_priority);
        window.entries[kept] = entry;
        kept += usize::from(is_live);
    }
    window.entries.truncate(kept);
}

impl Dict {
    /// Readies the tree for scans, which do not look into the inbox.
    pub(super) fn prepare_scan(&mut self) -> Result<()> {
        self.check_usable()?;
        if self.inbox.is_empty() { Ok(()) } else { self.change(Self::pass_inbox_on) }
    }
}
