//! Merging runs in bounded memory, a window at a time.
//!
//! Each cursor has read a little of its run. All keys up to the nearest frontier are therefore in
//! memory. They are gathered, oldest run first, and radix-sorted, which is stable and takes about
//! the same time for thirty runs as for two.

use super::{Cache, Format, Message, Run, cursor::Cursor};
use crate::{
    Result,
    backend::IoBuffer,
    record::{
        Layout,
        order::{compare, is_equal},
        sort::{Entry, entry, is_marked, key_range, sort_entries},
        wire::Reader,
    },
    store::Store,
};

/// Keys from `lower` up to `upper`, exclusive. A key with a zero appended is the next key.
#[derive(Clone, Default)]
pub(crate) struct KeyRange {
    pub lower: Vec<u8>,
    pub upper: Option<Vec<u8>>,
}

impl KeyRange {
    pub fn is_empty(&self) -> bool {
        self.upper.as_ref().is_some_and(|upper| self.lower >= *upper)
    }

    /// The segments of `run` that can hold writes in the range.
    pub fn slice_of(&self, run: &Run) -> Run {
        let end = self.upper.as_ref().map_or(run.segments.len(), |upper| {
            run.segments.partition_point(|segment| segment.first() < &upper[..])
        });
        let start = run.segment_for(&self.lower).unwrap_or(0).min(end);
        Run { segments: run.segments[start..end].into(), ..*run }
    }
}

/// What to read of the runs, and how.
pub(crate) struct Reading {
    pub range: KeyRange,
    /// Windows then come in descending order. Within one, keys ascend as ever.
    pub is_reverse: bool,
    /// Searches with tickets from this on are kept. Only for a forward read of the whole range.
    pub first_ticket: u64,
    /// A cursor's first read. Later ones double, up to `chunk_size`.
    pub first_chunk_size: usize,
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

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.entries.clear();
    }
}

pub(crate) struct Merge {
    layout: Layout,
    reading: Reading,
    cursors: Vec<Cursor>,
    buffer: IoBuffer,
    frontier: Vec<u8>,
    pub window: Window,
}

impl Merge {
    /// `runs` are oldest first, and so are the messages of each key in the windows.
    pub fn new(layout: Layout, runs: Vec<Run>, reading: Reading) -> Self {
        let cursor = |run: Run| {
            let keeps_searches = run.tally.newest_ticket >= reading.first_ticket;
            Cursor::new(layout, run, keeps_searches, reading.first_chunk_size)
        };
        let cursors = runs.into_iter().filter(|run| !run.is_empty()).map(cursor).collect();
        Self {
            layout,
            reading,
            cursors,
            buffer: IoBuffer::default(),
            frontier: Vec::new(),
            window: Window::default(),
        }
    }

    /// Fills the window. Returns false at the end.
    ///
    /// The messages of a key share a window, unless there are searches: these can be endless.
    pub fn advance(&mut self, store: &mut Store, cache: &mut Cache) -> Result<bool> {
        self.window.clear();
        for cursor in &mut self.cursors {
            cursor.fill(store, cache, &self.reading, &mut self.buffer)?;
        }
        self.cursors.retain(|cursor| !cursor.rest.is_empty());
        let (nearest, is_reverse) = (self.nearest_frontier(), self.reading.is_reverse);
        let splits_keys = self.cursors.iter().any(|cursor| cursor.keeps_searches);
        self.window.is_open_ended = splits_keys;
        let mut sources = 0;
        for (age, cursor) in self.cursors.iter_mut().enumerate() {
            let rest = cursor.rest.clone();
            let cut = nearest.map(|nearest| {
                let takes_ties = splits_keys && age <= nearest;
                // A run whose keys are out of order must not stop the merge from ending.
                let whole = if is_reverse { rest.start } else { rest.end };
                let is_before = |key: &[u8]| {
                    let order = compare(key, &self.frontier);
                    order.is_lt() || takes_ties && order.is_eq()
                };
                if age == nearest { whole } else { cursor.partition(is_before) }
            });
            let taken;
            (taken, cursor.rest) = match cut {
                Some(cut) if is_reverse => (cut..rest.end, rest.start..cut),
                Some(cut) => (rest.start..cut, cut..rest.end),
                None => (rest, 0..0),
            };
            sources += usize::from(!taken.is_empty());
            gather(&mut self.window, cursor, taken);
        }
        if sources > 1 {
            self.window.sort(self.layout);
        }
        Ok(!self.cursors.is_empty())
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

#[inline]
fn gather(window: &mut Window, cursor: &Cursor, taken: std::ops::Range<usize>) {
    let (first, end) = (cursor.starts[taken.start] as usize, cursor.starts[taken.end] as usize);
    let (base, Format { layout, is_tagged }) = (window.bytes.len(), cursor.format);
    window.bytes.extend_from_slice(&cursor.bytes[first..end]);
    window.entries.extend(cursor.starts[taken].iter().map(|&start| {
        let len = layout.key.0.unwrap_or_else(|| cursor.key_at(start).len());
        entry(base + start as usize - first + layout.key.header_len(len), len, is_tagged)
    }));
}
