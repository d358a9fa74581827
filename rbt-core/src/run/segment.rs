//! A stretch of a run that is written in one piece.

use std::{borrow::Cow, ops::Range, sync::Arc};

use super::Index;
use crate::{
    Fault, Part, Result,
    backend::IoBuffer,
    record::{
        order::word,
        wire::{Reader, put_bytes, put_varint},
    },
    store::{Span, Store},
};

#[derive(Clone)]
pub(crate) struct Segment {
    /// At most its first key, and at least every key in the segments before.
    first: Arc<[u8]>,
    first_word: u64,
    /// Zero until it is written; the header is there.
    offset: u64,
    data_len: u32,
    /// Their offsets count from the start of the segment.
    index: Span,
    filter: Span,
    /// The root keeps its segments in memory.
    pub held: Option<Arc<[u8]>>,
}

impl Segment {
    /// Describes `bytes`, whose index and filter start at the given places.
    pub fn new(first: Arc<[u8]>, bytes: &[u8], index: usize, filter: usize) -> Self {
        Self {
            first_word: word(&first),
            first,
            offset: 0,
            data_len: index as u32,
            index: Span::of(index as u64, &bytes[index..filter]),
            filter: Span::of(filter as u64, &bytes[filter..]),
            held: None,
        }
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

    pub(super) fn write(&mut self, store: &mut Store, bytes: &[u8]) {
        self.offset = store.write_unchecked(bytes);
        // A failure is remembered for the next `throttle`, or the commit, to report.
        store.limit_flights();
    }

    pub(super) fn write_out(&mut self, store: &mut Store) {
        if let Some(held) = self.held.clone().filter(|_| !self.is_written()) {
            self.write(store, &held);
        }
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn size(&self) -> usize {
        self.filter.range().end as usize
    }

    pub fn extent(&self) -> Range<u64> {
        self.offset..self.offset + self.size() as u64
    }

    #[inline]
    pub fn index_span(&self) -> Span {
        Span { offset: self.offset + self.index.offset, ..self.index }
    }

    #[inline]
    pub fn filter_span(&self) -> Span {
        Span { offset: self.offset + self.filter.offset, ..self.filter }
    }

    /// The bytes of a span within the segment, if it is in memory.
    #[inline]
    pub fn held_part(&self, span: Span) -> Option<&[u8]> {
        Some(&self.held.as_ref()?[(span.offset - self.offset) as usize..][..span.len as usize])
    }

    /// Reads a part of a segment that is not held.
    pub fn read<'a>(&self, store: &'a mut Store, span: Span, part: Part) -> Result<Cow<'a, [u8]>> {
        let bytes = store.read(span, part)?;
        if part == Part::Index {
            self.validate_index(&bytes)?;
        }
        Ok(bytes)
    }

    fn validate_index(&self, bytes: &[u8]) -> Result<()> {
        if Index::new(bytes).is_valid(self.data_len) {
            return Ok(());
        }
        Err(Part::Index.damaged(self.index_span().offset, Fault::Malformed))
    }

    /// Reads the whole segment into memory, and checks it once and for all.
    pub fn hold(&mut self, store: &mut Store) -> Result<()> {
        let mut buffer =
            IoBuffer::new(self.size().next_multiple_of(store.block_size), store.device.alignment);
        store.device.read_at(self.offset, &mut buffer)?;
        let part =
            |span: Span| &buffer[(span.offset - self.offset) as usize..][..span.len as usize];
        let verify = |span, name| Span::verify(span, part(span), name);
        verify(self.index_span(), Part::Index)?;
        verify(self.filter_span(), Part::Filter)?;
        self.validate_index(part(self.index_span()))?;
        let index = Index::new(part(self.index_span()));
        (0..index.len()).try_for_each(|block| verify(index.span(self, block), Part::Block))?;
        self.held = Some(buffer[..self.size()].into());
        Ok(())
    }

    pub(super) fn memory(&self) -> usize {
        size_of::<Self>() + 32 + self.first.len()
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        put_bytes(out, &self.first);
        put_varint(out, self.offset);
        put_varint(out, self.data_len.into());
        for part in [self.index, self.filter] {
            put_varint(out, part.len.into());
            out.extend_from_slice(&part.checksum.to_le_bytes());
        }
    }

    pub(super) fn decode(reader: &mut Reader) -> Option<Self> {
        let first: Arc<[u8]> = reader.bytes()?.into();
        let offset = reader.varint().filter(|offset| (1..Span::MAX_OFFSET).contains(offset))?;
        let data_len: u32 = reader.varint_as()?;
        let mut part =
            |offset| Some(Span { offset, len: reader.varint_as()?, checksum: reader.u32()? });
        let index = part(data_len.into())?;
        let filter =
            part(index.range().end).filter(|filter| filter.range().end <= u32::MAX.into())?;
        Some(Self { first_word: word(&first), first, offset, data_len, index, filter, held: None })
    }
}
