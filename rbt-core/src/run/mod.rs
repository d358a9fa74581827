//! Runs of messages sorted by key, as the dictionary stores them.
//!
//! A run is a list of segments. A segment is blocks of messages, then a sparse index, then a
//! filter. Within a run each key has its searches, oldest first, and then at most one write.

mod cache;
mod cursor;
mod filter;
mod index;
mod merge;
mod message;
mod probe;
mod segment;
mod writer;

use std::ops::Range;

pub(crate) use cache::Cache;
pub(crate) use filter::may_contain;
pub(crate) use index::Index;
pub(crate) use merge::{KeyRange, Merge, Reading, Window};
pub(crate) use message::{Action, Format, Message, TAG_DELETE, TAG_PUT};
pub(crate) use probe::{Found, Probe};
pub(crate) use segment::Segment;
pub(crate) use writer::RunWriter;

use crate::{
    record::wire::{Reader, put_varint},
    store::Store,
};

/// Starts loading `bytes` into the processor's cache, by reads that do not wait for one another.
#[inline]
fn warm(bytes: &[u8]) {
    std::hint::black_box(bytes.iter().step_by(64).take(64).fold(0, |sum, &byte| sum ^ byte));
}

/// Counts of the messages in a run, or in many.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    /// As encoded, without padding, index or filter.
    pub bytes: u64,
    /// The keys and values of the puts.
    pub put_bytes: u64,
    pub puts: u64,
    /// The puts that have a raised priority.
    pub raised: u64,
    pub deletes: u64,
    pub searches: u64,
    /// Zero if no search awaits an answer. Older than the handle, it means the same.
    pub newest_ticket: u64,
}

impl Tally {
    #[inline(always)]
    pub fn count(&mut self, message: Message, encoded_len: usize) {
        self.bytes += encoded_len as u64;
        match message.action {
            Action::Put { value, raised } => {
                self.put_bytes += (message.key.len() + value.len()) as u64;
                self.puts += 1;
                self.raised += u64::from(raised != 0);
            }
            Action::Delete => self.deletes += 1,
            Action::Search { ticket } => {
                self.searches += 1;
                self.newest_ticket = self.newest_ticket.max(ticket);
            }
        }
    }

    pub fn messages(&self) -> u64 {
        self.puts + self.deletes + self.searches
    }

    /// Whether the messages need tags, not being all plain puts.
    pub fn needs_tags(&self) -> bool {
        self.raised + self.deletes + self.searches > 0
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            bytes: self.bytes + other.bytes,
            put_bytes: self.put_bytes + other.put_bytes,
            puts: self.puts + other.puts,
            raised: self.raised + other.raised,
            deletes: self.deletes + other.deletes,
            searches: self.searches + other.searches,
            newest_ticket: self.newest_ticket.max(other.newest_ticket),
        }
    }

    pub fn of<'a>(runs: impl IntoIterator<Item = &'a Run>) -> Self {
        runs.into_iter().map(|run| run.tally).fold(Self::default(), Self::plus)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let Self { bytes, put_bytes, puts, raised, deletes, searches, newest_ticket } = *self;
        for count in [bytes, put_bytes, puts, raised, deletes, searches, newest_ticket] {
            put_varint(out, count);
        }
    }

    pub fn decode(reader: &mut Reader) -> Option<Self> {
        // Counts are summed, so one that no file could reach must not get in.
        let mut count = || reader.varint().filter(|&count| count < 1 << 50);
        Some(Self {
            bytes: count()?,
            put_bytes: count()?,
            puts: count()?,
            raised: count()?,
            deletes: count()?,
            searches: count()?,
            newest_ticket: reader.varint()?,
        })
    }
}

#[derive(Clone, Default)]
pub(crate) struct Run {
    pub segments: Vec<Segment>,
    pub is_tagged: bool,
    pub tally: Tally,
}

impl Run {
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

    pub fn write_out(&mut self, store: &mut Store) {
        self.segments.iter_mut().for_each(|segment| segment.write_out(store));
    }

    pub fn extents(&self) -> impl Iterator<Item = Range<u64>> {
        self.segments.iter().filter(|segment| segment.is_written()).map(Segment::extent)
    }

    /// Its size with padding, indexes and filters.
    pub fn size(&self) -> usize {
        self.segments.iter().map(Segment::size).sum()
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + self.segments.iter().map(Segment::memory).sum::<usize>()
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.is_tagged.into());
        self.tally.encode(out);
        put_varint(out, self.segments.len() as u64);
        self.segments.iter().for_each(|segment| segment.encode(out));
    }

    pub fn decode(reader: &mut Reader) -> Option<Self> {
        let is_tagged = reader.byte().filter(|&flags| flags <= 1)? == 1;
        let (tally, segments) = (Tally::decode(reader)?, reader.list(Segment::decode)?);
        segments.is_sorted_by_key(Segment::first).then_some(Self { segments, is_tagged, tally })
    }
}
