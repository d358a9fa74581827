//! The boundary between the tree and storage.

mod batch;
mod memory;

use std::{io, sync::Arc};

pub use batch::{Batch, Direction, Progress};
pub use memory::MemoryBackend;

/// A growable array of bytes that a tree is stored in.
///
/// Six methods are required. The others let a backend keep many transfers in flight, serve several
/// threads at once, and manage space. Every backend holds the same bytes, and `rbt_io::conformance`
/// checks an implementation.
#[diagnostic::on_unimplemented(
    note = "for a file, pass `rbt_io::open(path, rbt_io::Backend::Auto)?`"
)]
pub trait IoBackend: Send {
    /// A short name for [`Stats`](crate::Stats).
    fn name(&self) -> &str;

    /// The length in bytes.
    fn size(&mut self) -> io::Result<u64>;

    /// Cuts the bytes to `size`, or extends them with zeros.
    fn set_size(&mut self, size: u64) -> io::Result<()>;

    /// Fills all of `buffer` from `offset`. Reading past the end is `UnexpectedEof`.
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// Writes all of `bytes` at `offset`, growing if need be. A gap reads as zeros.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Makes every finished write, and the length, survive a crash.
    fn sync(&mut self) -> io::Result<()>;

    /// Whether writes are refused.
    fn is_read_only(&self) -> bool {
        false
    }

    /// The power of two to which addresses, offsets and lengths should be aligned for speed.
    /// Unaligned transfers must work too.
    fn alignment(&self) -> usize {
        1
    }

    /// Says that a range is no longer needed, so its space may be given back.
    fn discard(&mut self, _offset: u64, _len: u64) -> io::Result<()> {
        Ok(())
    }

    /// Makes sure that later writes to a range will find space, growing if need be. The bytes that
    /// are there stay. The default only grows.
    fn reserve(&mut self, offset: u64, len: u64) -> io::Result<()> {
        if self.size()? < offset + len { self.set_size(offset + len) } else { Ok(()) }
    }

    /// A way to read from many threads at once, beside any other call. Without one, reads take
    /// turns with everything else.
    fn shared_reader(&mut self) -> Option<Arc<dyn ReadAt>> {
        None
    }

    /// Another handle to the same bytes, for a thread to use while this one is in use. Then no call
    /// waits for another's transfer or sync. Without one, calls take turns.
    ///
    /// A sync through any of them covers the writes that have finished through all, while others may
    /// be under way. Any of them can [`wait`](Self::wait) for a batch. No write is begun beside
    /// `set_size`, `reserve` or a write that is not [aligned](Self::alignment).
    fn duplicate(&mut self) -> Option<Box<dyn IoBackend>> {
        None
    }

    /// Comes before a forked child goes on with a handle that it has inherited. The parent may have
    /// dropped its copy, so a backend that locks its file should do that again here, or fail with
    /// `WouldBlock`.
    fn after_fork(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Whether [`submit`](Self::submit) returns before the transfers end, so reading ahead pays.
    fn is_asynchronous(&self) -> bool {
        false
    }

    /// Starts a batch of transfers, in any order. The default does them at once, one by one.
    ///
    /// The tree never has overlapping writes in flight, and waits for a write before it reads
    /// the same bytes or syncs.
    fn submit(&mut self, mut batch: Batch) -> Progress {
        let result = batch.run_on(self);
        Progress::Done(batch, result)
    }

    /// Waits for the batch that `submit` gave this number, and hands it back, even on failure.
    fn wait(&mut self, _number: u64) -> (Batch, io::Result<()>) {
        (Batch::new(Direction::Read), Err(io::Error::other("no such batch is in flight")))
    }
}

/// What [`IoBackend::shared_reader`] gives. It is dropped before its backend, and is never asked
/// for bytes that are being written.
pub trait ReadAt: Send + Sync {
    /// As [`IoBackend::read_at`].
    fn read_shared(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// A hint to start moving finished writes to the device, so that the next sync has less to do.
    /// It is here because it may block.
    fn start_write_back(&self) {}
}

impl<B: IoBackend + ?Sized> IoBackend for Box<B> {
    fn name(&self) -> &str {
        (**self).name()
    }

    fn size(&mut self) -> io::Result<u64> {
        (**self).size()
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        (**self).set_size(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        (**self).read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        (**self).write_at(offset, bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        (**self).sync()
    }

    fn is_read_only(&self) -> bool {
        (**self).is_read_only()
    }

    fn alignment(&self) -> usize {
        (**self).alignment()
    }

    fn discard(&mut self, offset: u64, len: u64) -> io::Result<()> {
        (**self).discard(offset, len)
    }

    fn reserve(&mut self, offset: u64, len: u64) -> io::Result<()> {
        (**self).reserve(offset, len)
    }

    fn shared_reader(&mut self) -> Option<Arc<dyn ReadAt>> {
        (**self).shared_reader()
    }

    fn duplicate(&mut self) -> Option<Box<dyn IoBackend>> {
        (**self).duplicate()
    }

    fn after_fork(&mut self) -> io::Result<()> {
        (**self).after_fork()
    }

    fn is_asynchronous(&self) -> bool {
        (**self).is_asynchronous()
    }

    fn submit(&mut self, batch: Batch) -> Progress {
        (**self).submit(batch)
    }

    fn wait(&mut self, number: u64) -> (Batch, io::Result<()>) {
        (**self).wait(number)
    }
}

impl std::fmt::Debug for dyn IoBackend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("IoBackend").field(&self.name()).finish()
    }
}
