//! The sparse index of a segment: where each block is, its checksum, and a key that starts it.
//! It is searched in its stored form.

use std::hint::select_unpredictable;

use super::Segment;
use crate::{record::order::compare, store::Span};

/// A block's start and length in the segment, its checksum, and where its key ends.
type Row = [[u8; 4]; 4];

#[derive(Default)]
pub(super) struct IndexBuilder {
    rows: Vec<Row>,
    keys: Vec<u8>,
}

impl IndexBuilder {
    /// Begins a block. `separator` is at most its first key, and at least every key before it.
    pub fn open_block(&mut self, separator: &[u8]) {
        self.keys.extend_from_slice(separator);
    }

    pub fn close_block(&mut self, start: usize, bytes: &[u8]) {
        let row =
            [start as u32, bytes.len() as u32, crc32fast::hash(bytes), self.keys.len() as u32];
        self.rows.push(row.map(u32::to_le_bytes));
    }

    /// Appends the index, and starts over.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        out.extend_from_slice(&(self.rows.len() as u32).to_le_bytes());
        out.extend_from_slice(self.rows.as_flattened().as_flattened());
        out.append(&mut self.keys);
        self.rows.clear();
    }
}

/// A view of an index that has been found [`valid`](Self::is_valid). Its first key is empty.
#[derive(Clone, Copy)]
pub(crate) struct Index<'a> {
    rows: &'a [Row],
    keys: &'a [u8],
}

impl<'a> Index<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        let parts = bytes.split_first_chunk().and_then(|(count, rest)| {
            rest.split_at_checked(
                (u32::from_le_bytes(*count) as usize).checked_mul(size_of::<Row>())?,
            )
        });
        let (rows, keys) = parts.unwrap_or_default();
        Self { rows: rows.as_chunks().0.as_chunks().0, keys }
    }

    /// Whether the blocks lie in order within `data_len` bytes, and the keys within the index.
    pub fn is_valid(self, data_len: u32) -> bool {
        let (mut data_end, mut keys_end) = (0, 0);
        let is_in_order =
            (0..self.len()).map(|block| self.row(block)).all(|[start, len, _, key_end]| {
                let follows = data_end <= u64::from(start) && len > 0 && keys_end <= key_end;
                (data_end, keys_end) = (u64::from(start) + u64::from(len), key_end);
                follows
            });
        is_in_order
            && self.len() > 0
            && data_end == data_len.into()
            && keys_end as usize == self.keys.len()
    }

    #[inline]
    pub fn len(self) -> usize {
        self.rows.len()
    }

    #[inline]
    fn row(self, block: usize) -> [u32; 4] {
        self.rows[block].map(u32::from_le_bytes)
    }

    #[inline]
    pub fn separator(self, block: usize) -> &'a [u8] {
        let start = block.checked_sub(1).map_or(0, |before| self.row(before)[3]);
        &self.keys[start as usize..self.row(block)[3] as usize]
    }

    #[inline]
    pub fn span(self, segment: &Segment, block: usize) -> Span {
        let [start, len, checksum, _] = self.row(block);
        Span { offset: segment.offset() + u64::from(start), len, checksum }
    }

    /// Touches all its cache lines at once. A search of a cold index would wait for them in turn.
    #[inline]
    pub fn warmed(self) -> Self {
        super::warm(self.rows.as_flattened().as_flattened());
        super::warm(self.keys);
        self
    }

    /// The block that would hold the write of `key`.
    #[inline]
    pub fn block_for(self, key: &[u8]) -> usize {
        let (mut low, mut len) = (0, self.len());
        while len > 1 {
            let half = len / 2;
            low += select_unpredictable(compare(self.separator(low + half), key).is_le(), half, 0);
            len -= half;
        }
        low
    }
}
