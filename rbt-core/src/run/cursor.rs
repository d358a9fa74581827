//! Reading a run from either end, a few blocks at a time.

use std::{collections::VecDeque, mem, ops::Range};

use super::{Cache, Format, Index, KeyRange, Reading, Run, Segment};
use crate::{
    Batch, Direction, Fault, Part, Result,
    backend::IoBuffer,
    record::{Layout, order::compare, wire::Reader},
    store::{ReadAhead, Span, Store},
};

pub(super) struct Cursor {
    pub format: Format,
    pub keeps_searches: bool,
    /// Those not yet begun. A held segment's memory is freed as it is passed.
    segments: VecDeque<Segment>,
    open: Option<OpenSegment>,
    chunk_size: usize,
    ahead: Option<ReadAhead>,
    /// The messages of the blocks read last, and where each starts. One more start ends them.
    pub bytes: Vec<u8>,
    pub starts: Vec<u32>,
    /// The messages not yet taken.
    pub rest: Range<usize>,
    /// Parts the keys read so far from those still to be read, if there are any.
    pub frontier: Option<Vec<u8>>,
}

struct OpenSegment {
    segment: Segment,
    index: Vec<u8>,
    unread: Range<usize>,
}

impl OpenSegment {
    /// The next blocks to read: about `size` bytes, and one at least.
    fn chunk(&self, size: usize, is_reverse: bool) -> Range<usize> {
        let Range { start, end } = self.unread;
        let span = |block| Index::new(&self.index).span(&self.segment, block);
        let count = (size / span(if is_reverse { end - 1 } else { start }).len as usize)
            .clamp(1, end - start);
        let extent =
            |blocks: &Range<usize>| span(blocks.end - 1).range().end - span(blocks.start).offset;
        let blocks = |count| if is_reverse { end - count..end } else { start..start + count };
        (2..=count)
            .rev()
            .map(blocks)
            .find(|blocks| extent(blocks) <= size as u64)
            .unwrap_or(blocks(1))
    }

    fn spans(&self, blocks: Range<usize>) -> impl Iterator<Item = Span> {
        blocks.map(|block| Index::new(&self.index).span(&self.segment, block))
    }

    /// The bytes to read for `blocks`.
    fn extent(&self, store: &Store, blocks: &Range<usize>) -> Range<u64> {
        let span = |block| Index::new(&self.index).span(&self.segment, block);
        store.aligned(&(span(blocks.start).offset..span(blocks.end - 1).range().end))
    }
}

impl Cursor {
    pub fn new(layout: Layout, run: Run, keeps_searches: bool, chunk_size: usize) -> Self {
        Self {
            format: Format { layout, is_tagged: run.is_tagged },
            keeps_searches,
            segments: run.segments.into(),
            open: None,
            chunk_size,
            ahead: None,
            bytes: Vec::new(),
            starts: Vec::new(),
            rest: 0..0,
            frontier: Some(Vec::new()),
        }
    }

    #[inline(always)]
    pub fn key_at(&self, start: u32) -> &[u8] {
        self.format.layout.key.read(&mut Reader(&self.bytes[start as usize..])).unwrap_or_default()
    }

    /// Where, among the messages not yet taken, `is_before` stops holding.
    #[inline(always)]
    pub fn partition(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        self.rest.start
            + self.starts[self.rest.clone()].partition_point(|&start| is_before(self.key_at(start)))
    }

    /// Reads on until it has messages, or the run ends.
    pub fn fill(
        &mut self,
        store: &mut Store,
        cache: &mut Cache,
        reading: &Reading,
        buffer: &mut IoBuffer,
    ) -> Result<()> {
        while self.rest.is_empty() && self.frontier.is_some() {
            let Some(mut open) = self.next_open(store, cache, reading)? else {
                self.frontier = None;
                break;
            };
            let blocks = open.chunk(self.chunk_size, reading.is_reverse);
            self.read_chunk(store, cache, &open, blocks.clone(), buffer)?;
            self.clip(&reading.range);
            self.chunk_size = (2 * self.chunk_size).min(reading.chunk_size);
            self.pass(&mut open, blocks, reading.is_reverse);
            if !open.unread.is_empty() {
                self.read_ahead(store, &open, reading);
                self.open = Some(open);
            }
        }
        Ok(())
    }

    fn next_open(
        &mut self,
        store: &mut Store,
        cache: &mut Cache,
        reading: &Reading,
    ) -> Result<Option<OpenSegment>> {
        if let Some(open) = self.open.take() {
            return Ok(Some(open));
        }
        let next =
            if reading.is_reverse { self.segments.pop_back() } else { self.segments.pop_front() };
        let Some(segment) = next else { return Ok(None) };
        let index =
            cache.with(store, &segment, segment.index_span(), Part::Index, <[u8]>::to_vec)?;
        let (view, KeyRange { lower, upper }) = (Index::new(&index), &reading.range);
        // Searches of one key can fill several blocks, so an unbounded read starts at the first.
        let start = if lower.is_empty() { 0 } else { view.block_for(lower) };
        let last = upper.as_ref().map_or(view.len() - 1, |upper| view.block_for(upper));
        Ok(Some(OpenSegment { segment, unread: start..last.max(start) + 1, index }))
    }

