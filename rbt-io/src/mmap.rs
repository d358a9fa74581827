//! The mmap backend.
//!
//! Only lookups go through the map, where they save a system call. A long read does better with the
//! system's reading ahead, and a write to a map would meet a full disk as SIGBUS.
#![allow(unsafe_code)]

use std::{
    fs::File,
    io,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
};

use memmap2::{Advice, MmapOptions, MmapRaw};
use rbt_core::{Batch, Direction, IoBackend, Progress, ReadAt};

use crate::{FileBackend, held::HeldFile, os};

/// Reads up to this size are lookups.
const LOOKUP_SIZE: usize = 8 << 10;

/// Serves small reads from a shared map of the file, and does the rest as [`FileBackend`] does.
///
/// The file's lock keeps other rbt handles out. If some other process shortens the file, or the
/// device fails on a read, the process still gets SIGBUS.
#[derive(Debug)]
pub struct MmapBackend {
    shared: Arc<Shared>,
    file: FileBackend,
}

/// What readers on other threads see too. They wait only while the file changes its length.
#[derive(Debug)]
struct Shared {
    view: RwLock<View>,
    file: FileBackend,
}

#[derive(Debug)]
struct View {
    /// At least `size` long. Touching a page past the end of the file would raise SIGBUS.
    map: MmapRaw,
    /// The file is at least this long.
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
        os::stop_appending(&file)?;
        let size = file.metadata()?.len();
        let view = RwLock::new(View { map: map(&file, size)?, size });
        let file = FileBackend::over(file)?;
        Ok(Self { shared: Arc::new(Shared { view, file: file.twin() }), file })
    }

    /// Follows the file, which has grown to `size` at least.
    fn cover(&mut self, size: u64) -> io::Result<()> {
        if size > self.shared.view().size {
            let mut view = self.shared.view_mut();
            if size > view.map.len() as u64 {
                view.map = map(&self.file.file, size)?;
            }
            view.size = view.size.max(size);
        }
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

    /// Returns false if the bytes lie beyond the view.
    fn copy(&self, offset: u64, buffer: &mut [u8]) -> bool {
        let view = self.view();
        let is_within = offset.saturating_add(buffer.len() as u64) <= view.size;
        if is_within {
            // SAFETY: the range is within the file and the map, and the lock keeps both as they
            // are. `buffer` cannot lie in the map, which is never lent out. Should these bytes be
            // written meanwhile, the copy is only a mix of old and new.
            unsafe {
                let source = view.map.as_ptr().add(offset as usize);
                source.copy_to_nonoverlapping(buffer.as_mut_ptr(), buffer.len());
            }
        }
        is_within
    }
}

fn map(file: &File, size: u64) -> io::Result<MmapRaw> {
    let len = size.max(1 << 20).checked_next_power_of_two().and_then(|len| len.try_into().ok());
    let too_large = || {
        let reason = "the file does not fit in the address space; use the file backend";
        io::Error::new(io::ErrorKind::OutOfMemory, reason)
    };
    let len = len.filter(|&len| len <= isize::MAX as usize).ok_or_else(too_large)?;
    let map = MmapOptions::new().len(len).map_raw_read_only(file).map_err(|error| {
        if error.kind() == io::ErrorKind::OutOfMemory { too_large() } else { error }
    })?;
    // Otherwise each fault would read megabytes around its page.
    map.advise(Advice::Random).map(|()| map)
}

impl ReadAt for Shared {
    fn read_shared(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let is_copied = buffer.len() <= LOOKUP_SIZE && self.copy(offset, buffer);
        if is_copied { Ok(()) } else { self.file.read_shared(offset, buffer) }
    }

    fn start_write_back(&self) {
        self.file.start_write_back();
    }
}

impl IoBackend for MmapBackend {
    fn name(&self) -> &str {
        "mmap"
    }

    fn size(&mut self) -> io::Result<u64> {
        self.file.size()
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        let old = self.size()?;
        // In a file system in RAM, even a read of a hole through the map needs space.
        if size > old {
            return self.reserve(old, size - old);
        }
        // First, so that no reader touches a page that is gone.
        let mut view = self.shared.view_mut();
        view.size = view.size.min(size);
        self.file.set_size(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.shared.read_shared(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_at(offset, bytes)?;
        if bytes.is_empty() { Ok(()) } else { self.cover(offset + bytes.len() as u64) }
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file.sync()
    }

    fn is_read_only(&self) -> bool {
        self.file.is_read_only()
    }

    fn discard(&mut self, offset: u64, len: u64) -> io::Result<()> {
        self.file.discard(offset, len)
    }

    fn reserve(&mut self, offset: u64, len: u64) -> io::Result<()> {
        self.file.reserve(offset, len)?;
        self.size().and_then(|size| self.cover(size))
    }

    fn shared_reader(&mut self) -> Option<Arc<dyn ReadAt>> {
        Some(self.shared.clone())
    }

    fn duplicate(&mut self) -> Option<Box<dyn IoBackend>> {
        Some(Box::new(Self { shared: self.shared.clone(), file: self.file.twin() }))
    }

    fn after_fork(&mut self) -> io::Result<()> {
        self.file.after_fork()?;
        let size = self.size()?;
        match self.shared.view.try_write() {
            Ok(mut view) => view.size = view.size.min(size),
            // A thread that is gone was reading. That is in nobody's way while the view stays.
            Err(_) if self.is_read_only() && self.shared.view().size <= size => {}
            Err(_) => return Err(io::ErrorKind::WouldBlock.into()),
        }
        Ok(())
    }

    fn submit(&mut self, mut batch: Batch) -> Progress {
        match batch.direction() {
            Direction::Write => {
                let ends = batch.transfers().filter(|(_, bytes)| !bytes.is_empty());
                let end = ends.map(|(offset, bytes)| offset + bytes.len() as u64).max();
                match self.file.submit(batch) {
                    Progress::Done(batch, Ok(())) => {
                        Progress::Done(batch, self.cover(end.unwrap_or(0)))
                    }
                    failed => failed,
                }
            }
            Direction::Read => {
                let result = batch.run_on(self);
                Progress::Done(batch, result)
            }
        }
    }
}
