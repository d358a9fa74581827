//! The sparse index of a segment: where each block is, its checksum, and a key that starts it.
//! It is searched in its stored form. The first block needs no key, so in its place stands the
//! prefix that all the other keys share, and these are stored without it.

use std::hint::select_unpredictable;

use super::Segment;
use crate::{
    io::Span,
    keys::order::{common_prefix, compare},
};

/// A block's start and length in the segment, its checksum, and where its key ends.
type Row = [[u8; 4]; 4];

/// Set in a row's length if the block is compressed.
const COMPRESSED: u32 = 1 << 31;

#[derive(Default)]
pub(super) struct IndexBuilder {
    rows: Vec<[u32; 4]>,
    keys: Vec<u8>,
    shared: usize,
}

impl IndexBuilder {
    /// Begins a block other than the first. `separator` is at most its first key, and at least
    /// every key before it.
    pub fn open_block(&mut self, separator: &[u8]) {
        self.shared = match self.rows.len() {
            1 => separator.len(),
            _ => common_prefix(&self.keys[..self.shared], separator),
        };
        self.keys.extend_from_slice(separator);
    }

    pub fn close_block(&mut self, start: usize, bytes: &[u8], is_compressed: bool) {
        let len = bytes.len() as u32 | if is_compressed { COMPRESSED } else { 0 };
        self.rows.push([start as u32, len, crc32fast::hash(bytes), self.keys.len() as u32]);
    }

    /// The size that the index has so far, and the memory that its keys take meanwhile.
    pub fn sizes(&self) -> (usize, usize) {
        let saved = self.shared * self.rows.len().saturating_sub(2);
        (size_of::<Row>() * self.rows.len() + self.keys.len() - saved, self.keys.len())
    }

    /// Appends the index, and starts over.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        let shared = std::mem::take(&mut self.shared);
        out.extend_from_slice(&(self.rows.len() as u32).to_le_bytes());
        for (block, &[start, len, checksum, key_end]) in (0..).zip(&self.rows) {
            let key_end = key_end + shared as u32 - block * shared as u32;
            out.extend([start, len, checksum, key_end].map(u32::to_le_bytes).as_flattened());
        }
        out.extend_from_slice(&self.keys[..shared]);
        for pair in self.rows.windows(2) {
            out.extend_from_slice(&self.keys[pair[0][3] as usize + shared..pair[1][3] as usize]);
        }
        self.rows.clear();
        self.keys.clear();
    }
}

/// A view of an index that has been found [`valid`](Self::is_valid).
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
                let len = len & !COMPRESSED;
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
    fn stored_key(self, block: usize) -> &'a [u8] {
        let start = block.checked_sub(1).map_or(0, |before| self.row(before)[3]);
        &self.keys[start as usize..self.row(block)[3] as usize]
    }

    /// Puts into `out` the key that starts a block other than the first.
    #[inline]
    pub fn separator(self, block: usize, out: &mut Vec<u8>) {
        self.stored_key(0).clone_into(out);
        out.extend_from_slice(self.stored_key(block));
    }

    #[inline]
    pub fn is_compressed(self, block: usize) -> bool {
        self.row(block)[1] & COMPRESSED != 0
    }

    #[inline]
    pub fn span(self, segment: &Segment, block: usize) -> Span {
        let [start, len, checksum, _] = self.row(block);
        Span { offset: segment.offset() + u64::from(start), len: len & !COMPRESSED, checksum }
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
        let prefix = self.stored_key(0);
        let Some(key) = (if prefix.is_empty() { Some(key) } else { key.strip_prefix(prefix) })
        else {
            return if key < prefix { 0 } else { self.len() - 1 };
        };
        let (mut low, mut len) = (0, self.len());
        while len > 1 {
            let half = len / 2;
            low += select_unpredictable(compare(self.stored_key(low + half), key).is_le(), half, 0);
            len -= half;
        }
        low
    }
}