    fn read_chunk(
        &mut self,
        store: &mut Store,
        cache: &mut Cache,
        open: &OpenSegment,
        blocks: Range<usize>,
        buffer: &mut IoBuffer,
    ) -> Result<()> {
        self.bytes.clear();
        self.starts.clear();
        let ahead = self.ahead.take();
        // A short scan goes through the cache, as a lookup does.
        if ahead.is_none()
            && (open.segment.held.is_some() || blocks.len() == 1 && !self.keeps_searches)
        {
            for span in open.spans(blocks) {
                cache.with(store, &open.segment, span, Part::Block, |block| {
                    self.append(span, block)
                })??;
            }
        } else {
            let extent = open.extent(store, &blocks);
            if let Some(ahead) = ahead {
                *buffer = ahead.finish()?.into_buffers().pop().unwrap_or_default();
            } else {
                let len = (extent.end - extent.start) as usize;
                store.require_written(extent.clone())?;
                buffer.ensure(len, store.device.alignment);
                store.device.read_at(extent.start, &mut buffer[..len])?;
            }
            for span in open.spans(blocks) {
                let block = &buffer[(span.offset - extent.start) as usize..][..span.len as usize];
                span.verify(block, Part::Block)?;
                self.append(span, block)?;
            }
        }
        self.rest = 0..self.starts.len();
        self.starts.push(self.bytes.len() as u32);
        Ok(())
    }

    fn append(&mut self, span: Span, block: &[u8]) -> Result<()> {
        let malformed = || Part::Block.damaged(span.offset, Fault::Malformed);
        if let Some(width) = self.format.width() {
            let start = self.bytes.len();
            self.starts
                .extend((0..block.len() / width).map(|index| (start + index * width) as u32));
            self.bytes.extend_from_slice(block);
            return if block.len().is_multiple_of(width) { Ok(()) } else { Err(malformed()) };
        }
        // Messages are copied in stretches, which only a dropped search interrupts.
        let (mut reader, mut copied) = (Reader(block), 0);
        while !reader.0.is_empty() {
            let start = block.len() - reader.0.len();
            if self.format.read(&mut reader).ok_or_else(malformed)?.is_search()
                && !self.keeps_searches
            {
                self.bytes.extend_from_slice(&block[copied..start]);
                copied = block.len() - reader.0.len();
            } else {
                self.starts.push((self.bytes.len() + start - copied) as u32);
            }
        }
        self.bytes.extend_from_slice(&block[copied..]);
        Ok(())
    }

    fn clip(&mut self, range: &KeyRange) {
        if !range.lower.is_empty() {
            self.rest.start = self.partition(|key| compare(key, &range.lower).is_lt());
        }
        if let Some(upper) = &range.upper {
            self.rest.end = self.partition(|key| compare(key, upper).is_lt());
        }
    }

    /// Marks `blocks` as read, and moves the frontier.
    fn pass(&mut self, open: &mut OpenSegment, blocks: Range<usize>, is_reverse: bool) {
        open.unread =
            if is_reverse { open.unread.start..blocks.start } else { blocks.end..open.unread.end };
        let edge = if is_reverse { blocks.start } else { blocks.end };
        let key = match (open.unread.is_empty(), is_reverse) {
            (false, _) => Some(Index::new(&open.index).separator(edge)),
            (true, false) => self.segments.front().map(Segment::first),
            (true, true) => self.segments.back().map(|_| open.segment.first()),
        };
        let mut frontier = mem::take(&mut self.frontier).unwrap_or_default();
        self.frontier = key.map(|key| {
            key.clone_into(&mut frontier);
            frontier
        });
    }

    fn read_ahead(&mut self, store: &mut Store, open: &OpenSegment, reading: &Reading) {
        let is_long_read = self.chunk_size == reading.chunk_size;
        if !(store.device.is_asynchronous && is_long_read && open.segment.held.is_none()) {
            return;
        }
        let extent = open.extent(store, &open.chunk(self.chunk_size, reading.is_reverse));
        if store.prepare_read(extent.clone()).is_none() {
            let (mut batch, len) =
                (Batch::new(Direction::Read), (extent.end - extent.start) as usize);
            batch.attach(IoBuffer::new(len, store.device.alignment), [(0, extent.start, len)]);
            self.ahead = Some(ReadAhead::start(&store.device, batch));
        }
    }
}
