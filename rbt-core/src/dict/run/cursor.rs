//! Reading a run from either end. A cursor starts with a few messages and takes ever more, so a
//! short scan costs little and a long one reads in large pieces.

use std::{ops::Range, sync::Arc};

use super::{Effort, Index, KeyRange, Reading, Run, Segment, loaded::Loaded, segment::inflated};
use crate::{
    Batch, Direction, Fault, Part, Result,
    io::{Disk, ReadAhead, Span},
    keys::{Layout, order::compare},
    memory::{Buffer, Bytes, discard},
};

/// The messages that a cursor takes first: of a leaf's residents, and of the far sparser other runs.
const FIRST_MESSAGES: [u64; 2] = [12, 2];

pub(super) struct Cursor {
    /// The run's place among those of the merge.
    pub source: usize,
    /// Whether its blocks are [common](Segment::common_block) ones.
    pub is_common: bool,
    pub effort: Effort,
    pub loaded: Loaded,
    /// Parts the keys loaded so far from those still to come, if there are any.
    pub frontier: Option<Vec<u8>>,
    run: Arc<Run>,
    /// Those not yet begun.
    segments: Range<usize>,
    open: Option<OpenSegment>,
    /// What is left of a block, and the block's offset.
    begun: Option<(Bytes, u64)>,
    /// The bytes to load next.
    appetite: usize,
    /// Reads are this many times shorter, or blocks that expand much would overrun the appetite.
    thrift: usize,
    ahead: Option<ReadAhead>,
}

/// What a cursor allocates.
#[derive(Default)]
pub(super) struct Buffers {
    bytes: Vec<u8>,
    starts: Vec<u32>,
    frontier: Vec<u8>,
}

impl Buffers {
    pub fn discard(&mut self) {
        discard(&mut self.bytes);
        discard(&mut self.starts);
    }

    pub fn memory(&self) -> usize {
        self.bytes.capacity() + size_of::<u32>() * self.starts.capacity() + self.frontier.capacity()
    }
}

struct OpenSegment {
    number: usize,
    index: Bytes,
    unread: Range<usize>,
}

fn malformed(offset: u64) -> crate::Error {
    Part::Block.damaged(offset, Fault::Malformed)
}

impl OpenSegment {
    /// The next blocks to read: about `size` bytes, and one at least.
    fn chunk(&self, segment: &Segment, size: usize, is_reverse: bool) -> Range<usize> {
        let Range { start, end } = self.unread;
        let blocks = |count| if is_reverse { end - count..end } else { start..start + count };
        let fits = |&count: &usize| {
            let extent = self.extent(segment, &blocks(count));
            extent.end - extent.start <= size as u64
        };
        blocks((2..=end - start).take_while(fits).last().unwrap_or(1))
    }

    fn extent(&self, segment: &Segment, blocks: &Range<usize>) -> Range<u64> {
        let span = |block| Index::new(&self.index).span(segment, block);
        span(blocks.start).offset..span(blocks.end - 1).range().end
    }
}

impl Cursor {
    pub fn new(
        layout: Layout,
        (source, run): (usize, Arc<Run>),
        reading: &Reading,
        buffers: Buffers,
    ) -> Self {
        let Buffers { bytes, starts, frontier } = buffers;
        let keeps_searches = run.tally.newest_ticket >= reading.first_ticket;
        let few = FIRST_MESSAGES[source.min(1)] * run.tally.bytes / run.tally.messages().max(1);
        let loaded = Loaded {
            format: run.format(layout),
            keeps_searches,
            bytes,
            starts,
            rest: 0..0,
            coded_key: run.is_prefix_coded.then(Vec::new),
        };
        let appetite = if reading.is_long { u64::MAX } else { few.max(1) };
        Self {
            source,
            is_common: false,
            effort: Effort::default(),
            loaded,
            frontier: Some(frontier),
            segments: reading.range.segments_of(&run),
            thrift: (run.tally.bytes / (2 * run.size() as u64).max(1)).max(1) as usize,
            run,
            open: None,
            begun: None,
            appetite: appetite.min(reading.chunk_size as u64) as usize,
            ahead: None,
        }
    }

