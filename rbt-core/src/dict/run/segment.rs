//! A stretch of a run that is written in one piece, and the way to each of its parts.

use std::{ops::Range, sync::Arc};

use super::{Effort, Index};
use crate::{
    Fault, Part, Result,
    base::wire::{Reader, put_bytes, put_varint},
    io::{BlockWriter, Disk, Span, decompress},
    keys::order::word,
    memory::{Bytes, Chunk, Class},
};

const INDEX: usize = 0;
const FILTER: usize = 1;
const LARGE_VALUES: usize = 2;

#[derive(Clone)]
pub(crate) struct Segment {
    first_word: u64,
    /// At most its first key, and at least every key in the segments before.
    first: Arc<[u8]>,
    /// Zero until it is written; the header is there.
    offset: u64,
    /// Where its blocks, its index, its filter and its list of large values end.
    ends: [u32; 4],
    checksums: [u32; 3],
    /// The root keeps its segments in memory.
    pub held: Option<Arc<Chunk>>,
}

impl Segment {
    /// Describes `bytes`, whose parts end at `ends`. It is yet to be written or held.
    pub fn new(first: Arc<[u8]>, bytes: &[u8], ends: [usize; 4]) -> Self {
        let checksums = [0, 1, 2].map(|part| crc32fast::hash(&bytes[ends[part]..ends[part + 1]]));
        let ends = ends.map(|end| end as u32);
        Self { first_word: word(&first), first, offset: 0, ends, checksums, held: None }
    }

    pub fn first(&self) -> &[u8] {
        &self.first
    }

    #[inline]
    pub fn starts_at_or_before(&self, key: &[u8]) -> bool {
        if self.first_word == word(key) { *self.first <= *key } else { self.first_word < word(key) }
    }

    pub fn is_written(&self) -> bool {
        self.offset != 0
    }

    pub(super) fn at(self, offset: u64) -> Self {
        Self { offset, ..self }
    }

    pub(super) fn written(&self, output: &mut BlockWriter) -> Self {
        match &self.held {
            Some(held) if !self.is_written() => self.clone().at(output.write_shared(held)),
            _ => self.clone(),
        }
    }

