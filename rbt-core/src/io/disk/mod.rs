//! A store's file as all its threads share it: checksummed reads, free space and the cache. It
//! does not know what the bytes mean.

mod block_writer;
mod reserve;
mod shrink;

use std::{
    ops::Range,
    sync::{Arc, Mutex, MutexGuard, atomic::AtomicBool},
};

pub(crate) use block_writer::{BlockWriter, Lease};
pub(crate) use reserve::{Purpose, Unwritten};

use self::reserve::Reserve;
use super::Space;
use crate::{
    Batch, Direction, Error, Fault, Part, Result,
    base::{process::is_free, sync::lock},
    io::{Device, Span},
    memory::{Budget, Buffer, Cache, CacheKey, Class, Ledger, spare_block},
};

/// Before more than this is allocated for a read, the file is checked to be that long.
const TRUSTED_LEN: usize = 1 << 20;

pub(crate) struct Disk {
    pub device: Device,
    pub block_size: usize,
    pub budget: Budget,
    pub ledger: Arc<Ledger>,
    pub cache: Arc<Cache>,
    /// Tells its entries in the cache from those of other stores. The odd numbers are for paged filters.
    serial: u64,
    /// Set once a change has failed halfway. Only snapshots can then be read.
    pub is_poisoned: AtomicBool,
    /// What has poisoned it, if that was in no call of its own.
    pub untold_failure: Mutex<Option<Error>>,
    /// Whether anything has been added since the last commit. Such work may not use the reserve.
    pub is_growing: AtomicBool,
    space: Mutex<Space>,
    /// Locked before `space`.
    reserve: Mutex<Reserve>,
}

impl Disk {
    /// `largest_job` is the most bytes that one job writes, which the reserve has to cover.
    pub fn new(device: Device, block_size: usize, budget: Budget, largest_job: u64) -> Self {
        Self {
            device,
            block_size,
            ledger: budget.ledger().clone(),
            serial: 2 * budget.0.new_serial(),
            cache: budget.0.clone(),
            budget,
            is_poisoned: AtomicBool::new(false),
            untold_failure: Mutex::default(),
            is_growing: AtomicBool::new(false),
            space: Mutex::default(),
            reserve: Mutex::new(Reserve::new(largest_job / block_size as u64)),
        }
    }

    /// Comes before each read through a snapshot. A store's own calls need more.
    #[inline(always)]
    pub fn enter(&self) -> Result<()> {
        self.device.enter(|| {
            is_free(&self.space) && is_free(&self.reserve) && is_free(&self.untold_failure)
        })
    }

    /// The blocks that are live or lent.
    pub fn blocks_in_use(&self) -> u64 {
        let space = self.device.home().lock(&self.space);
        space.map_or(0, |space| space.live_count() + space.lent_count())
    }

