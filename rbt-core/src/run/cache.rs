//! Indexes, filters and blocks that were read lately, within one limit.
//!
//! Room is made among the blocks first, then the filters, then the indexes, each by second chance.
//! A filter is many blocks long, so one that would only push out another is seldom read at all.

use std::{
    cell::Cell,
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
const FILTER_ADMISSION: u32 = 64;

pub(crate) struct Cache {
    limit: usize,
    /// Blocks, filters, indexes: in the order they give way.
    classes: [Class; 3],
    refused_filters: u32,
    /// Set while lookups come in key order, so that each block is wanted again at once.
    pub admits_every_block: bool,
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
    is_referenced: Cell<bool>,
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
            match self.entries.get(&offset).map(|entry| entry.is_referenced.take()) {
                Some(true) => self.queue.push_back(offset),
                Some(false) => return self.remove(offset),
                None => {}
            }
        }
    }
}

impl Cache {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            classes: Default::default(),
            refused_filters: 0,
            admits_every_block: false,
            missed: Vec::new(),
        }
    }

    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
        self.make_room(0);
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
    pub fn get<'a>(&'a self, segment: &'a Segment, span: Span, part: Part) -> Option<&'a [u8]> {
        self.get_if_useful(segment, span, part, true)
    }

    /// As `get`. Unless it `is_useful`, the part gets no second chance by it.
    #[inline]
    pub fn get_if_useful<'a>(
        &'a self,
        segment: &'a Segment,
        span: Span,
        part: Part,
        is_useful: bool,
    ) -> Option<&'a [u8]> {
        segment.held_part(span).or_else(|| {
            let entry = self.classes[class_of(part)].entries.get(&span.offset)?;
            entry.is_referenced.set(entry.is_referenced.get() | is_useful);
            Some(&entry.bytes)
        })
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
        if part != Part::Block || self.admits_every_block || self.admits_block(span) {
            self.insert(span, part, bytes.into_owned());
        }
        Ok(seen)
    }

    /// A full cache takes a block only on its second miss in a short while. Taking every one would
    /// cost a copy each, and push out blocks that are wanted more.
    fn admits_block(&mut self, block: Span) -> bool {
        if self.classes[0].memory + 2 * (block.len as usize + ENTRY_OVERHEAD)
            < self.room_for_blocks()
        {
            return true;
        }
        self.missed.resize((self.limit >> 13).clamp(16, 1 << 20), 0);
        let slot = block.checksum as usize % self.missed.len();
        std::mem::replace(&mut self.missed[slot], block.checksum) == block.checksum
    }

    /// Whether a filter that is not here should be read. That of the last run on a key's path
    /// saves a read only for absent keys, so it is taken only into spare room.
    pub fn admits_filter(&mut self, span: Span, is_last: bool) -> bool {
        // Indexes of the segments still to be met need room too, and so do a few blocks.
        let reserve = if is_last { self.limit / 4 } else { self.limit / 16 };
        if span.len as usize + reserve < self.room_for_blocks() {
            return true;
        }
        self.refused_filters += u32::from(!is_last);
        self.refused_filters >= FILTER_ADMISSION && std::mem::take(&mut self.refused_filters) > 0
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
        self.make_room(cost);
        let class = &mut self.classes[rank];
        if class.queue.len() > 2 * class.entries.len() + 64 {
            class.queue = class.entries.keys().copied().collect();
        }
        class
            .entries
            .insert(span.offset, Entry { bytes: bytes.into(), is_referenced: Cell::new(false) });
        class.queue.push_back(span.offset);
        class.memory += cost;
    }

    fn make_room(&mut self, bytes: usize) {
        // A few blocks are kept whatever else there is: neighbouring lookups share them.
        let kept = [self.limit / 32, 0, 0];
        while self.classes.iter().map(|class| class.memory).sum::<usize>() + bytes > self.limit
            && let Some((class, _)) =
                self.classes.iter_mut().zip(kept).find(|(class, kept)| class.memory > *kept)
        {
            class.evict_one();
        }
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
