//! Bytes in memory that several threads can hold at once.

use std::{
    cell::Cell,
    ops::{Deref, Range},
    sync::Arc,
};

use super::{Buffer, Grant};

/// A larger one would count against the budget.
const LARGEST_SPARE_BLOCK: usize = 16 << 10;

thread_local! {
    /// The block of the thread's last lookup, which the processor still has cached.
    static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// A buffer of `len` bytes to read into, with any contents.
#[inline]
pub(crate) fn spare_block(len: usize) -> Vec<u8> {
    let mut spare = SPARE.try_with(Cell::take).unwrap_or_default();
    spare.resize(len, 0);
    spare
}

/// A part that has been read, or a whole segment that the root holds.
pub(crate) struct Chunk {
    bytes: Buffer,
    /// Of an index: what its blocks are cached under. No two in a cache have the same, so a block
    /// whose space has been reused cannot be found again.
    pub serial: u64,
    _grant: Option<Grant>,
}

impl Chunk {
    pub fn new(bytes: Vec<u8>) -> Arc<Self> {
        Self::numbered(bytes.into(), 0)
    }

    pub fn numbered(bytes: Buffer, serial: u64) -> Arc<Self> {
        Arc::new(Self { bytes, serial, _grant: None })
    }

    pub fn granted(bytes: Buffer, grant: Grant) -> Arc<Self> {
        Arc::new(Self { bytes, serial: 0, _grant: Some(grant) })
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
        if let Some(bytes) = Arc::into_inner(self.chunk).and_then(|chunk| chunk.bytes.into_vec())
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
