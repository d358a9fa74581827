//! Merging runs in bounded memory, a window at a time.
//!
//! Each cursor has read a little of its run. All keys up to the nearest frontier are therefore in
//! memory. They are gathered, oldest run first, and radix-sorted, which is stable and takes about
//! the same time for thirty runs as for two.

use std::{mem::take, ops::Range, sync::Arc};

use super::{
    Context, Effort, KeyRange, Run, cursor::Cursor, loaded::Loaded, passes::Passes, spares::Spares,
};
use crate::{
    Result,
    base::wire::Reader,
    dict::message::{Format, Message},
    keys::{
        Layout,
        order::{compare, is_equal},
        sort::{Entry, entry, is_marked, key_range, sort_entries},
    },
    memory::{Buffer, Ledger, discard},
};

/// About the bytes of a window, with its entries. Far more would not stay in the processor's cache.
const WINDOW: usize = 160 << 10;

/// What to read of the runs, and how.
pub(crate) struct Reading {
    pub range: KeyRange,
    /// Windows then come in descending order. Within one, keys ascend as ever.
    pub is_reverse: bool,
    /// Searches with tickets from this on are kept. Only for a forward read of the whole range.
    pub first_ticket: u64,
    /// Whether all of the range will be wanted, so that it is read in large chunks from the start.
    pub is_long: bool,
    pub chunk_size: usize,
}

/// Messages in a buffer, and their order.
#[derive(Default)]
pub(crate) struct Window {
    pub bytes: Vec<u8>,
    /// Marked where the message is tagged.
    pub entries: Vec<Entry>,
    /// Whether the next window may have more messages for this one's last key.
    pub is_open_ended: bool,
    /// Where each run's bytes end, and its place among the runs.
    sources: Vec<(usize, usize)>,
    spare: Vec<Entry>,
}

impl Window {
    pub fn sort(&mut self, layout: Layout) {
        if self.spare.len() < self.entries.len() {
            self.spare.resize(self.entries.len(), [0; 2]);
        }
        let spare = &mut self.spare[..self.entries.len()];
        sort_entries(layout, &self.bytes, &mut self.entries, spare);
    }

    #[inline(always)]
    pub fn message(&self, layout: Layout, entry: &Entry) -> Option<Message<'_>> {
        let (key, format) = (key_range(entry), Format { layout, is_tagged: is_marked(entry) });
        let action = format.read_action(&mut Reader(&self.bytes[key.end..]))?;
        Some(Message { key: &self.bytes[key], action })
    }

    #[inline(always)]
    pub fn has_key(&self, entry: &Entry, key: &[u8]) -> bool {
        is_equal(&self.bytes[key_range(entry)], key)
    }

    /// How many entries from `at` on are sure to be untagged puts that the next does not replace. It
    /// looks at no key: one run has no key twice, and sorting leaves equal keys with equal words.
    #[inline(always)]
    pub fn lone_puts(&self, at: usize) -> usize {
        let (entries, has_ties) = (&self.entries[at..], self.sources.len() > 1);
        let is_in_doubt =
            |pair: &[Entry]| is_marked(&pair[0]) | has_ties & (pair[0][0] == pair[1][0]);
        let all = || entries.len() - usize::from(entries.last().is_some_and(is_marked));
        entries.windows(2).position(is_in_doubt).unwrap_or_else(all)
    }

    /// The place, among the runs of the merge, of the one that `entry` came from.
    pub fn source_of(&self, entry: &Entry) -> Option<usize> {
        // A key, or the length before it, has a byte at least.
        let at = self.sources.partition_point(|&(end, _)| end < key_range(entry).end);
        self.sources.get(at).map(|&(_, source)| source)
    }

    /// Where the bytes of the merge's oldest run end.
    pub fn oldest_end(&self) -> usize {
        self.sources.first().filter(|&&(_, source)| source == 0).map_or(0, |&(end, _)| end)
    }

    /// Appends a tagged message, and returns its entry.
    #[inline]
    pub fn append(&mut self, layout: Layout, message: Message) -> Entry {
        let key_start = self.bytes.len() + layout.key.header_len(message.key.len());
        Format::tagged(layout).put(&mut self.bytes, message);
        entry(key_start, message.key.len(), true)
    }

    /// Adds a message of the run at `source`. Runs come oldest first.
    pub(super) fn push_from(&mut self, source: usize, layout: Layout, message: Message) {
        let entry = self.append(layout, message);
        self.entries.push(entry);
        self.sources.pop_if(|last| last.1 == source);
        self.sources.push((self.bytes.len(), source));
    }

    pub fn memory(&self) -> usize {
        self.bytes.capacity() + size_of::<Entry>() * (self.entries.capacity() + self.spare.len())
    }

    pub fn discard(&mut self) {
        self.clear();
        discard(&mut self.bytes);
        [&mut self.entries, &mut self.spare].into_iter().for_each(discard);
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.entries.clear();
        self.sources.clear();
        self.is_open_ended = false;
    }

    #[inline]
    fn gather(&mut self, source: usize, loaded: &Loaded, taken: Range<usize>) {
        let (first, end) = (loaded.starts[taken.start] as usize, loaded.starts[taken.end] as usize);
        let (base, Format { layout, is_tagged }) = (self.bytes.len(), loaded.format);
        self.bytes.extend_from_slice(&loaded.bytes[first..end]);
        self.sources.push((self.bytes.len(), source));
        self.entries.extend(loaded.starts[taken].iter().map(|&start| {
            let len = layout.key.0.unwrap_or_else(|| loaded.key_at(start).len());
            entry(base + start as usize - first + layout.key.header_len(len), len, is_tagged)
        }));
    }
}

