//! The mmap backend.
//!
//! Touching a page past the end of the file, or writing to one that has no disk space, raises
//! SIGBUS. So every access is checked against the size, and space is reserved before it is written.
#![allow(unsafe_code)]

use std::{fs::File, io, sync::Arc};

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};
use rbt_core::{Batch, Direction, IoBackend, Progress};

use crate::{held::HeldFile, os};

/// Reads up to this size are lookups, whose pages are worth keeping mapped.
const LOOKUP_SIZE: usize = 8 << 10;
/// Streamed bytes after which the pages are unmapped, so that they leave the resident set.
const STREAM_WINDOW: usize = 4 << 20;

/// Copies to and from a shared map of the file. It grows by itself, and a full disk is an error.
///
/// The file's lock keeps other rbt handles out. If some other process shortens the file, or the
/// device fails on a read, the process still gets SIGBUS.
#[derive(Debug)]
pub struct MmapBackend {
    file: Arc<HeldFile>,
    /// At least `size` long. The part beyond is never touched.
    map: MmapRaw,
    size: u64,
    is_read_only: bool,
    /// Whether the holes that the file came with have been given space.
    is_reserved: bool,
    streamed: usize,
}

impl MmapBackend {
    /// Maps `file`, which must not be open with `O_DIRECT`. Dropping the backend unlocks it.
    pub fn new(file: File) -> io::Result<Self> {
        Self::over(HeldFile::new(file)?)
    }

    pub(crate) fn over(file: Arc<HeldFile>) -> io::Result<Self> {
        if os::alignment(&file)? > 1 {
            let reason =
                "mmap cannot bypass the page cache; turn direct I/O off or use file or uring";
            return Err(io::Error::new(io::ErrorKind::Unsupported, reason));
        }
        let (size, is_read_only) = (file.metadata()?.len(), os::is_read_only(&file)?);
        let map = map(&file, size, is_read_only)?;
        Ok(Self { file, map, size, is_read_only, is_reserved: false, streamed: 0 })
    }

    /// Makes all up to `end` safe to write.
    fn reserve(&mut self, end: u64) -> io::Result<()> {
        if self.is_read_only {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        let end = end.max(self.size);
        if end > self.map.len() as u64 {
            self.map = map(&self.file, end, false)?;
        }
        if let Err(error) =
            os::reserve(&self.file, if self.is_reserved { self.size } else { 0 }..end)
        {
            // It may have got part of the way.
            self.file.set_len(self.size)?;
            return Err(error);
        }
        (self.size, self.is_reserved) = (end, true);
        Ok(())
    }

    fn count_streamed(&mut self, len: usize) -> io::Result<()> {
        self.streamed += len;
        if self.streamed < STREAM_WINDOW {
            return Ok(());
        }
        self.streamed = 0;
        // SAFETY: the map is shared, so its pages keep their contents in the page cache, and no
        // reference into it exists.
        unsafe { self.map.unchecked_advise(UncheckedAdvice::DontNeed) }
    }
}

fn map(file: &File, size: u64, is_read_only: bool) -> io::Result<MmapRaw> {
    let len = size.max(1 << 20).checked_next_power_of_two().and_then(|len| len.try_into().ok());
    let too_large = || {
        let reason = "the file does not fit in the address space; use the file backend";
        io::Error::new(io::ErrorKind::OutOfMemory, reason)
    };
    let mut options = MmapOptions::new();
    options.len(len.filter(|&len| len <= isize::MAX as usize).ok_or_else(too_large)?);
    let map = if is_read_only { options.map_raw_read_only(file) } else { options.map_raw(file) };
    map.map_err(
        |error| if error.kind() == io::ErrorKind::OutOfMemory { too_large() } else { error },
    )
}

impl IoBackend for MmapBackend {
    fn name(&self) -> &str {
        "mmap"
    }

    fn size(&mut self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        if size > self.size {
            return self.reserve(size);
        }
        self.file.set_len(size)?;
        self.size = size;
        Ok(())
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset.saturating_add(buffer.len() as u64) > self.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        // SAFETY: the range is within the file and so within the map. `buffer` cannot lie in the
        // map, which is never lent out.
        unsafe {
            self.map
                .as_ptr()
                .add(offset as usize)
                .copy_to_nonoverlapping(buffer.as_mut_ptr(), buffer.len());
        }
        self.count_streamed(if buffer.len() > LOOKUP_SIZE { buffer.len() } else { 0 })
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.reserve(offset.checked_add(bytes.len() as u64).ok_or(io::ErrorKind::FileTooLarge)?)?;
        // A copy-on-write file system can run out of space even now. Faulting the pages in by a
        // call turns that into an error. Kernels before 5.14 do not know the call.
        match self.map.advise_range(Advice::PopulateWrite, offset as usize, bytes.len()) {
            Err(error) if error.kind() != io::ErrorKind::InvalidInput => return Err(error),
            _ => {}
        }
        // SAFETY: `reserve` has put the range within the file and a writable map. `bytes` cannot
        // lie in the map, which is never lent out.
        unsafe {
            self.map
                .as_mut_ptr()
                .add(offset as usize)
                .copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
        self.count_streamed(bytes.len())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.map.flush_range(0, self.size as usize)?;
        self.file.sync()
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    fn submit(&mut self, mut batch: Batch) -> Progress {
        let end = batch
            .transfers()
            .map(|(offset, bytes)| offset.saturating_add(bytes.len() as u64))
            .max();
        let reserved = match (batch.direction(), end) {
            (Direction::Write, Some(end)) => self.reserve(end),
            _ => Ok(()),
        };
        let result = reserved.and_then(|()| batch.run_on(self));
        Progress::Done(batch, result)
    }
}
