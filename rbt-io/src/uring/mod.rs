//! The io_uring backend.

mod ring;
mod shared;

use std::{fmt, fs::File, io, sync::Arc};

use rbt_core::{Batch, Direction, IoBackend, Progress};

use self::{ring::Ring, shared::SharedRing};
use crate::{FileBackend, held::HeldFile, os};

/// Keeps up to 128 requests in flight, which pays with `O_DIRECT`.
///
/// A lone transfer gains nothing from a ring, so it is a plain system call.
pub struct UringBackend {
    ring: Arc<SharedRing>,
    file: FileBackend,
}

impl UringBackend {
    /// Uses `file` as [`FileBackend::new`] does. Where io_uring is denied or missing, the error
    /// says why.
    pub fn new(file: File) -> io::Result<Self> {
        Self::over(HeldFile::new(file)?)
    }

    pub(crate) fn over(file: Arc<HeldFile>) -> io::Result<Self> {
        let ring = Ring::new(file.clone()).map_err(|error| {
            let cause = match error.raw_os_error() {
                Some(libc::EPERM) => "is denied, by a seccomp profile or kernel.io_uring_disabled",
                Some(libc::ENOSYS) => "is missing from this kernel",
                Some(libc::ENOMEM) => "cannot lock its memory under this memlock limit",
                _ => "cannot be set up",
            };
            io::Error::new(
                error.kind(),
                format!("io_uring {cause} ({error}); use the file backend"),
            )
        })?;
        Ok(Self { ring: SharedRing::new(ring).into(), file: FileBackend::over(file)? })
    }

    /// The file, for a call that must come after the writes in flight.
    fn drained(&mut self) -> io::Result<&mut FileBackend> {
        self.ring.finish_writes().map(|()| &mut self.file)
    }

    /// Direct writes that extend a file run one at a time, so it is extended for them first.
    fn extend_for(&mut self, batch: &mut Batch) {
        let end = batch.transfers().map(|(offset, bytes)| offset + bytes.len() as u64).max();
        if let (Some(end), Ok(size)) = (end, self.file.size()) {
            // Whatever stops this will stop the writes too, and they report it.
            drop(os::reserve(&self.file.file, size..end));
        }
    }
}

impl IoBackend for UringBackend {
    fn name(&self) -> &str {
        "uring"
    }

    fn size(&mut self) -> io::Result<u64> {
        self.file.size()
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.drained()?.set_size(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.drained()?.write_at(offset, bytes)
    }

    // The ring does not order a sync after earlier writes.
    fn sync(&mut self) -> io::Result<()> {
        self.drained()?.sync()
    }

    fn is_read_only(&self) -> bool {
        self.file.is_read_only()
    }

    fn alignment(&self) -> usize {
        self.file.alignment()
    }

    fn discard(&mut self, offset: u64, len: u64) -> io::Result<()> {
        self.file.discard(offset, len)
    }

    fn reserve(&mut self, offset: u64, len: u64) -> io::Result<()> {
        self.file.reserve(offset, len)
    }

    fn shared_reader(&mut self) -> Option<Arc<dyn rbt_core::ReadAt>> {
        self.file.shared_reader()
    }

    fn duplicate(&mut self) -> Option<Box<dyn IoBackend>> {
        Some(Box::new(Self { ring: self.ring.clone(), file: self.file.twin() }))
    }

    fn after_fork(&mut self) -> io::Result<()> {
        if !self.ring.is_free() {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        self.file.after_fork()
    }

    fn is_asynchronous(&self) -> bool {
        true
    }

    fn submit(&mut self, mut batch: Batch) -> Progress {
        if !batch.transfers().all(|(offset, bytes)| self.file.is_aligned(offset, &[bytes])) {
            // Such a write rewrites its neighbours, which must not be in flight.
            return match self.drained() {
                Ok(file) => file.submit(batch),
                Err(error) => Progress::Done(batch, Err(error)),
            };
        }
        if batch.direction() == Direction::Write && self.alignment() > 1 {
            self.extend_for(&mut batch);
        }
        Progress::InFlight(self.ring.start(batch))
    }

    fn wait(&mut self, number: u64) -> (Batch, io::Result<()>) {
        match self.ring.wait(number) {
            Ok((batch, result)) => {
                let result = result.map_err(|error| self.file.explain(batch.direction(), error));
                (batch, result)
            }
            // The kernel may still be using the buffers, so they cannot be handed back.
            Err(error) => (Batch::new(Direction::Read), Err(error)),
        }
    }
}

impl fmt::Debug for UringBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UringBackend").field("file", &self.file).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tampered(tamper: impl FnMut(i32) -> i32 + Send + 'static) -> Option<UringBackend> {
        let backend = UringBackend::new(tempfile::tempfile().unwrap());
        let backend = backend.inspect_err(|error| eprintln!("skipped: {error}")).ok()?;
        backend.ring.lock().tamper = Box::new(tamper);
        Some(backend)
    }

    #[test]
    fn short_and_interrupted_completions_are_resubmitted() {
        let mut count = 0;
        let stutter = move |result: i32| {
            count += 1;
            match count % 5 {
                0 => -libc::EINTR,
                1 => -libc::EAGAIN,
                2 if count % 2 == 0 => -libc::EFAULT,
                2 => result.min(count % 3000 + 1),
                _ => result,
            }
        };
        if let Some(backend) = tampered(stutter) {
            crate::conformance::check(backend).unwrap();
        }
    }

    #[test]
    fn a_request_that_never_moves_fails_and_returns_its_buffer() {
        for (result, kind) in
            [(0, io::ErrorKind::WriteZero), (-libc::EAGAIN, io::ErrorKind::WouldBlock)]
        {
            let Some(mut backend) = tampered(move |_| result) else { return };
            let mut batch = Batch::new(Direction::Write);
            batch.add(0, 3).copy_from_slice(b"abc");
            let Progress::InFlight(number) = backend.submit(batch) else { panic!("not in flight") };
            let (mut batch, result) = backend.wait(number);
            assert_eq!(result.unwrap_err().kind(), kind);
            assert_eq!(batch.transfers().next().unwrap().1, b"abc");
        }
    }
}
