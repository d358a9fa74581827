//! A tree's part in a commit: its small state, and the writes that a log record would repeat.

use crate::{
    base::wire::{Reader, put_bytes, put_varint},
    dict::{
        message::{Format, Message, Tally},
        run::KeyRange,
    },
    io::Span,
    keys::Layout,
    memory::{discard, enlarge},
};

/// A longer bound is not worth storing with every commit.
const LONGEST_BOUND: usize = 256;
/// Until a tree is opened with its operator, each such batch in the log is a run of its root.
const MOST_MERGING_BATCHES: u32 = 256;

/// What a commit keeps of a tree besides its nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct TreeState {
    /// Stored searches with lower tickets are dead.
    pub next_ticket: u64,
    pub scheme_state: u64,
    /// Of a queue: the pushes so far, and the items that it has now.
    pub pushes: u64,
    pub items: u64,
    /// No record lies outside these, so a reopened tree need not wade through what was popped.
    pub bounds: KeyRange,
}

impl TreeState {
    pub fn encode(&self, out: &mut Vec<u8>) {
        for number in [self.next_ticket, self.scheme_state, self.pushes, self.items] {
            put_varint(out, number);
        }
        let KeyRange { lower, upper } = &self.bounds;
        put_bytes(out, &lower[..lower.len().min(LONGEST_BOUND)]);
        let upper = upper.as_ref().filter(|upper| upper.len() <= LONGEST_BOUND);
        out.push(upper.is_some().into());
        upper.iter().for_each(|upper| put_bytes(out, upper));
    }

    pub fn decode(reader: &mut Reader) -> Option<Self> {
        let count = |reader: &mut Reader| reader.varint().filter(|&count| count < Span::MAX_OFFSET);
        let (next_ticket, scheme_state) =
            (count(reader).filter(|&ticket| ticket > 0)?, reader.varint()?);
        let (pushes, items, lower) = (count(reader)?, count(reader)?, reader.bytes()?.into());
        let upper = match reader.byte()? {
            0 => None,
            1 => Some(reader.bytes()?.into()),
            _ => return None,
        };
        Some(Self { next_ticket, scheme_state, pushes, items, bounds: KeyRange { lower, upper } })
    }
}

/// The writes since the last commit, as tagged messages, while they are few enough for the log.
pub(crate) struct Journal {
    writes: Option<Vec<u8>>,
    limit: usize,
    /// Since the last checkpoint.
    merging_batches: u32,
}

impl Journal {
    pub fn new(limit: usize) -> Self {
        Self { writes: Some(Vec::new()), limit, merging_batches: 0 }
    }

    pub fn writes(&self) -> Option<&[u8]> {
        self.writes.as_deref()
    }

    pub fn memory(&self) -> usize {
        self.writes.as_ref().map_or(0, Vec::capacity)
    }

    pub fn restart(&mut self, is_checkpoint: bool) {
        self.merging_batches *= u32::from(!is_checkpoint);
        self.abandon();
        self.writes = Some(Vec::new());
    }

    /// Makes the next commit a checkpoint.
    pub fn abandon(&mut self) {
        self.writes.take().iter_mut().for_each(discard);
    }

    /// Takes a message of a batch that has been folded.
    #[inline(always)]
    pub fn record(&mut self, layout: Layout, message: Message) {
        if let Some(writes) = self.writes.as_mut().filter(|_| !message.action.is_search()) {
            let len = writes.len() + Format::tagged(layout).len(message);
            if len > self.limit {
                return self.abandon();
            }
            if len > writes.capacity() {
                enlarge(writes, (8 * len).min(self.limit));
            }
            Format::tagged(layout).put(writes, message);
        }
    }

    pub fn end_batch(&mut self, batch: Tally) {
        self.merging_batches = self.merging_batches.saturating_add((batch.merges > 0).into());
        // A large value would have to be synced before the record.
        if batch.large_bytes > 0 || self.merging_batches > MOST_MERGING_BATCHES {
            self.abandon();
        }
    }
}
