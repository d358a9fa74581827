//! Writing to free space. What a block writer has written becomes part of the store all at once, or never.

use std::{mem, ops::Range, sync::Arc};

use super::{Disk, Purpose};
use crate::{Error, Result, io::Span};

/// Up to this length, a copy costs less than a second request.
const LARGEST_COPY: usize = 1 << 20;

pub(crate) struct BlockWriter {
    pub disk: Arc<Disk>,
    purpose: Purpose,
    /// The blocks that it has been lent.
    written: Vec<Range<u64>>,
    /// The bytes that the work has made needless.
    dropped: Vec<Range<u64>>,
    /// The first failure. Inner loops go on without looking, and `check` reports it.
    failure: Option<Error>,
}

impl BlockWriter {
    pub fn new(disk: &Arc<Disk>, purpose: Purpose) -> Self {
        let (written, dropped) = Default::default();
        Self { disk: disk.clone(), purpose, written, dropped, failure: None }
    }

    /// Pads `bytes` to whole blocks, writes them, and returns their offset.
    pub fn write_unchecked(&mut self, bytes: &mut Vec<u8>) -> u64 {
        let len = bytes.len();
        bytes.reserve_exact(len.next_multiple_of(self.disk.block_size) - len);
        bytes.resize(len.next_multiple_of(self.disk.block_size), 0);
        let offset = self.write_blocks(bytes);
        bytes.truncate(len);
        offset
    }

    /// As `write_unchecked`, for bytes that are shared. Of many, only the last block is copied.
    pub fn write_shared(&mut self, bytes: &[u8]) -> u64 {
        let block_size = self.disk.block_size;
        let in_place = if bytes.len() <= LARGEST_COPY { 0 } else { bytes.len() / block_size };
        let (whole, rest) = bytes.split_at(in_place * block_size);
        let mut padded = self.disk.buffer(rest.len().next_multiple_of(block_size));
        let (copy, padding) = padded.split_at_mut(rest.len());
        copy.copy_from_slice(rest);
        padding.fill(0);
        self.write_pieces(&[whole, &padded])
    }

    pub fn write(&mut self, bytes: &[u8]) -> Span {
        Span::of(self.write_shared(bytes), bytes)
    }

    /// `bytes` are whole blocks.
    pub fn write_blocks(&mut self, bytes: &[u8]) -> u64 {
        self.write_pieces(&[bytes])
    }

    fn write_pieces(&mut self, pieces: &[&[u8]]) -> u64 {
        let written = match self.failure {
            Some(_) => Ok(0),
            None => self.try_write(pieces),
        };
        self.note(written).unwrap_or(0)
    }

    fn try_write(&mut self, pieces: &[&[u8]]) -> Result<u64> {
        let len: usize = pieces.iter().map(|piece| piece.len()).sum();
        let blocks = self.disk.allocate((len / self.disk.block_size) as u64, self.purpose)?;
        let offset = self.disk.bytes_of(blocks.clone()).start;
        match self.written.last_mut() {
            Some(last) if last.end == blocks.start => last.end = blocks.end,
            _ => self.written.push(blocks),
        }
        let mut at = offset;
        for piece in pieces.iter().filter(|piece| !piece.is_empty()) {
            self.disk.write_or_use_reserve(at, piece)?;
            at += piece.len() as u64;
        }
        Ok(offset)
    }

    /// Keeps all that `write` writes, or after a failure none of it.
    pub fn attempt<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> Result<T> {
        let mut trial = Self::new(&self.disk, self.purpose);
        let result = write(&mut trial);
        trial.check()?;
        self.written.append(&mut trial.written);
        self.dropped.append(&mut trial.dropped);
        Ok(result)
    }

    /// Notes bytes that are to be freed when the work is adopted.
    pub fn drop_extent(&mut self, extent: Range<u64>) {
        self.dropped.push(extent);
    }

    /// Takes back every `drop_extent` so far.
    pub fn keep_dropped(&mut self) {
        self.dropped.clear();
    }

    /// Whether it has written more blocks than it has dropped, with those of `replaced`.
    pub fn outweighs(&self, replaced: impl Iterator<Item = Range<u64>>) -> bool {
        let count = |blocks: Range<u64>| blocks.end - blocks.start;
        let freed =
            replaced.chain(self.dropped.iter().cloned()).map(|bytes| self.disk.blocks(&bytes));
        self.written.iter().cloned().map(count).sum::<u64>() > freed.map(count).sum()
    }

    /// Keeps the error of `result` for `check`.
    #[inline]
    pub fn note<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| _ = self.failure.get_or_insert(error)).ok()
    }

    #[inline]
    pub fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Makes what was written live, and frees what was dropped.
    pub fn adopt(&mut self) -> Result<()> {
        self.check()?;
        self.written.drain(..).for_each(|blocks| self.disk.space().adopt(blocks));
        self.disk.free(self.dropped.drain(..));
        Ok(())
    }

    /// Keeps what was written outside every version.
    pub fn into_lease(mut self) -> Result<Lease> {
        self.check()?;
        Ok(Lease { disk: self.disk.clone(), blocks: mem::take(&mut self.written) })
    }
}

impl Drop for BlockWriter {
    fn drop(&mut self) {
        self.disk.take_back(self.written.drain(..));
    }
}

/// Blocks that no version refers to, and that are free again when this is dropped.
pub(crate) struct Lease {
    disk: Arc<Disk>,
    blocks: Vec<Range<u64>>,
}

impl Lease {
    /// Over `count` free blocks, which are not written.
    pub fn allocate(disk: &Arc<Disk>, count: u64, purpose: Purpose) -> Result<Self> {
        Ok(Self { blocks: vec![disk.allocate(count, purpose)?], disk: disk.clone() })
    }

    /// Over bytes that the header of a store refers to.
    pub fn claim(disk: &Arc<Disk>, bytes: Range<u64>) -> Self {
        let blocks = Some(disk.blocks(&bytes)).filter(|_| !bytes.is_empty());
        let blocks = blocks.filter(|blocks| disk.space().lend(blocks.clone()));
        Self { blocks: blocks.into_iter().collect(), disk: disk.clone() }
    }

    /// Leaves it to the caller to [give the blocks back](Disk::give_back).
    pub fn keep(mut self) {
        self.blocks.clear();
    }

    /// The bytes of a lease that is in one piece.
    pub fn extent(&self) -> Range<u64> {
        self.disk.bytes_of(self.blocks.first().cloned().unwrap_or(0..0))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.disk.take_back(self.blocks.drain(..));
    }
}
