//! Writing a run, a segment at a time.

use std::{mem, sync::Arc};

use super::{Context, LONG_KEY, Run, Segment, block::put_coded_key, filter, index::IndexBuilder};
use crate::{
    base::wire::{Reader, varint_len},
    dict::message::{Action, Aliases, Format, Message, Tally},
    io::{BlockWriter, Compressor},
    keys::order::{common_prefix, separator},
    memory::{Ledger, WorkArea, discard},
};

/// Bounds a filter at 20 KiB, however small the records.
const MAX_SEGMENT_KEYS: usize = 16 << 10;
/// How many of the store's blocks are compressed together.
const BLOCKS_COMPRESSED: usize = 2;
/// Prefix coding may make a block this many times smaller. Readers expand it whole.
const MOST_EXPANSION: usize = 8;
/// A segment has room for about this many blocks, however long their keys, up to a mebibyte.
const BLOCKS_OF_LONG_KEYS: usize = 8;

/// The choices that a run is written under.
#[derive(Clone, Copy)]
pub(crate) struct Style {
    pub is_tagged: bool,
    pub is_prefix_coded: bool,
    /// Whether segments stay in memory, unwritten.
    pub is_held: bool,
    pub segment_size: usize,
}

pub(crate) struct RunWriter {
    format: Format,
    style: Style,
    block_size: usize,
    /// Values from this length on are written outside the run.
    large_value: usize,
    aliases: Aliases,
    /// What a segment has to fit, with its index and its filter.
    longest_piece: usize,
    compressor: Option<Compressor>,
    parts: Vec<(Segment, Tally)>,
    bytes_before: u64,
    /// Of those that begin a block, which is where a long one is first met.
    longest_key: usize,
    segment: OpenSegment,
    ledger: Arc<Ledger>,
}

#[derive(Default)]
struct OpenSegment {
    first: Option<Arc<[u8]>>,
    data: Vec<u8>,
    tally: Tally,
    index: IndexBuilder,
    written_keys: Vec<u64>,
    large_values: Vec<u8>,
    block_start: usize,
    /// Where the open block is full, in `data` and by the tally.
    block_edge: usize,
    plain_edge: u64,
    /// Where the last message starts; or, under prefix coding, its key.
    last_message: usize,
    last_key: Vec<u8>,
}

/// The two large buffers of an open segment, while no writer has them.
#[derive(Default)]
struct SegmentBuffers(Vec<u8>, Vec<u64>);

impl WorkArea for SegmentBuffers {
    fn memory(&self) -> usize {
        self.0.capacity() + size_of::<u64>() * self.1.capacity()
    }

    fn discard(&mut self) {
        discard(&mut self.0);
        discard(&mut self.1);
    }
}

impl Drop for RunWriter {
    fn drop(&mut self) {
        let OpenSegment { mut data, mut written_keys, .. } = mem::take(&mut self.segment);
        data.clear();
        written_keys.clear();
        self.ledger.stash.leave(Box::new(SegmentBuffers(data, written_keys)));
    }
}

impl RunWriter {
    pub fn new(context: &Context, style: Style) -> Self {
        let can_place = style.is_tagged && !context.disk.device.is_read_only;
        let SegmentBuffers(data, written_keys) = *context.disk.ledger.stash.take();
        Self {
            format: Format { layout: context.layout, is_tagged: style.is_tagged },
            style,
            block_size: context.disk.block_size,
            large_value: if can_place { context.large_value() } else { usize::MAX },
            aliases: context.aliases,
            longest_piece: context.disk.longest_piece(),
            compressor: (context.compresses && !style.is_held).then(Compressor::default),
            parts: Vec::new(),
            bytes_before: 0,
            longest_key: 0,
            segment: OpenSegment { data, written_keys, ..OpenSegment::default() },
            ledger: context.disk.ledger.clone(),
        }
    }

    /// Makes the run start at `first`, so that it can follow segments that end there.
    pub fn start_at(&mut self, first: &[u8]) {
        self.segment.first = Some(first.into());
    }