pub(crate) struct Merge {
    reading: Reading,
    cursors: Vec<Cursor>,
    /// In place of the cursors, if there is no room for those.
    passes: Option<Box<Passes>>,
    buffer: Buffer,
    frontier: Vec<u8>,
    pub window: Window,
    spares: Option<Box<Spares>>,
    /// Of a long one, whose spares go to its stash.
    ledger: Option<Arc<Ledger>>,
}

impl Drop for Merge {
    fn drop(&mut self) {
        if let Some(mut spares) = self.spares.take() {
            (spares.window, spares.cursors, spares.frontier) =
                (take(&mut self.window), take(&mut self.cursors), take(&mut self.frontier));
            spares.leave(self.ledger.as_ref().map(|ledger| &ledger.stash));
        }
    }
}

impl Merge {
    /// `runs` are oldest first, and so are the messages of each key in the windows.
    pub fn new<'a>(
        context: &Context,
        runs: impl Iterator<Item = &'a Arc<Run>> + Clone,
        reading: Reading,
    ) -> Self {
        let is_wanted =
            |run: &Run| run.tally.writes() > 0 || run.tally.newest_ticket >= reading.first_ticket;
        let runs = runs.enumerate().filter(|(_, run)| is_wanted(run));
        let (count, memory) = runs.clone().fold((0, 0u64), |(count, sum), (_, run)| {
            (count + 1, sum.saturating_add(Passes::cursor_size(run)))
        });
        let runs = runs.map(|(source, run)| (source, run.clone()));
        let ledger = reading.is_long.then(|| context.disk.ledger.clone());
        let mut spares = Spares::take(ledger.as_ref().map(|ledger| &ledger.stash));
        let (mut cursors, mut passes) = (take(&mut spares.cursors), None);
        if memory > context.disk.ledger.limit() as u64 / 8 {
            passes = Some(Passes::new(runs.collect()).into());
        } else {
            cursors.reserve_exact(count);
            let cursor = |run| {
                Cursor::new(context.layout, run, &reading, spares.buffers.pop().unwrap_or_default())
            };
            cursors.extend(runs.map(cursor));
        }
        let (buffer, frontier, window) =
            (Buffer::default(), take(&mut spares.frontier), take(&mut spares.window));
        Self { reading, cursors, passes, buffer, frontier, window, spares: Some(spares), ledger }
    }

    /// Says that the run at `source` is small, and is met by the scans of many leaves.
    pub fn mark_as_common(&mut self, source: usize) {
        let cursor = self.cursors.iter_mut().find(|cursor| cursor.source == source);
        cursor.into_iter().for_each(|cursor| cursor.is_common = !cursor.is_held());
    }

    /// Finds the start of the range in every run. `spent` learns what that has cost in each.
    pub fn seek(&mut self, context: &Context, mut spent: impl FnMut(usize, Effort)) -> Result<()> {
        for cursor in &mut self.cursors {
            cursor.fill(&context.disk, &self.reading, &mut self.buffer)?;
            spent(cursor.source, cursor.effort);
        }
        Ok(())
    }

    /// Fills the window. Returns false at the end.
    ///
    /// The messages of a key share a window, unless there are searches: these can be endless.
    pub fn advance(&mut self, context: &Context) -> Result<bool> {
        if let Some(passes) = &mut self.passes {
            return passes.advance(context, &mut self.reading, &mut self.window);
        }
        self.window.clear();
        self.seek(context, |_, _| {})?;
        for spent in self.cursors.extract_if(.., |cursor| cursor.loaded.rest.is_empty()) {
            if let Some(spares) = &mut self.spares {
                spares.buffers.push(spent.into_buffers());
            }
        }
        let nearest = self.nearest_frontier();
        // No cursor has that place, so each is cut at the key.
        let nearest = if self.end_early(nearest.is_some()) { Some(usize::MAX) } else { nearest };
        self.window.is_open_ended = self.cursors.iter().any(|cursor| cursor.loaded.keeps_searches);
        if self.window.bytes.capacity() == 0 {
            let loaded = || self.cursors.iter().map(|cursor| &cursor.loaded);
            let bytes: usize = loaded().map(|loaded| loaded.bytes.len()).sum();
            let count: usize = loaded().map(|loaded| loaded.rest.len()).sum();
            self.window.bytes.reserve(bytes.min(WINDOW / 2));
            self.window.entries.reserve(count.min(WINDOW / 64));
        }
        for age in 0..self.cursors.len() {
            let (taken, left) = self.divide(age, nearest);
            let cursor = &mut self.cursors[age];
            if !taken.is_empty() {
                self.window.gather(cursor.source, &cursor.loaded, taken);
            }
            cursor.loaded.rest = left;
        }
        if self.window.sources.len() > 1 {
            self.window.sort(context.layout);
        }
        Ok(!self.cursors.is_empty())
    }

    /// Divides a cursor's messages into those of this window and those that wait.
    #[inline]
    fn divide(&self, age: usize, nearest: Option<usize>) -> (Range<usize>, Range<usize>) {
        let loaded = &self.cursors[age].loaded;
        let Range { start, end } = loaded.rest;
        // The nearest cursor gives all it has, so that even a run out of order comes to an end.
        let Some(nearest) = nearest.filter(|&nearest| nearest != age) else {
            return (start..end, 0..0);
        };
        // It may have given searches for the frontier's key, and what is older must go with them.
        let takes_ties = self.window.is_open_ended && age < nearest;
        let cut = match takes_ties {
            true => loaded.partition_near(|key| compare(key, &self.frontier).is_le()),
            false => loaded.partition_near(|key| compare(key, &self.frontier).is_lt()),
        };
        if self.reading.is_reverse { (cut..end, start..cut) } else { (start..cut, cut..end) }
    }

    /// If far more than a window is loaded, draws the frontier back. Returns whether it has.
    fn end_early(&mut self, has_frontier: bool) -> bool {
        let loaded = || self.cursors.iter().map(|cursor| &cursor.loaded);
        let weight = |Loaded { starts, rest, .. }: &Loaded| {
            (starts[rest.end] - starts[rest.start]) as usize + 2 * size_of::<Entry>() * rest.len()
        };
        let windows = loaded().map(weight).sum::<usize>() / WINDOW;
        if self.reading.is_reverse || windows < 2 {
            return false;
        }
        let Some(densest) = loaded().max_by_key(|loaded| loaded.rest.len()) else { return false };
        let share = densest.rest.len() / windows;
        let key = densest.key_at(densest.starts[densest.rest.start + share]);
        let is_useful = (!has_frontier || compare(key, &self.frontier).is_lt())
            && densest.partition(|other| compare(other, key).is_lt()) > densest.rest.start;
        if is_useful {
            key.clone_into(&mut self.frontier);
        }
        is_useful
    }

    /// Copies out the frontier that comes first, and returns the oldest cursor that has it.
    fn nearest_frontier(&mut self) -> Option<usize> {
        let frontiers = self.cursors.iter().enumerate();
        let frontiers =
            frontiers.filter_map(|(age, cursor)| Some((cursor.frontier.as_ref()?, age)));
        let (key, age) = if self.reading.is_reverse { frontiers.max() } else { frontiers.min() }?;
        self.frontier.clone_from(key);
        Some(age)
    }
}
