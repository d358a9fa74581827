//! Runs of messages sorted by key, as the dictionary stores them.
//!
//! A run is a list of segments. A segment is blocks of messages, then a sparse index, a filter,
//! and a list of its large values. Within a run each key has its searches, oldest first, and then
//! at most one write. A run never changes once it is written.

mod block;
mod cursor;
mod filter;
mod index;
mod loaded;
mod merge;
mod paged_filter;
mod passes;
mod probe;
mod range;
mod segment;
mod spares;
mod verify;
mod writer;

use std::{
    borrow::Cow,
    ops::Range,
    sync::{Arc, OnceLock},
};

pub(crate) use block::BlockReader;
pub(crate) use filter::may_contain;
pub(crate) use index::Index;
pub(crate) use merge::{Merge, Reading, Window};
pub(crate) use paged_filter::PagedFilter;
pub(crate) use probe::{Candidate, Missing, Probe};
pub(crate) use range::KeyRange;
pub(crate) use segment::Segment;
pub(crate) use writer::{RunWriter, Style};

use crate::{
    Fault, Part, Result,
    base::wire::{Reader, put_varint},
    dict::message::{Action, Aliases, Format, Operator, Tally},
    io::{BlockWriter, Disk},
    keys::Layout,
};

/// What it takes to read and write the runs of one tree.
pub(crate) struct Context {
    pub disk: Arc<Disk>,
    pub layout: Layout,
    pub aliases: Aliases,
    pub operator: Operator,
    pub compresses: bool,
}

impl Context {
    #[inline(always)]
    pub fn drawn(&self, key: &[u8]) -> u64 {
        self.aliases.drawn(key)
    }

    /// Values from this length on lie outside the runs. Padding then wastes under a fifth.
    #[inline(always)]
    pub fn large_value(&self) -> usize {
        4 * self.disk.block_size
    }

    /// Whether the value of `key`, which has `len` bytes, lies outside the runs.
    pub fn lies_outside(&self, key: &[u8], len: usize) -> bool {
        self.aliases.has_large_value(key, len, self.large_value())
    }

    /// The value of a record that a scan has given.
    #[inline(always)]
    pub fn value_of<'a>(&self, record: Action<'a>) -> Result<Cow<'a, [u8]>> {
        match record.at_home() {
            Action::Put { value, .. } => Ok(value.into()),
            Action::Large(span) => self.disk.read_large(span).map(Cow::from),
            _ => Err(Part::Block.damaged(0, Fault::Malformed)),
        }
    }
}

/// What a read has cost, in units of about the time that it takes to move one byte.
#[derive(Clone, Copy, Default)]
pub(crate) struct Effort(pub u64);

impl Effort {
    /// A request to the backend, beyond its bytes.
    pub const REQUEST: u64 = 6000;
    /// Finding a place in an index and a block that are in memory.
    pub const SEEK: u64 = 500;
    /// Asking a filter that is in memory.
    pub const FILTER: u64 = 30;
    /// Taking a message through a merge, beyond its bytes.
    pub const MESSAGE: u64 = 24;

    #[inline]
    pub fn add_read(&mut self, len: u32) {
        self.0 += Self::REQUEST + u64::from(len);
    }
}

/// Starts loading `bytes` into the processor's cache, by reads that do not wait for one another.
#[inline]
fn warm(bytes: &[u8]) {
    std::hint::black_box(bytes.iter().step_by(64).take(64).fold(0, |sum, &byte| sum ^ byte));
}

const TAGGED: u8 = 1;
const PREFIX_CODED: u8 = 2;
const LONG_TALLIES: u8 = 4;
const SEGMENT_TALLIES: u8 = 8;
const LONG_KEYS: u8 = 16;

/// Shorter keys take no memory to speak of.
pub(crate) const LONG_KEY: usize = 2048;

#[derive(Clone, Default)]
pub(crate) struct Run {
    pub segments: Box<[Segment]>,
    pub tally: Tally,
    /// One for each segment; or none, if there is one segment or the run is of format 1.
    pub segment_tallies: Box<[Tally]>,
    pub is_tagged: bool,
    pub is_prefix_coded: bool,
    /// About the length of its longest key, if that is a [long](LONG_KEY) one; else zero.
    pub longest_key: u32,
    /// The same run, without the memory of those segments that can be read from the file.
    unheld: OnceLock<Arc<Run>>,
}

impl Run {
    /// A run of the same encoding, with other segments.
    pub fn with_segments(&self, segments: impl IntoIterator<Item = Segment>) -> Self {
        let (segments, segment_tallies) =
            (segments.into_iter().collect(), self.segment_tallies.clone());
        Self { segments, segment_tallies, unheld: OnceLock::new(), ..*self }
    }

    /// A run of the same encoding, made of `parts`.
    pub fn of_parts(&self, parts: Vec<(Segment, Tally)>) -> Self {
        let (segments, mut tallies): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        let tally = Tally::sum(tallies.iter().copied());
        tallies.retain(|_| segments.len() > 1);
        let segment_tallies = tallies.into();
        Self { segments: segments.into(), tally, segment_tallies, unheld: OnceLock::new(), ..*self }
    }

