//! Counts of the messages in a segment, a run or a subtree.

use super::{Action, Message};
use crate::base::wire::{Reader, put_varint};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    /// As encoded, before any prefix coding or compression.
    pub bytes: u64,
    /// The keys, and the values that are not large, of the puts and merges.
    pub put_bytes: u64,
    pub puts: u64,
    /// The puts that have a raised priority.
    pub raised: u64,
    pub deletes: u64,
    pub searches: u64,
    /// Zero if no search awaits an answer. Older than the handle, it means the same.
    pub newest_ticket: u64,
    pub merges: u64,
    /// The values that lie outside the runs.
    pub large_bytes: u64,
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
            Action::Large(span) | Action::LargeMerge(span) => {
                self.put_bytes += message.key.len() as u64;
                *if message.action.is_final() { &mut self.puts } else { &mut self.merges } += 1;
                self.large_bytes += u64::from(span.len);
            }
            Action::Delete => self.deletes += 1,
            Action::Merge { .. } => {
                self.put_bytes += message.weight();
                self.merges += 1;
            }
            Action::Search { ticket, .. } => {
                self.searches += 1;
                self.newest_ticket = self.newest_ticket.max(ticket);
            }
        }
    }

    pub fn writes(&self) -> u64 {
        self.puts + self.merges + self.deletes
    }

    pub fn messages(&self) -> u64 {
        self.writes() + self.searches
    }

    /// The bytes that it keeps on disk, large values included.
    pub fn weight(&self) -> u64 {
        self.bytes + self.large_bytes
    }

    /// The most bytes that folding them moves. Only a merge has a large value rewritten.
    pub fn bytes_to_fold(&self) -> u64 {
        if self.merges > 0 { self.weight() } else { self.bytes }
    }

    /// About the bytes of the deletes and searches, which vanish at their homes.
    pub fn passing_bytes(&self) -> u64 {
        let headers = 2 * (self.puts + self.merges) + 8 * self.raised;
        let others = self.bytes.saturating_sub(self.put_bytes + headers);
        if self.deletes + self.searches > 0 { others } else { 0 }
    }

    /// The records, were every delete to find one and no put to replace one.
    pub fn records(&self) -> u64 {
        (self.puts + self.merges).saturating_sub(self.deletes)
    }

    /// Whether the messages need tags, not being all plain puts.
    pub fn needs_tags(&self) -> bool {
        self.raised + self.deletes + self.searches + self.merges + self.large_bytes > 0
    }

    pub fn plus(self, other: Self) -> Self {
        // Saturating, as a damaged table may claim any number of large counts.
        let sum = |a: u64, b: u64| (a + b).min(1 << 56);
        Self {
            bytes: sum(self.bytes, other.bytes),
            put_bytes: sum(self.put_bytes, other.put_bytes),
            puts: sum(self.puts, other.puts),
            raised: sum(self.raised, other.raised),
            deletes: sum(self.deletes, other.deletes),
            searches: sum(self.searches, other.searches),
            newest_ticket: self.newest_ticket.max(other.newest_ticket),
            merges: sum(self.merges, other.merges),
            large_bytes: sum(self.large_bytes, other.large_bytes),
        }
    }

    pub fn sum(tallies: impl IntoIterator<Item = Self>) -> Self {
        tallies.into_iter().fold(Self::default(), Self::plus)
    }

    /// The short form is that of format 1, which had no merges and no large values.
    pub fn encode(&self, out: &mut Vec<u8>, is_long: bool) {
        let Self { bytes, put_bytes, puts, raised, deletes, searches, newest_ticket, .. } = *self;
        let short = [bytes, put_bytes, puts, raised, deletes, searches, newest_ticket];
        let more = [self.merges, self.large_bytes].into_iter().filter(|_| is_long);
        short.into_iter().chain(more).for_each(|count| put_varint(out, count));
    }

    pub fn decode(reader: &mut Reader, is_long: bool) -> Option<Self> {
        // Counts are summed, so one that no file could reach must not get in.
        let mut count = |is_there: bool| match is_there {
            true => reader.varint().filter(|&count| count < 1 << 56),
            false => Some(0),
        };
        Some(Self {
            bytes: count(true)?,
            put_bytes: count(true)?,
            puts: count(true)?,
            raised: count(true)?,
            deletes: count(true)?,
            searches: count(true)?,
            newest_ticket: count(true)?,
            merges: count(is_long)?,
            large_bytes: count(is_long)?,
        })
    }
}
