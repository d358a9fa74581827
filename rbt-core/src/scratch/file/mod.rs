//! A queue's scratch file: runs go to it from pages, behind the queue's back.

mod packing;
mod pages;
mod write_behind;

use std::{borrow::Cow, ops::Range, sync::Arc};

pub(crate) use packing::unpack;
pub(crate) use pages::{PagePool, Paged};

use crate::{
    Part, Result, Stats,
    io::{Device, Space, Span},
    memory::{Buffer, Pool},
    sched::Workers,
};

/// The sizes a [`ScratchFile`] works in.
#[derive(Clone, Copy)]
pub(crate) struct FileSizes {
    pub block_size: usize,
    /// A multiple of the block size.
    pub page_size: usize,
    /// The bytes of writes to gather before they are started.
    pub batch_size: usize,
}

pub(crate) struct ScratchFile {
    pub device: Device,
    pub space: Space,
    pub memory: Arc<Pool>,
    pub pool: PagePool,
    pub worker: Workers,
    pub block_size: usize,
    page_size: usize,
    pub batch_size: usize,
    /// Absent if runs are written as they are.
    packer: Option<packing::Packer>,
    writes: write_behind::Writes,
    read_buffer: Buffer,
}

impl ScratchFile {
    pub fn new(
        device: Device,
        sizes: FileSizes,
        (memory, worker): (Arc<Pool>, Workers),
        compresses: bool,
    ) -> Self {
        let FileSizes { block_size, page_size, batch_size } = sizes;
        Self {
            pool: PagePool::new(memory.clone(), page_size, device.alignment),
            memory,
            device,
            space: Space::default(),
            worker,
            block_size,
            page_size,
            batch_size,
            packer: compresses.then(Default::default),
            writes: write_behind::Writes::default(),
            read_buffer: Buffer::default(),
        }
    }

    /// Pages to read into.
    pub fn buffer(&self, len: usize) -> Buffer {
        self.memory.take(len, self.device.alignment)
    }

    /// The numbers of the blocks that `bytes` touch.
    pub fn blocks(&self, bytes: &Range<u64>) -> Range<u64> {
        let bits = self.block_size.trailing_zeros();
        bytes.start >> bits..(bytes.end + self.block_size as u64 - 1) >> bits
    }

    /// `bytes`, widened to whole blocks.
    pub fn aligned(&self, bytes: &Range<u64>) -> Range<u64> {
        let (blocks, block_size) = (self.blocks(bytes), self.block_size as u64);
        blocks.start * block_size..blocks.end * block_size
    }

    fn place(&mut self, paged: Paged) -> u64 {
        let blocks = paged.len().div_ceil(self.block_size) as u64;
        let offset = self.space.allocate(blocks).start * self.block_size as u64;
        self.gather(offset, paged);
        offset
    }

    /// Writes pages to free space. A failure shows later, in `throttle` or `finish_writes`.
    pub fn write_pages(&mut self, paged: Paged) -> Span {
        let mut checksum = crc32fast::Hasher::new();
        paged.pieces().for_each(|piece| checksum.update(piece));
        Span { len: paged.len() as u32, checksum: checksum.finalize(), offset: self.place(paged) }
    }

    /// As `write_pages`, for bytes that carry their own checksums. Returns their offset.
    pub fn write_unchecked(&mut self, bytes: &[u8]) -> u64 {
        let mut paged = Paged::default();
        self.pool.append(&mut paged, bytes);
        self.place(paged)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Span {
        Span::of(self.write_unchecked(bytes), bytes)
    }

    pub fn free(&mut self, bytes: Range<u64>) {
        // A later write to the same blocks must not overtake this one.
        self.await_writes(bytes.clone());
        self.abandon_write(bytes.start);
        self.space.take_back(self.blocks(&bytes));
    }

    /// Waits until `bytes` can be read from the device. If their write has stalled, gives them.
    pub fn prepare_read(&mut self, bytes: Range<u64>) -> Option<Vec<u8>> {
        self.await_writes(bytes.clone());
        let (start, paged) = self.stalled_at(bytes.start)?;
        let stalled = paged.pieces().flatten().skip((bytes.start - start) as usize);
        Some(stalled.take((bytes.end - bytes.start) as usize).copied().collect())
    }

    pub fn read(&mut self, span: Span, part: Part) -> Result<Cow<'_, [u8]>> {
        let aligned = self.aligned(&span.range());
        let (skip, len) =
            ((span.offset - aligned.start) as usize, (aligned.end - aligned.start) as usize);
        let bytes = if let Some(stalled) = self.prepare_read(span.range()) {
            Cow::Owned(stalled)
        } else if len <= self.page_size.max(32 << 10) {
            self.read_buffer.ensure(&self.memory, len, self.device.alignment);
            self.device.read_at(aligned.start, &mut self.read_buffer[..len])?;
            Cow::Borrowed(&self.read_buffer[skip..][..span.len as usize])
        } else {
            let mut large = self.buffer(len);
            self.device.read_at(aligned.start, &mut large)?;
            Cow::Owned(large[skip..][..span.len as usize].into())
        };
        span.verify(&bytes, part)?;
        Ok(bytes)
    }

    pub fn bytes_stored(&self) -> u64 {
        self.space.lent_count() * self.block_size as u64
    }

    pub fn stats(&self) -> Stats {
        Stats {
            block_size: self.block_size,
            bytes_stored: self.bytes_stored(),
            ..self.device.stats()
        }
    }
}
