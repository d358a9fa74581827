//! Transfers together with the memory they use, so that a backend can own both while they run.

use std::{fmt, io, ops::Range};

use super::IoBackend;
use crate::memory::Buffer;

/// Whether a [`Batch`] reads or writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// From the backend into the buffers.
    Read,
    /// From the buffers to the backend.
    Write,
}

/// What [`IoBackend::submit`] made of a batch.
#[derive(Debug)]
pub enum Progress {
    /// The transfers have ended, with this result.
    Done(Batch, io::Result<()>),
    /// They are running. [`IoBackend::wait`] takes this number.
    InFlight(u64),
}

/// Independent transfers in one direction. Their buffers stay in place when the batch moves.
pub struct Batch {
    direction: Direction,
    buffers: Vec<Buffer>,
    transfers: Vec<Transfer>,
}

/// The transfers of one buffer are in ascending order of `start`, and do not overlap.
struct Transfer {
    buffer: usize,
    start: usize,
    offset: u64,
    len: usize,
}

impl Batch {
    /// An empty batch.
    pub fn new(direction: Direction) -> Self {
        Self { direction, buffers: Vec::new(), transfers: Vec::new() }
    }

    /// Adds a transfer of `len` bytes at `offset`, and returns its zeroed, page-aligned buffer.
    pub fn add(&mut self, offset: u64, len: usize) -> &mut [u8] {
        let index = self.buffers.len();
        self.attach(Buffer::on_the_heap(len, 4096), [(0, offset, len)]);
        &mut self.buffers[index]
    }

    /// Whether the batch reads or writes.
    pub fn direction(&self) -> Direction {
        self.direction
    }

    /// Each transfer's offset in the backend, and its buffer.
    pub fn transfers(&mut self) -> impl Iterator<Item = (u64, &mut [u8])> {
        let mut buffers = self.buffers.iter_mut().enumerate();
        let (mut current, mut passed, mut rest): (_, _, &mut [u8]) = (None, 0, &mut []);
        self.transfers.iter().map_while(move |transfer| {
            while current != Some(transfer.buffer) {
                let (index, buffer) = buffers.next()?;
                (current, passed, rest) = (Some(index), 0, buffer);
            }
            rest.split_off_mut(..transfer.start - passed)?;
            passed = transfer.start + transfer.len;
            Some((transfer.offset, rest.split_off_mut(..transfer.len)?))
        })
    }

    /// Does the transfers one by one through `read_at` or `write_at`.
    pub fn run_on(&mut self, backend: &mut (impl IoBackend + ?Sized)) -> io::Result<()> {
        let direction = self.direction;
        self.transfers().try_for_each(|(offset, buffer)| match direction {
            Direction::Read => backend.read_at(offset, buffer),
            Direction::Write => backend.write_at(offset, buffer),
        })
    }

    /// Adds a buffer, and its transfers as `(start in the buffer, offset, len)`.
    pub(crate) fn attach(
        &mut self,
        buffer: Buffer,
        parts: impl IntoIterator<Item = (usize, u64, usize)>,
    ) {
        let index = self.buffers.len();
        self.buffers.push(buffer);
        let transfer = |(start, offset, len)| Transfer { buffer: index, start, offset, len };
        self.transfers.extend(parts.into_iter().map(transfer));
    }

    pub(crate) fn into_buffers(self) -> Vec<Buffer> {
        self.buffers
    }

    pub(crate) fn bytes(&self) -> usize {
        self.transfers.iter().map(|transfer| transfer.len).sum()
    }

    /// Counts transfers that continue one another as one.
    pub(crate) fn requests(&self) -> usize {
        self.transfers.chunk_by(|a, b| a.offset + a.len as u64 == b.offset).count()
    }

    pub(crate) fn extents(&self) -> impl Iterator<Item = Range<u64>> {
        self.transfers.iter().map(|one| one.offset..one.offset + one.len as u64)
    }

    /// Where the farthest transfer starts.
    pub(crate) fn last_offset(&self) -> u64 {
        self.transfers.iter().map(|transfer| transfer.offset).max().unwrap_or(0)
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch")
            .field("direction", &self.direction)
            .field("transfers", &self.transfers.len())
            .finish()
    }
}
