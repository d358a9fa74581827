//! Writing a run, a segment at a time.

use std::{mem, sync::Arc};

use super::{Format, Message, Run, Segment, filter, index::IndexBuilder};
use crate::{
    record::{order::separator, wire::Reader},
    store::Store,
};

/// Bounds a filter at 20 KiB, however small the records.
const MAX_SEGMENT_KEYS: usize = 16 << 10;

pub(crate) struct RunWriter {
    format: Format,
    segment_size: usize,
    /// Whether segments stay in memory, unwritten.
    is_held: bool,
    run: Run,
    data: Vec<u8>,
    block_start: usize,
    /// Where the open block reaches a whole number of the store's blocks.
    block_edge: usize,
    last_message: usize,
    first: Arc<[u8]>,
    index: IndexBuilder,
    written_keys: Vec<u64>,
}

impl RunWriter {
    pub fn new(format: Format, segment_size: usize, is_held: bool) -> Self {
        Self {
            format,
            segment_size,
            is_held,
            run: Run::default(),
            data: Vec::new(),
            block_start: 0,
            block_edge: 0,
            last_message: 0,
            first: Arc::default(),
            index: IndexBuilder::default(),
            written_keys: Vec::new(),
        }
    }

    pub fn bytes(&self) -> u64 {
        self.run.tally.bytes
    }

    /// The shortest key that parts `key` from the last one pushed.
    pub fn separator_before<'a>(&self, key: &'a [u8]) -> &'a [u8] {
        match self.format.layout.key.read(&mut Reader(&self.data[self.last_message..])) {
            Some(last) => separator(last, key),
            None => &key[..key.len().min(16)],
        }
    }

    /// Appends the next message in order. `drawn` is its key's priority.
    #[inline(always)]
    pub fn push(&mut self, store: &mut Store, message: Message, drawn: u64) {
        let len = self.format.len(message);
        if self.data.len() + len > self.block_edge {
            self.cross_edge(store, message.key, len);
        }
        self.last_message = self.data.len();
        self.format.put(&mut self.data, message);
        self.run.tally.count(message, len);
        if !message.is_search() {
            self.written_keys.push(drawn);
        }
    }

    /// Starts a new block, unless padding the open one would waste over an eighth of it.
    #[inline(never)]
    fn cross_edge(&mut self, store: &mut Store, key: &[u8], len: usize) {
        if self.data.is_empty() {
            self.first = self.separator_before(key).into();
        } else if self.block_edge - self.data.len() <= (self.block_edge - self.block_start) / 8 {
            let separator = self.separator_before(key);
            if self.block_edge >= self.segment_size || self.written_keys.len() >= MAX_SEGMENT_KEYS {
                self.close_segment(store);
                self.first = separator.into();
            } else {
                self.index.close_block(self.block_start, &self.data[self.block_start..]);
                self.index.open_block(separator);
                self.data.resize(self.block_edge, 0);
                self.block_start = self.block_edge;
            }
        }
        self.block_edge = (self.data.len() + len).next_multiple_of(store.block_size);
    }

    fn close_segment(&mut self, store: &mut Store) {
        self.index.close_block(self.block_start, &self.data[self.block_start..]);
        let index = self.data.len();
        self.index.finish(&mut self.data);
        let filter = self.data.len();
        filter::append(&mut self.data, &self.written_keys);
        let mut segment = Segment::new(mem::take(&mut self.first), &self.data, index, filter);
        if self.is_held {
            segment.held = Some(self.data[..].into());
        } else {
            segment.write(store, &self.data);
        }
        self.run.segments.push(segment);
        self.data.clear();
        self.written_keys.clear();
        (self.block_start, self.block_edge, self.last_message) = (0, 0, 0);
    }

    /// Ends the run. The writer can then take another.
    pub fn finish(&mut self, store: &mut Store) -> Run {
        if !self.data.is_empty() {
            self.close_segment(store);
        }
        self.run.segments.shrink_to_fit();
        Run { is_tagged: self.format.is_tagged && !self.run.is_empty(), ..mem::take(&mut self.run) }
    }
}
