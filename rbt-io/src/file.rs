//! The std file backend.

use std::{fs::File, io, sync::Arc};

use rbt_core::{Batch, Direction, IoBackend, Progress, ReadAt};

use crate::{
    held::HeldFile,
    os,
    request::{Request, complete},
    write_back,
};

/// Positional reads and writes, one request at a time. It works everywhere.
#[derive(Debug)]
pub struct FileBackend {
    pub(crate) file: Arc<HeldFile>,
    alignment: usize,
    is_read_only: bool,
}

impl FileBackend {
    /// Uses `file` as it was opened: read-only or not, with `O_DIRECT` or without.
    ///
    /// A file opened for appending is refused. Dropping the backend unlocks the file, for its
    /// clones too.
    pub fn new(file: File) -> io::Result<Self> {
        Self::over(HeldFile::new(file)?)
    }

    pub(crate) fn over(file: Arc<HeldFile>) -> io::Result<Self> {
        let is_read_only = os::is_read_only(&file)?;
        if !is_read_only && os::is_appending(&file)? {
            return Err(crate::request::appending());
        }
        Ok(Self { alignment: os::alignment(&file)?, is_read_only, file })
    }

    /// Another backend over the same open file.
    pub(crate) fn twin(&self) -> Self {
        Self { file: self.file.clone(), ..*self }
    }

    pub(crate) fn is_aligned(&self, offset: u64, slices: &[&mut [u8]]) -> bool {
        let bits = slices
            .iter()
            .fold(offset as usize, |bits, slice| bits | slice.as_ptr().addr() | slice.len());
        bits & (self.alignment - 1) == 0
    }

    pub(crate) fn run(
        &self,
        direction: Direction,
        mut offset: u64,
        slices: &mut [&mut [u8]],
    ) -> io::Result<()> {
        if self.is_aligned(offset, slices) {
            let transfer = |offset, slices: &mut [&mut [u8]]| {
                os::transfer(&self.file, direction, offset, slices)
            };
            return complete(direction, offset, slices, transfer)
                .map_err(|error| self.explain(direction, error));
        }
        for slice in slices.iter_mut().filter(|slice| !slice.is_empty()) {
            self.bounce(direction, offset, slice)?;
            offset += slice.len() as u64;
        }
        Ok(())
    }

    /// A direct read that stops at the end of the file goes on at an unaligned offset.
    pub(crate) fn explain(&self, direction: Direction, error: io::Error) -> io::Error {
        let is_past_the_end = direction == Direction::Read
            && error.kind() == io::ErrorKind::InvalidInput
            && self
                .file
                .metadata()
                .is_ok_and(|metadata| metadata.len() % self.alignment as u64 != 0);
        if is_past_the_end { io::ErrorKind::UnexpectedEof.into() } else { error }
    }

    /// Does an unaligned transfer on a direct file by way of the aligned range around it.
    fn bounce(&self, direction: Direction, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let (size, end) = (self.file.metadata()?.len(), offset + bytes.len() as u64);
        let skip = (offset % self.alignment as u64) as usize;
        let (start, len) =
            (offset - skip as u64, (skip + bytes.len()).next_multiple_of(self.alignment));
        let mut memory = vec![0; len + self.alignment];
        let shift = memory.as_ptr().addr().wrapping_neg() % self.alignment;
        let around = &mut memory[shift..][..len];
        let stored = size.saturating_sub(start).min(len as u64) as usize;
        let mut done = 0;
        while done < stored {
            match os::transfer(
                &self.file,
                Direction::Read,
                start + done as u64,
                &mut [&mut around[done..]],
            ) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(count) => done += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let inside = &mut around[skip..][..bytes.len()];
        match direction {
            Direction::Read if end > size => return Err(io::ErrorKind::UnexpectedEof.into()),
            Direction::Read => bytes.copy_from_slice(inside),
            Direction::Write => {
                inside.copy_from_slice(bytes);
                self.run(direction, start, &mut [around])?;
                if start + len as u64 > size.max(end) {
                    self.file.set_len(size.max(end))?;
                }
            }
        }
        Ok(())
    }
}

impl ReadAt for FileBackend {
    fn read_shared(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.run(Direction::Read, offset, &mut [buffer])
    }

    fn start_write_back(&self) {
        write_back::start(&self.file);
    }
}

impl IoBackend for FileBackend {
    fn name(&self) -> &str {
        "file"
    }

    fn size(&mut self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.file.set_len(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_shared(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if self.alignment == 1 {
            return os::write_all_at(&self.file, offset, bytes);
        }
        let mut batch = Batch::new(Direction::Write);
        let aligned = batch.add(offset, bytes.len());
        aligned.copy_from_slice(bytes);
        self.run(Direction::Write, offset, &mut [aligned])
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file.sync()
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    fn alignment(&self) -> usize {
        self.alignment
    }

    fn discard(&mut self, offset: u64, len: u64) -> io::Result<()> {
        os::punch_hole(&self.file, offset, len)
    }

    fn reserve(&mut self, offset: u64, len: u64) -> io::Result<()> {
        let size = self.size()?;
        match os::reserve(&self.file, offset..offset + len) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                self.set_size(size.max(offset + len))
            }
            // It may have got part of the way.
            Err(error) => self.set_size(size).and(Err(error)),
            Ok(()) => Ok(()),
        }
    }

    fn shared_reader(&mut self) -> Option<Arc<dyn ReadAt>> {
        // Elsewhere a read moves the file's position, which writes rely on.
        cfg!(unix).then(|| Arc::new(self.twin()) as _)
    }

    fn duplicate(&mut self) -> Option<Box<dyn IoBackend>> {
        os::WRITES_IN_PARALLEL.then(|| Box::new(self.twin()) as _)
    }

    fn after_fork(&mut self) -> io::Result<()> {
        self.file.lock_again(self.is_read_only)
    }

    fn submit(&mut self, mut batch: Batch) -> Progress {
        let run =
            |mut request: Request| self.run(request.direction, request.offset, &mut request.slices);
        let result = Request::all(&mut batch, u64::MAX).into_iter().try_for_each(run);
        Progress::Done(batch, result)
    }
}