    /// Each segment with its tally, if those are known.
    pub fn parts(&self) -> Option<Vec<(Segment, Tally)>> {
        let tallies = match self.segments.len() {
            0 | 1 => std::slice::from_ref(&self.tally),
            _ => Some(&*self.segment_tallies).filter(|tallies| !tallies.is_empty())?,
        };
        Some(self.segments.iter().cloned().zip(tallies.iter().copied()).collect())
    }

    /// The same run, marked as having no search that awaits an answer.
    pub fn answered(&self) -> Self {
        let mut run = self.with_segments(self.segments.iter().cloned());
        run.tally.newest_ticket = 0;
        run.segment_tallies.iter_mut().for_each(|tally| tally.newest_ticket = 0);
        run
    }

    pub fn format(&self, layout: Layout) -> Format {
        Format { layout, is_tagged: self.is_tagged }
    }

    pub fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    pub fn is_written(&self) -> bool {
        self.segments.iter().all(Segment::is_written)
    }

    /// The segment that would hold the write of `key`.
    #[inline]
    pub fn segment_for(&self, key: &[u8]) -> Option<usize> {
        self.segments.partition_point(|segment| segment.starts_at_or_before(key)).checked_sub(1)
    }

    /// The run with all its segments in the file. Those that were held still are.
    pub fn written(self: &Arc<Self>, output: &mut BlockWriter) -> Arc<Self> {
        if self.is_written() {
            return self.clone();
        }
        Arc::new(self.with_segments(self.segments.iter().map(|segment| segment.written(output))))
    }

    pub fn unheld(self: &Arc<Self>) -> Arc<Self> {
        if !self.segments.iter().any(|segment| segment.is_written() && segment.held.is_some()) {
            return self.clone();
        }
        let unheld = || Arc::new(self.with_segments(self.segments.iter().map(Segment::unheld)));
        self.unheld.get_or_init(unheld).clone()
    }

    pub fn extents(&self) -> impl Iterator<Item = Range<u64>> {
        self.segments.iter().filter(|segment| segment.is_written()).map(Segment::extent)
    }

    /// Its size with padding, indexes and filters.
    pub fn size(&self) -> usize {
        self.segments.iter().map(Segment::size).sum()
    }

    #[inline]
    pub fn is_held(&self) -> bool {
        self.segments.first().is_some_and(|segment| segment.held.is_some())
    }

    pub fn held_size(&self) -> usize {
        self.segments.iter().filter_map(|segment| Some(segment.held.as_ref()?.len())).sum()
    }

    /// The memory of its description.
    pub fn memory(&self) -> usize {
        let segments: usize = self.segments.iter().map(Segment::memory).sum();
        size_of::<Self>() + 48 + segments + size_of_val(&*self.segment_tallies)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let is_long = self.tally.merges + self.tally.large_bytes > 0;
        let flags = [
            (TAGGED, self.is_tagged),
            (PREFIX_CODED, self.is_prefix_coded),
            (LONG_TALLIES, is_long),
            (SEGMENT_TALLIES, !self.segment_tallies.is_empty()),
            (LONG_KEYS, self.longest_key > 0),
        ];
        out.push(flags.iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag).sum());
        self.tally.encode(out, is_long);
        put_varint(out, self.segments.len() as u64);
        self.segments.iter().for_each(|segment| segment.encode(out, is_long));
        self.segment_tallies.iter().for_each(|tally| tally.encode(out, is_long));
        if self.longest_key > 0 {
            put_varint(out, self.longest_key.into());
        }
    }

    pub fn decode(reader: &mut Reader) -> Option<Self> {
        let flags = reader.byte().filter(|&flags| flags < 2 * LONG_KEYS)?;
        let has = |flag: u8| flags & flag != 0;
        let tally = Tally::decode(reader, has(LONG_TALLIES))?;
        let segments = reader.list(|reader| Segment::decode(reader, has(LONG_TALLIES)))?;
        let tallied = segments.iter().filter(|_| has(SEGMENT_TALLIES));
        let tallies = tallied.map(|_| Tally::decode(reader, has(LONG_TALLIES)));
        let run = Self {
            segment_tallies: tallies.collect::<Option<_>>()?,
            longest_key: if has(LONG_KEYS) { reader.varint_as()? } else { 0 },
            segments: segments.into(),
            tally,
            is_tagged: has(TAGGED),
            is_prefix_coded: has(PREFIX_CODED),
            unheld: OnceLock::new(),
        };
        run.segments.is_sorted_by_key(Segment::first).then_some(run)
    }
}

/// The sum of the tallies of `runs`.
pub(crate) fn tally_of<'a>(runs: impl IntoIterator<Item = &'a Arc<Run>>) -> Tally {
    Tally::sum(runs.into_iter().map(|run| run.tally))
}