    pub fn is_held(&self) -> bool {
        self.run.is_held()
    }

    pub fn into_buffers(self) -> Buffers {
        let (Loaded { mut bytes, mut starts, .. }, mut frontier) =
            (self.loaded, self.frontier.unwrap_or_default());
        bytes.clear();
        starts.clear();
        frontier.clear();
        Buffers { bytes, starts, frontier }
    }

    /// A window ends where the first cursor runs out. If each waited until it had, windows over many
    /// runs would be tiny, so a long read tops them up early.
    #[inline]
    fn is_hungry(&self, reading: &Reading) -> bool {
        let Loaded { starts, rest, .. } = &self.loaded;
        let is_low = || ((starts[rest.end] - starts[rest.start]) as usize) < self.appetite / 4;
        self.frontier.is_some()
            && (rest.is_empty() || reading.is_long && !reading.is_reverse && is_low())
    }

    /// Reads on until it has messages, or the run ends.
    pub fn fill(&mut self, disk: &Disk, reading: &Reading, buffer: &mut Buffer) -> Result<()> {
        while self.is_hungry(reading) {
            let Some(mut open) = self.next_open(disk, reading)? else {
                self.frontier = None;
                break;
            };
            self.loaded.drop_taken();
            self.load(disk, &mut open, reading, buffer)?;
            let Loaded { bytes, starts, rest, .. } = &mut self.loaded;
            *rest = 0..starts.len();
            starts.push(bytes.len() as u32);
            self.appetite = (2 * self.appetite).min(reading.chunk_size);
            self.move_frontier(&open, reading.is_reverse);
            self.clip(&reading.range, reading.is_reverse);
            if !open.unread.is_empty() || self.begun.is_some() {
                self.read_ahead(disk, &open, reading);
                self.open = Some(open);
            }
        }
        Ok(())
    }

    fn next_open(&mut self, disk: &Disk, reading: &Reading) -> Result<Option<OpenSegment>> {
        if let Some(open) = self.open.take() {
            return Ok(Some(open));
        }
        let next =
            if reading.is_reverse { self.segments.next_back() } else { self.segments.next() };
        let Some(number) = next else { return Ok(None) };
        let index = self.run.segments[number].index(disk, !reading.is_long, &mut self.effort)?;
        self.effort.0 += Effort::SEEK;
        let (view, KeyRange { lower, upper }) = (Index::new(&index).warmed(), &reading.range);
        // Searches of one key can fill several blocks, so an unbounded read starts at the first.
        let start = if lower.is_empty() { 0 } else { view.block_for(lower) };
        let last = match upper {
            Some(upper) if reading.is_reverse || reading.is_long => view.block_for(upper),
            _ => view.len() - 1,
        };
        Ok(Some(OpenSegment { number, unread: start..last.max(start) + 1, index }))
    }

    fn load(
        &mut self,
        disk: &Disk,
        open: &mut OpenSegment,
        reading: &Reading,
        buffer: &mut Buffer,
    ) -> Result<()> {
        let (segment, lower) = (&self.run.segments[open.number], &reading.range.lower[..]);
        let Loaded { coded_key, keeps_searches, .. } = &mut self.loaded;
        if self.begun.is_none() {
            let blocks = open.chunk(segment, self.appetite / self.thrift, reading.is_reverse);
            open.unread = match reading.is_reverse {
                true => open.unread.start..blocks.start,
                false => blocks.end..open.unread.end,
            };
            // A short scan goes through the cache, as a lookup does.
            if blocks.len() > 1 || reading.is_long || *keeps_searches || self.ahead.is_some() {
                return self.load_chunk(disk, open, blocks, lower, buffer);
            }
            let block = match self.is_common {
                true => {
                    segment.common_block(disk, (&open.index, blocks.start), &mut self.effort)?
                }
                false => {
                    segment.block(disk, (&open.index, blocks.start), false, &mut self.effort)?
                }
            };
            self.begun = Some((block, open.extent(segment, &blocks).start));
            coded_key.iter_mut().for_each(Vec::clear);
        }
        let limit = if reading.is_reverse { usize::MAX } else { self.appetite };
        if let Some((mut block, offset)) = self.begun.take() {
            let read = self.loaded.append(&block, lower, limit).ok_or_else(|| malformed(offset))?;
            block.range.start += read;
            self.begun = (!block.is_empty()).then_some((block, offset));
        }
        Ok(())
    }

