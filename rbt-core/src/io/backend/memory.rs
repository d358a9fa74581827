//! A backend in RAM.

use std::{
    fmt, io,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
};

use super::{IoBackend, ReadAt};

/// A backend in RAM, for tests and examples. Its bytes are outside the memory budget.
///
/// Clones share the bytes, so one can be kept to reopen a tree. They do not lock each other out.
#[derive(Clone, Default)]
pub struct MemoryBackend(Arc<RwLock<Vec<u8>>>);

impl MemoryBackend {
    /// An empty backend.
    pub fn new() -> Self {
        Self::default()
    }

    /// A copy of its bytes.
    pub fn to_vec(&self) -> Vec<u8> {
        self.bytes().clone()
    }

    fn bytes(&self) -> RwLockReadGuard<'_, Vec<u8>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn bytes_mut(&self) -> RwLockWriteGuard<'_, Vec<u8>> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl From<Vec<u8>> for MemoryBackend {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Arc::new(RwLock::new(bytes)))
    }
}

fn index(offset: u64) -> io::Result<usize> {
    offset.try_into().map_err(|_| io::ErrorKind::FileTooLarge.into())
}

impl ReadAt for MemoryBackend {
    fn read_shared(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let bytes = self.bytes();
        let stored = bytes.get(index(offset)?..).and_then(|rest| rest.get(..buffer.len()));
        buffer.copy_from_slice(stored.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }
}

impl IoBackend for MemoryBackend {
    fn name(&self) -> &str {
        "memory"
    }

    fn size(&mut self) -> io::Result<u64> {
        Ok(self.bytes().len() as u64)
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.bytes_mut().resize(index(size)?, 0);
        Ok(())
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_shared(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, new: &[u8]) -> io::Result<()> {
        let (mut bytes, start) = (self.bytes_mut(), index(offset)?);
        let size = bytes.len().max(start + new.len());
        bytes.resize(size, 0);
        bytes[start..][..new.len()].copy_from_slice(new);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn shared_reader(&mut self) -> Option<Arc<dyn ReadAt>> {
        Some(Arc::new(self.clone()))
    }
}

impl fmt::Debug for MemoryBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryBackend").field("size", &self.bytes().len()).finish()
    }
}
