//! Indexes, filters and blocks that were read lately, within one limit.
//!
//! Room is made among the blocks first, then the filters, then the indexes, each by second chance.
//! A filter is many blocks long, so one that would only push out another is seldom read at all.

use std::{
    collections::{HashMap, VecDeque},
    hash::{BuildHasherDefault, Hasher},
};

use super::Segment;
use crate::{
    Part, Result,
    store::{Span, Store},
};

/// The map's slot, the queue's and the allocator's header.
const ENTRY_OVERHEAD: usize = 112;
const LARGEST_BLOCK: usize = 64 << 10;
/// With the cache full of filters, one miss in this many replaces one, so that it follows a shift.
const FILTER_ADMISSION: u32 = 256;

pub(crate) struct Cache {
    limit: usize,
    /// Blocks, filters, indexes: in the order they give way.
    classes: [Class; 3],
    refused_filters: u32,
    /// The checksums of blocks that were missed lately.
    missed: Vec<u32>,
}

#[derive(Default)]
struct Class {
    entries: HashMap<u64, Entry, BuildHasherDefault<OffsetHasher>>,
    /// May also name entries that have been dropped.
    queue: VecDeque<u64>,
    memory: usize,
}

struct Entry {
    bytes: Box<[u8]>,
    is_referenced: bool,
}

#[derive(Default)]
struct OffsetHasher(u64);

impl Hasher for OffsetHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(self.0 ^ u64::from(byte)));
    }

    #[inline]
    fn write_u64(&mut self, offset: u64) {
        self.0 = offset.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(26);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}

#[inline]
fn class_of(part: Part) -> usize {
    match part {
        Part::Index => 2,
        Part::Filter => 1,
        _ => 0,
    }
}

impl Class {
    fn remove(&mut self, offset: u64) {
        self.memory -=
            self.entries.remove(&offset).map_or(0, |entry| entry.bytes.len() + ENTRY_OVERHEAD);
    }

    fn evict_one(&mut self) {
        while let Some(offset) = self.queue.pop_front() {
            match self
                .entries
                .get_mut(&offset)
                .map(|entry| std::mem::take(&mut entry.is_referenced))
            {
                Some(true) => self.queue.push_back(offset),
                Some(false) => return self.remove(offset),
                None => {}
            }
        }
    }
}

impl Cache {
    pub fn new(limit: usize) -> Self {
        Self { limit, classes: Default::default(), refused_filters: 0, missed: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.classes = Default::default();
    }

    /// The bytes of blocks it can take without dropping a filter or an index.
    fn room_for_blocks(&self) -> usize {
        self.limit.saturating_sub(self.classes[1].memory + self.classes[2].memory)
    }

    /// The bytes of blocks that are sure to be here still, when that many have just been put in.
    pub fn sure_room_for_blocks(&self) -> usize {
        self.room_for_blocks().max(self.limit / 32) / 4
    }

    /// A part of a segment, if it needs no read.
    #[inline]
    pub fn get<'a>(&'a mut self, segment: &'a Segment, span: Span, part: Part) -> Option<&'a [u8]> {
        segment.held_part(span).or_else(|| {
            let entry = self.classes[class_of(part)].entries.get_mut(&span.offset)?;
            entry.is_referenced = true;
            Some(&entry.bytes)
        })
    }

    /// As `get`, but it does not count as a use.
    #[inline]
    pub fn peek_filter<'a>(&'a self, segment: &'a Segment) -> Option<&'a [u8]> {
        let (span, filters) = (segment.filter_span(), &self.classes[class_of(Part::Filter)]);
        segment.held_part(span).or_else(|| Some(&filters.entries.get(&span.offset)?.bytes))
    }

    /// Calls `look` on a part of a segment, reading it in if need be.
    #[inline]
    pub fn with<T>(
        &mut self,
        store: &mut Store,
        segment: &Segment,
        span: Span,
        part: Part,
        look: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        if let Some(bytes) = self.get(segment, span, part) {
            return Ok(look(bytes));
        }
        let bytes = segment.read(store, span, part)?;
        let seen = look(&bytes);
        if part != Part::Block || self.admits_block(span) {
            self.insert(span, part, bytes.into_owned());
        }
        Ok(seen)
    }

    /// A full cache takes a block only on its second miss in a short while. Taking every one would
    /// cost a copy each, and push out blocks that are wanted more.
    fn admits_block(&mut self, block: Span) -> bool {
        if self.classes[0].memory + 2 * (block.len as usize + ENTRY_OVERHEAD) < self.room_for_blocks() {
            return true;
        }
        self.missed.resize((self.limit >> 13).clamp(16, 1 << 20), 0);
        let slot = block.checksum as usize % self.missed.len();
        std::mem::replace(&mut self.missed[slot], block.checksum) == block.checksum
    }

    /// Whether a filter that is not here should be read.
    pub fn admits_filter(&mut self, span: Span) -> bool {
        // Indexes of the segments still to be met need room too, and so do a few blocks.
        if span.len as usize + self.limit / 16 < self.room_for_blocks() {
            return true;
        }
        self.refused_filters = (self.refused_filters + 1) % FILTER_ADMISSION;
        self.refused_filters == 0
    }

    /// Whether a block is small enough to be cached.
    pub fn would_keep(&self, block: Span) -> bool {
        block.len as usize <= LARGEST_BLOCK.min(self.limit / 16)
    }

    pub fn insert(&mut self, span: Span, part: Part, bytes: Vec<u8>) {
        let (rank, cost) = (class_of(part), bytes.len() + ENTRY_OVERHEAD);
        if cost > self.limit / 8 || rank == 0 && !self.would_keep(span) {
            return;
        }
        self.classes[rank].remove(span.offset);
        while self.classes.iter().map(|class| class.memory).sum::<usize>() + cost > self.limit {
            let blocks_keep = self.limit / 32;
            let gives_way =
                |&rank: &usize| self.classes[rank].memory > if rank == 0 { blocks_keep } else { 0 };
            let Some(victim) = (0..3).find(gives_way) else { return };
            self.classes[victim].evict_one();
        }
        let class = &mut self.classes[rank];
        if class.queue.len() > 2 * class.entries.len() + 64 {
            class.queue = class.entries.keys().copied().collect();
        }
        class.entries.insert(span.offset, Entry { bytes: bytes.into(), is_referenced: false });
        class.queue.push_back(span.offset);
        class.memory += cost;
    }

    /// Drops every part of a segment whose space is about to be reused.
    pub fn forget(&mut self, segment: &Segment, block_size: usize) {
        let [blocks, filters, indexes] = &mut self.classes;
        indexes.remove(segment.index_span().offset);
        filters.remove(segment.filter_span().offset);
        if !blocks.entries.is_empty() {
            segment.extent().step_by(block_size).for_each(|offset| blocks.remove(offset));
        }
    }
}
