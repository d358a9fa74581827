//! Bytes in memory that several threads can hold at once.

use std::{
    cell::Cell,
    ops::{Deref, Range},
    sync::Arc,
};

use crate::memory::Charge;

/// A larger one would count against the budget.
const LARGEST_SPARE_BLOCK: usize = 16 << 10;

thread_local! {
    /// The block of the thread's last lookup. In a heap with many holes the allocator would give
    /// each lookup another, which the processor has not cached.
    static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// A buffer of `len` bytes to read into, with any contents. It may be cached, so it wastes little.
#[inline]
pub(crate) fn spare_block(len: usize) -> Vec<u8> {
    let mut spare = SPARE.try_with(Cell::take).unwrap_or_default();
    if !(len..=len + len / 32).contains(&spare.capacity()) {
        return vec![0; len];
    }
    spare.resize(len, 0);
    spare
}

/// A part that has been read, or a whole segment that the root holds.
pub(crate) struct Chunk {
    bytes: Vec<u8>,
    /// Of an index: what its blocks are cached under. No two in a cache have the same, so a block
    /// whose space has been reused cannot be found again.
    pub serial: u64,
    _charge: Option<Charge>,
}

impl Chunk {
    pub fn new(bytes: Vec<u8>) -> Arc<Self> {
        Arc::new(Self { bytes, serial: 0, _charge: None })
    }

    pub fn numbered(bytes: Vec<u8>, serial: u64) -> Arc<Self> {
        Arc::new(Self { bytes, serial, _charge: None })
    }

    pub fn charged(bytes: Vec<u8>, charge: Charge) -> Arc<Self> {
        Arc::new(Self { bytes, serial: 0, _charge: Some(charge) })
    }
}

impl Deref for Chunk {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

/// A stretch of a chunk.
pub(crate) struct Bytes {
    pub chunk: Arc<Chunk>,
    pub range: Range<usize>,
}

impl Bytes {
    /// Keeps the buffer for the thread's next read, if nobody else holds it.
    #[inline]
    pub fn recycle(self) {
        if let Some(Chunk { bytes, .. }) = Arc::into_inner(self.chunk)
            && bytes.capacity() <= LARGEST_SPARE_BLOCK
        {
            // It fails only in a thread that is ending.
            _ = SPARE.try_with(|spare| spare.set(bytes));
        }
    }
}

impl From<Arc<Chunk>> for Bytes {
    #[inline]
    fn from(chunk: Arc<Chunk>) -> Self {
        Self { range: 0..chunk.len(), chunk }
    }
}

impl Deref for Bytes {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.chunk[self.range.clone()]
    }
}