    /// The encoded bytes of the run so far.
    #[inline]
    pub fn bytes(&self) -> u64 {
        self.bytes_before + self.segment.tally.bytes
    }

    /// The shortest key that parts `key` from the last one pushed.
    pub fn separator_before<'a>(&self, key: &'a [u8]) -> &'a [u8] {
        let OpenSegment { data, last_message, last_key, .. } = &self.segment;
        let last = match self.style.is_prefix_coded {
            true => Some(&last_key[..]),
            false => self.format.layout.key.read(&mut Reader(&data[*last_message..])),
        };
        match last.filter(|_| !data.is_empty()) {
            Some(last) => separator(last, key),
            None => &key[..key.len().min(16)],
        }
    }

    /// Appends the next message in order. `drawn` is its key's priority.
    #[inline(always)]
    pub fn push(&mut self, output: &mut BlockWriter, mut message: Message, drawn: u64) {
        if let Some(value) = message.action.movable_value()
            && self.aliases.has_large_value(message.key, value.len(), self.large_value)
        {
            message.action = message.action.moved_to(output.write(value));
        }
        let len = self.format.len(message);
        if self.style.is_prefix_coded {
            self.put_coded(output, message, len);
        } else {
            if self.segment.data.len() + len > self.segment.block_edge {
                self.next_block(output, message.key);
            }
            self.segment.last_message = self.segment.data.len();
            self.format.put(&mut self.segment.data, message);
        }
        self.segment.tally.count(message, len);
        match message.action {
            Action::Search { .. } => return,
            Action::Large(span) | Action::LargeMerge(span) => {
                span.encode(&mut self.segment.large_values)
            }
            _ => {}
        }
        self.segment.written_keys.push(drawn);
    }

    #[inline]
    fn put_coded(
        &mut self,
        output: &mut BlockWriter,
        Message { key, action }: Message,
        plain_len: usize,
    ) {
        let open = &self.segment;
        let mut shared = common_prefix(&open.last_key, key);
        let len = plain_len - shared + varint_len(shared as u64);
        if open.data.len() + len > open.block_edge || open.tally.bytes > open.plain_edge {
            self.next_block(output, key);
            shared = 0;
            // A long prefix has to be stored once, and should serve a few keys.
            self.segment.block_edge += key.len() / self.block_size * self.block_size;
            self.segment.plain_edge += (MOST_EXPANSION * key.len()) as u64;
        }
        put_coded_key(&mut self.segment.data, &mut self.segment.last_key, shared, key);
        self.format.put_action(&mut self.segment.data, action);
    }

    /// Closes the open block, and perhaps the segment, before `key`.
    #[inline(never)]
    fn next_block(&mut self, output: &mut BlockWriter, key: &[u8]) {
        self.longest_key = self.longest_key.max(key.len());
        let separator = self.separator_before(key);
        if self.segment.data.is_empty() {
            self.segment.first.get_or_insert_with(|| separator.into());
        } else {
            self.close_block();
            if self.is_segment_full(separator.len()) {
                self.close_segment(output);
                self.segment.first = Some(separator.into());
            } else {
                self.segment.index.open_block(separator);
            }
        }
        let (last_edge, open, block_size) = (self.last_edge(), &mut self.segment, self.block_size);
        // Doubling would make the buffer twice what a segment needs.
        if open.data.len() > self.style.segment_size / 4 {
            let full = self.style.segment_size / 8 * 9 + 2 * block_size;
            open.data.reserve_exact(full.saturating_sub(open.data.len()));
        }
        let is_compressing = self.compressor.is_some();
        // A block within one of the store's is one page to read. That is worth an eighth of it.
        let aligned = open.data.len().next_multiple_of(block_size);
        if aligned - open.data.len() <= block_size / 8 && !is_compressing && !self.style.is_held {
            open.data.resize(aligned, 0);
        }
        open.block_start = open.data.len();
        open.block_edge = match is_compressing {
            true => open.block_start + BLOCKS_COMPRESSED * block_size,
            false => (open.block_start + block_size / 2).next_multiple_of(block_size),
        };
        open.block_edge = open.block_edge.min(last_edge);
        open.plain_edge = open.tally.bytes + (MOST_EXPANSION * block_size) as u64;
    }

    /// Where the blocks have to end, for the index and the filter to fit the same piece of the file.
    fn last_edge(&self) -> usize {
        let (open, for_the_last_block) = (&self.segment, self.block_size / 8);
        let tail = open.index.sizes().0 + open.written_keys.len() / 4 * 5 + open.large_values.len();
        self.longest_piece.saturating_sub(tail + for_the_last_block)
    }

    /// The next would begin with a key of `first_len` bytes.
    fn is_segment_full(&self, first_len: usize) -> bool {
        // Its description has a key, and is kept in memory.
        let for_long_keys =
            if self.longest_key < LONG_KEY { 0 } else { BLOCKS_OF_LONG_KEYS * self.longest_key };
        let (open, size) = (&self.segment, self.style.segment_size.max(for_long_keys.min(1 << 20)));
        let (index_size, index_memory) = open.index.sizes();
        let next_message = (open.data.len() - open.block_start).saturating_sub(self.block_size / 2);
        // A short segment must not take far more room than it is there to save.
        let is_dense = first_len < LONG_KEY / 8
            && open.data.len() >= open.data.len().next_multiple_of(self.block_size) / 3 * 2;
        open.data.len() + self.block_size / 2 >= size
            || is_dense && open.data.len() + next_message.max(self.block_size / 2) > self.last_edge()
            || open.written_keys.len() >= MAX_SEGMENT_KEYS
            || index_memory >= size
            // A lookup reads the index whole, so it should be about a block.
            || index_size >= self.block_size.max(4096) && open.data.len() >= 8 * index_size
    }

    fn close_block(&mut self) {
        let OpenSegment { data, index, block_start, .. } = &mut self.segment;
        let packed = self.compressor.as_mut().and_then(|lz4| lz4.compress(&data[*block_start..]));
        if let Some(packed) = packed {
            data.truncate(*block_start);
            data.extend_from_slice(packed);
        }
        index.close_block(*block_start, &data[*block_start..], packed.is_some());
    }

    fn close_segment(&mut self, output: &mut BlockWriter) {
        let open = &mut self.segment;
        let mut ends = [open.data.len(); 4];
        open.index.finish(&mut open.data);
        ends[1] = open.data.len();
        filter::append(&mut open.data, &open.written_keys);
        ends[2] = open.data.len();
        open.data.append(&mut open.large_values);
        ends[3] = open.data.len();
        let segment = Segment::new(open.first.take().unwrap_or_default(), &open.data, ends);
        let segment = match self.style.is_held {
            true => segment.holding(&open.data, &output.disk),
            false => segment.at(output.write_unchecked(&mut open.data)),
        };
        self.bytes_before += open.tally.bytes;
        self.parts.push((segment, mem::take(&mut open.tally)));
        self.longest_piece = output.disk.longest_piece();
        open.data.clear();
        open.written_keys.clear();
        (open.block_start, open.block_edge, open.last_message) = (0, 0, 0);
    }

    /// Ends the run. The writer can then take another.
    pub fn finish(&mut self, output: &mut BlockWriter) -> Run {
        if !self.segment.data.is_empty() {
            self.close_block();
            self.close_segment(output);
        }
        (self.bytes_before, self.segment.first) = (0, None);
        let Style { is_tagged, is_prefix_coded, .. } = self.style;
        let longest_key = Some(mem::take(&mut self.longest_key)).filter(|&len| len >= LONG_KEY);
        let longest_key = longest_key.unwrap_or(0) as u32;
        Run { is_tagged, is_prefix_coded, longest_key, ..Run::default() }
            .of_parts(mem::take(&mut self.parts))
    }
}
