//! The mmap backend.
//!
//! Touching a page past the end of the file, or writing to one that has no disk space, raises
//! SIGBUS. So every access is checked against the size, and space is reserved before it is written.
#![allow(unsafe_code)]

use std::{
    fs::File,
    io,
    sync::{
        Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};
use rbt_core::{Batch, Direction, IoBackend, Progress, ReadAt};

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
    shared: Arc<Shared>,
    is_read_only: bool,
    /// Whether the holes that the file came with have been given space.
    is_reserved: bool,
}

/// What readers on other threads see too. They wait only while the file changes its length.
#[derive(Debug)]
struct Shared {
    view: RwLock<View>,
    streamed: AtomicUsize,
}

#[derive(Debug)]
struct View {
    /// At least `size` long. The part beyond is never touched.
    map: MmapRaw,
    size: u64,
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
        let view = RwLock::new(View { map: map(&file, size, is_read_only)?, size });
        let shared = Arc::new(Shared { view, streamed: AtomicUsize::new(0) });
        Ok(Self { file, shared, is_read_only, is_reserved: false })
    }

    /// Makes all up to `end` safe to write.
    fn cover(&mut self, end: u64) -> io::Result<()> {
        if self.is_read_only {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        let (size, mapped) = {
            let view = self.shared.view();
            (view.size, view.map.len() as u64)
        };
        let end = end.max(size);
        if end > mapped {
            self.shared.view_mut().map = map(&self.file, end, false)?;
        }
        if let Err(error) = os::reserve(&self.file, if self.is_reserved { size } else { 0 }..end) {
            // It may have got part of the way.
            self.file.set_len(size)?;
            return Err(error);
        }
        if end > size {
            self.shared.view_mut().size = end;
        }
        self.is_reserved = true;
        Ok(())
    }
}

impl Shared {
    fn view(&self) -> RwLockReadGuard<'_, View> {
        self.view.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn view_mut(&self) -> RwLockWriteGuard<'_, View> {
        self.view.write().unwrap_or_else(PoisonError::into_inner)
    }

    fn count_streamed(&self, view: &View, len: usize) -> io::Result<()> {
        if self.streamed.fetch_add(len, Relaxed) + len < STREAM_WINDOW {
            return Ok(());
        }
        self.streamed.store(0, Relaxed);
        // SAFETY: the map is shared, so its pages keep their contents in the page cache, and no
        // reference into it exists.
        unsafe { view.map.unchecked_advise(UncheckedAdvice::DontNeed) }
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

impl ReadAt for Shared {
    fn read_shared(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let view = self.view();
        if offset.saturating_add(buffer.len() as u64) > view.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        // SAFETY: the range is within the file and so within the map, and the lock keeps both as they
        // are. `buffer` cannot lie in the map, which is never lent out. Should another thread write
        // these bytes meanwhile, as another process could, the copy is only a mix of old and new.
        unsafe {
            view.map
                .as_ptr()
                .add(offset as usize)
                .copy_to_nonoverlapping(buffer.as_mut_ptr(), buffer.len());
        }
        if buffer.len() > LOOKUP_SIZE { self.count_streamed(&view, buffer.len()) } else { Ok(()) }
    }
}

impl IoBackend for MmapBackend {
    fn name(&self) -> &str {
        "mmap"
    }

    fn size(&mut self) -> io::Result<u64> {
        Ok(self.shared.view().size)
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        if size > self.size()? {
            return self.cover(size);
        }
        // First, so that no reader touches a page that is gone.
        let old = std::mem::replace(&mut self.shared.view_mut().size, size);
        self.file.set_len(size).inspect_err(|_| self.shared.view_mut().size = old)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.shared.read_shared(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.cover(offset.checked_add(bytes.len() as u64).ok_or(io::ErrorKind::FileTooLarge)?)?;
        let view = self.shared.view();
        // A copy-on-write file system can run out of space even now. Faulting the pages in by a
        // call turns that into an error. Kernels before 5.14 do not know the call.
        match view.map.advise_range(Advice::PopulateWrite, offset as usize, bytes.len()) {
            Err(error) if error.kind() != io::ErrorKind::InvalidInput => return Err(error),
            _ => {}
        }
        // SAFETY: `cover` has put the range within the file and a writable map. `bytes` cannot
        // lie in the map, which is never lent out.
        unsafe {
            view.map
                .as_mut_ptr()
                .add(offset as usize)
                .copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
        self.shared.count_streamed(&view, bytes.len())
    }

    fn sync(&mut self) -> io::Result<()> {
        let view = self.shared.view();
        view.map.flush_range(0, view.size as usize)?;
        self.file.sync()
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    fn shared_reader(&mut self) -> Option<Arc<dyn ReadAt>> {
        Some(self.shared.clone())
    }

    fn submit(&mut self, mut batch: Batch) -> Progress {
        let end = batch
            .transfers()
            .map(|(offset, bytes)| offset.saturating_add(bytes.len() as u64))
            .max();
        let reserved = match (batch.direction(), end) {
            (Direction::Write, Some(end)) => self.cover(end),
            _ => Ok(()),
        };
        let result = reserved.and_then(|()| batch.run_on(self));
        Progress::Done(batch, result)
    }
}