    pub(super) fn unheld(&self) -> Self {
        Self { held: self.held.clone().filter(|_| !self.is_written()), ..self.clone() }
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn size(&self) -> usize {
        self.ends[3] as usize
    }

    pub fn extent(&self) -> Range<u64> {
        self.offset..self.offset + self.size() as u64
    }

    #[inline]
    fn span(&self, part: usize) -> Span {
        let (start, end) = (self.ends[part], self.ends[part + 1]);
        Span {
            offset: self.offset + u64::from(start),
            len: end - start,
            checksum: self.checksums[part],
        }
    }

    pub fn index_span(&self) -> Span {
        self.span(INDEX)
    }

    #[inline]
    pub fn filter_span(&self) -> Span {
        self.span(FILTER)
    }

    #[inline]
    fn place_of(&self, span: Span) -> Range<usize> {
        let start = (span.offset - self.offset) as usize;
        start..start + span.len as usize
    }

    /// The bytes of a span within the segment, if it is in memory.
    #[inline]
    pub fn held_part(&self, span: Span) -> Option<&[u8]> {
        Some(&self.held.as_ref()?[self.place_of(span)])
    }

    #[inline]
    fn shared_part(&self, span: Span) -> Option<Bytes> {
        Some(Bytes { chunk: self.held.clone()?, range: self.place_of(span) })
    }

    /// If it has to be read, `is_wanted_again` makes the cache take it.
    #[inline]
    pub fn index(&self, disk: &Disk, is_wanted_again: bool, effort: &mut Effort) -> Result<Bytes> {
        let cached =
            || disk.cache.get::<Chunk>(Class::Index, disk.cache_key(self.offset)).map(Bytes::from);
        if let Some(index) = self.shared_part(self.index_span()).or_else(cached) {
            return Ok(index);
        }
        let (index, serial) = (disk.read(self.index_span(), Part::Index)?, disk.cache.new_serial());
        effort.add_read(self.index_span().len);
        self.validate_index(&index)?;
        if is_wanted_again {
            disk.cache.insert_bytes(Class::Index, disk.cache_key(self.offset), &index, serial);
        }
        Ok(Chunk::numbered(index.into(), serial).into())
    }

    fn validate_index(&self, bytes: &[u8]) -> Result<()> {
        if Index::new(bytes).is_valid(self.ends[0]) {
            return Ok(());
        }
        Err(Part::Index.damaged(self.index_span().offset, Fault::Malformed))
    }

    /// The filter, without the cache.
    pub fn read_filter(&self, disk: &Disk) -> Result<Vec<u8>> {
        self.read_part(disk, FILTER, Part::Filter)
    }

    fn read_part(&self, disk: &Disk, part: usize, name: Part) -> Result<Vec<u8>> {
        match self.held_part(self.span(part)) {
            Some(held) => Ok(held.into()),
            None if self.span(part).len == 0 => Ok(Vec::new()),
            None => disk.read(self.span(part), name),
        }
    }

    /// The extents of the large values that its messages refer to.
    pub fn large_values(&self, disk: &Disk) -> Result<Vec<Range<u64>>> {
        let list = self.read_part(disk, LARGE_VALUES, Part::Index)?;
        let mut reader = Reader(&list);
        let next = || (!reader.0.is_empty()).then(|| Span::decode(&mut reader).map(Span::range));
        let extents: Option<_> = std::iter::from_fn(next).collect();
        extents.ok_or_else(|| Part::Index.damaged(self.span(LARGE_VALUES).offset, Fault::Malformed))
    }

    /// A block, decompressed. If it has to be read, `is_wanted_again` makes the cache take it.
    #[inline]
    pub fn block(
        &self,
        disk: &Disk,
        (index, number): (&Bytes, usize),
        is_wanted_again: bool,
        effort: &mut Effort,
    ) -> Result<Bytes> {
        let (view, key) = (Index::new(index), (index.chunk.serial, number as u64));
        let (span, is_compressed) = (view.span(self, number), view.is_compressed(number));
        if let Some(held) = self.shared_part(span) {
            return Ok(if is_compressed {
                Chunk::new(inflated(&held, span)?).into()
            } else {
                held
            });
        }
        if let Some(cached) = disk.cache.get::<Chunk>(Class::Block, key) {
            return Ok(cached.into());
        }
        let stored = disk.read_block(span)?;
        effort.add_read(span.len);
        let block = Chunk::new(if is_compressed { inflated(&stored, span)? } else { stored });
        if disk.cache.would_keep_block(block.len())
            && (is_wanted_again || disk.cache.admits_block(block.len(), span.checksum))
        {
            disk.cache.insert_bytes(Class::Block, key, &block, 0);
        }
        Ok(block.into())
    }

    /// As `block`, for one that every short scan of a wide range needs. It saves more
    /// reads than an index of its size, so it is cached among those.
    pub fn common_block(
        &self,
        disk: &Disk,
        (index, number): (&Bytes, usize),
        effort: &mut Effort,
    ) -> Result<Bytes> {
        // No offset has that bit.
        let key = (index.chunk.serial | 1 << 63, number as u64);
        if let Some(cached) = disk.cache.get::<Chunk>(Class::Index, key) {
            return Ok(cached.into());
        }
        let block = self.block(disk, (index, number), false, effort)?;
        // A run can have some segments in memory and others not.
        if self.held.is_none() && disk.cache.would_keep_block(block.len()) {
            disk.cache.remove(Class::Block, (index.chunk.serial, number as u64));
            disk.cache.insert_bytes(Class::Index, key, &block, 0);
        }
        Ok(block)
    }

    /// The segment, read whole into memory and checked once and for all.
    pub fn hold(&self, disk: &Disk) -> Result<Self> {
        let bytes = disk.read_unchecked(self.extent())?;
        let verify = |span, name| Span::verify(span, &bytes[self.place_of(span)], name);
        verify(self.span(INDEX), Part::Index)?;
        verify(self.span(FILTER), Part::Filter)?;
        verify(self.span(LARGE_VALUES), Part::Index)?;
        let index = &bytes[self.place_of(self.index_span())];
        self.validate_index(index)?;
        let index = Index::new(index);
        (0..index.len()).try_for_each(|block| verify(index.span(self, block), Part::Block))?;
        Ok(self.clone().holding(&bytes, disk))
    }

    /// The segment, in memory that another copy of its description holds.
    pub fn sharing(&self, held: &Arc<Chunk>) -> Self {
        Self { held: Some(held.clone()), ..self.clone() }
    }

    pub fn holding(self, bytes: &[u8], disk: &Disk) -> Self {
        let grant = disk.budget.grant(bytes.len() + self.memory());
        let mut copy = disk.ledger.pool.take(bytes.len(), 1);
        copy.copy_from_slice(bytes);
        Self { held: Some(Chunk::granted(copy, grant)), ..self }
    }

    pub(super) fn memory(&self) -> usize {
        size_of::<Self>() + 32 + self.first.len()
    }

    /// Only the long form can have a list of large values.
    pub(super) fn encode(&self, out: &mut Vec<u8>, is_long: bool) {
        put_bytes(out, &self.first);
        put_varint(out, self.offset);
        put_varint(out, self.ends[0].into());
        for part in (0..2 + usize::from(is_long)).map(|part| self.span(part)) {
            put_varint(out, part.len.into());
            out.extend_from_slice(&part.checksum.to_le_bytes());
        }
    }

    pub(super) fn decode(reader: &mut Reader, is_long: bool) -> Option<Self> {
        let first: Arc<[u8]> = reader.bytes()?.into();
        let offset = reader.varint().filter(|offset| (1..Span::MAX_OFFSET).contains(offset))?;
        let (mut ends, mut checksums) = ([reader.varint_as::<u32>()?; 4], [0; 3]);
        for part in 0..2 + usize::from(is_long) {
            let end = ends[part].checked_add(reader.varint_as()?)?;
            ends[part + 1..].fill(end);
            checksums[part] = reader.u32()?;
        }
        Some(Self { first_word: word(&first), first, offset, ends, checksums, held: None })
    }
}

/// The plain form of the compressed block that was read from `span`.
pub(super) fn inflated(packed: &[u8], span: Span) -> Result<Vec<u8>> {
    decompress(packed).ok_or_else(|| Part::Block.damaged(span.offset, Fault::Malformed))
}