    fn load_chunk(
        &mut self,
        disk: &Disk,
        open: &OpenSegment,
        blocks: Range<usize>,
        lower: &[u8],
        buffer: &mut Buffer,
    ) -> Result<()> {
        let (segment, index) = (&self.run.segments[open.number], Index::new(&open.index));
        let extent = disk.to_read(open.extent(segment, &blocks));
        if let Some(ahead) = self.ahead.take() {
            *buffer = ahead.finish()?.into_buffers().pop().unwrap_or_default();
        } else if segment.held.is_none() {
            let len = (extent.end - extent.start) as usize;
            disk.check_extent(&extent)?;
            buffer.ensure(&disk.ledger.pool, len, disk.device.alignment);
            disk.device.read_at(extent.start, &mut buffer[..len])?;
        }
        self.loaded.bytes.reserve_exact((extent.end - extent.start) as usize);
        for block in blocks {
            let span: Span = index.span(segment, block);
            let stored = match segment.held_part(span) {
                Some(held) => held,
                None => {
                    let read =
                        &buffer[(span.offset - extent.start) as usize..][..span.len as usize];
                    span.verify(read, Part::Block).map(|()| read)?
                }
            };
            let plain = index.is_compressed(block).then(|| inflated(stored, span)).transpose()?;
            self.loaded.coded_key.iter_mut().for_each(Vec::clear);
            let lower = if self.loaded.bytes.is_empty() { lower } else { &[] };
            let read = self.loaded.append(plain.as_deref().unwrap_or(stored), lower, usize::MAX);
            read.ok_or_else(|| malformed(span.offset))?;
        }
        Ok(())
    }

    fn move_frontier(&mut self, open: &OpenSegment, is_reverse: bool) {
        let mut frontier = self.frontier.take().unwrap_or_default();
        let (segments, loaded) = (&self.run.segments, &self.loaded);
        if self.begun.is_some() {
            // No search is kept here, so nothing more comes for the last key.
            let last = loaded.rest.clone().last().map(|last| loaded.key_at(loaded.starts[last]));
            last.unwrap_or_default().clone_into(&mut frontier);
            frontier.push(0);
        } else if !open.unread.is_empty() {
            let edge = if is_reverse { open.unread.end } else { open.unread.start };
            Index::new(&open.index).separator(edge, &mut frontier);
        } else if !self.segments.is_empty() {
            segments[open.number + usize::from(!is_reverse)].first().clone_into(&mut frontier);
        } else {
            return;
        }
        self.frontier = Some(frontier);
    }

    /// Drops what lies beyond the range's upper end.
    fn clip(&mut self, range: &KeyRange, is_reverse: bool) {
        let Some(upper) = &range.upper else { return };
        self.loaded.rest.end = self.loaded.partition(|key| compare(key, upper).is_lt());
        self.frontier.take_if(|frontier| !is_reverse && compare(frontier, upper).is_ge());
    }

    fn read_ahead(&mut self, disk: &Disk, open: &OpenSegment, reading: &Reading) {
        let segment = &self.run.segments[open.number];
        let is_at_full_stride = self.appetite == reading.chunk_size && self.begun.is_none();
        if !(disk.device.is_asynchronous && is_at_full_stride && segment.held.is_none()) {
            return;
        }
        let blocks = open.chunk(segment, self.appetite / self.thrift, reading.is_reverse);
        let extent = disk.to_read(open.extent(segment, &blocks));
        let (mut batch, len) = (Batch::new(Direction::Read), (extent.end - extent.start) as usize);
        if len <= 2 * reading.chunk_size && self.frontier.is_some() {
            batch.attach(disk.buffer(len), [(0, extent.start, len)]);
            self.ahead = Some(ReadAhead::start(&disk.device, batch));
        }
    }
}