    pub fn space(&self) -> MutexGuard<'_, Space> {
        lock(&self.space)
    }

    /// The numbers of the blocks that `bytes` touch.
    pub fn blocks(&self, bytes: &Range<u64>) -> Range<u64> {
        let bits = self.block_size.trailing_zeros();
        bytes.start >> bits..(bytes.end + self.block_size as u64 - 1) >> bits
    }

    pub fn bytes_of(&self, blocks: Range<u64>) -> Range<u64> {
        blocks.start * self.block_size as u64..blocks.end * self.block_size as u64
    }

    /// What to ask the backend for, to get `bytes`.
    pub fn to_read(&self, bytes: Range<u64>) -> Range<u64> {
        if self.device.wants_alignment { self.bytes_of(self.blocks(&bytes)) } else { bytes }
    }

    /// Reads bytes that carry their own checksums.
    pub fn read_unchecked(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        self.read_into(bytes, |len| vec![0; len])
    }

    fn read_into(&self, bytes: Range<u64>, buffer_of: fn(usize) -> Vec<u8>) -> Result<Vec<u8>> {
        let wide = self.to_read(bytes.clone());
        let len = (wide.end - wide.start) as usize;
        self.check_extent(&wide)?;
        if !self.device.wants_alignment {
            let mut buffer = buffer_of(len);
            self.device.read_at(wide.start, &mut buffer)?;
            return Ok(buffer);
        }
        let (mut buffer, alignment) =
            (buffer_of(len + self.device.alignment), self.device.alignment);
        let shift = buffer.as_ptr().align_offset(alignment);
        self.device.read_at(wide.start, &mut buffer[shift..][..len])?;
        let start = shift + (bytes.start - wide.start) as usize;
        buffer.truncate(start + (bytes.end - bytes.start) as usize);
        buffer.drain(..start);
        Ok(buffer)
    }

    /// Pages to read into.
    pub fn buffer(&self, len: usize) -> Buffer {
        self.ledger.pool.take(len, self.device.alignment)
    }

    /// Keeps a damaged length from causing a large allocation.
    pub fn check_extent(&self, bytes: &Range<u64>) -> Result<()> {
        if bytes.end - bytes.start > TRUSTED_LEN as u64 && !self.device.has_reached(bytes.end)? {
            return Err(Part::File.damaged(bytes.start, Fault::Truncated));
        }
        Ok(())
    }

    pub fn read(&self, span: Span, part: Part) -> Result<Vec<u8>> {
        let bytes = self.read_unchecked(span.range())?;
        span.verify(&bytes, part).map(|()| bytes)
    }

    /// Reads a block of a run, into the buffer that the thread has [recycled](Bytes::recycle).
    pub fn read_block(&self, span: Span) -> Result<Vec<u8>> {
        let bytes = self.read_into(span.range(), spare_block)?;
        span.verify(&bytes, Part::Block).map(|()| bytes)
    }

    /// Reads a value that lies outside the runs.
    pub fn read_large(&self, span: Span) -> Result<Vec<u8>> {
        self.read(span, Part::Block)
    }

    /// Writes whole blocks. It waits, so no commit can depend on a write that is in flight.
    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        if self.device.wants_alignment {
            let (mut batch, mut aligned) = (Batch::new(Direction::Write), self.buffer(bytes.len()));
            aligned.copy_from_slice(bytes);
            batch.attach(aligned, [(0, offset, bytes.len())]);
            return self.device.run(batch).1;
        }
        self.device.write_at(offset, bytes).map(|()| self.device.write_back_if_due())
    }

    /// Says that the present versions no longer refer to these bytes.
    pub fn free(&self, extents: impl IntoIterator<Item = Range<u64>>) {
        if !self.device.is_read_only {
            for extent in extents {
                self.forget(extent.start);
                self.space().free(self.blocks(&extent));
            }
        }
    }

    /// Returns the blocks of a lease that was [kept](Lease::keep).
    pub fn give_back(&self, bytes: Range<u64>) {
        self.take_back([self.blocks(&bytes)]);
    }

    /// It is called on drops, which may be of what a fork has left.
    fn take_back(&self, lent: impl IntoIterator<Item = Range<u64>>) {
        for blocks in lent {
            self.device
                .home()
                .lock(&self.space)
                .iter_mut()
                .for_each(|space| space.take_back(blocks.clone()));
        }
    }

    /// Drops what is cached under the offset of a segment or table.
    fn forget(&self, offset: u64) {
        for class in [Class::Filter, Class::Index, Class::UpperFilter, Class::Table] {
            self.cache.remove(class, self.cache_key(offset));
        }
    }

    /// What the table, or the index and filter of the segment, at `offset` are cached under.
    #[inline]
    pub fn cache_key(&self, offset: u64) -> CacheKey {
        (offset, self.serial)
    }
}

impl Drop for Disk {
    // Blocks age out by themselves, but these would keep other stores' blocks out for ever.
    fn drop(&mut self) {
        for class in [Class::Filter, Class::UpperFilter] {
            self.cache.retain(class, |key| key.1 != self.serial && key.1 % 2 == 0);
        }
        self.cache.retain(Class::Index, |key| key.1 != self.serial);
        self.cache.retain(Class::Table, |key| key.1 != self.serial);
    }
}
