//! Opening stores and scratch files.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::Path,
    sync::Arc,
};

use rbt_core::{Error, IoBackend, Result};

use crate::{
    Backend,
    held::{HeldFile, Name, SharedName, is_at},
    os,
};

/// Opens a store's file for writing, creating it if need be. [`OpenOptions`] offers more.
pub fn open(path: impl AsRef<Path>, backend: Backend) -> Result<Box<dyn IoBackend>> {
    OpenOptions::default().backend(backend).open(path)
}

/// How to open a file as a backend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct OpenOptions {
    pub(crate) backend: Backend,
    is_direct: bool,
    is_read_only: bool,
    must_exist: bool,
}

impl OpenOptions {
    /// The backend to use. The default is [`Backend::Auto`].
    pub fn backend(mut self, backend: Backend) -> Self {
        self.backend = backend;
        self
    }

    /// Whether to bypass the page cache with `O_DIRECT`. Linux only, and not with mmap.
    pub fn direct(mut self, direct: bool) -> Self {
        self.is_direct = direct;
        self
    }

    /// Whether to open for reading only. Readers share a store; a writer has it alone.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.is_read_only = read_only;
        self
    }

    /// Whether a writer creates a missing file, as it does by default.
    pub fn create(mut self, create: bool) -> Self {
        self.must_exist = !create;
        self
    }

    /// Opens and locks a store's file. The lock lasts until the backend is dropped.
    ///
    /// If the file is removed or replaced while it is open, commits fail rather than get lost.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Box<dyn IoBackend>> {
        let path = path.as_ref();
        let is_new = !path.exists();
        let file = self.lock(path)?;
        let file = HeldFile::named(
            file,
            SharedName::new(path.canonicalize().map_or(Name::Unknown, Name::Path)),
        );
        self.wrap(file.clone()).map_err(|error| {
            // The lock is still held, so nobody else has begun to use the file.
            if is_new && file.metadata().is_ok_and(|metadata| metadata.len() == 0) {
                drop(fs::remove_file(path));
            }
            opening(path, error)
        })
    }

    /// Opens and locks a store's file, to be given to a backend that is chosen by type.
    pub fn open_file(self, path: impl AsRef<Path>) -> Result<File> {
        let file = self.lock(path.as_ref())?;
        self.set_mode(&file).map(|()| file).map_err(|error| opening(path.as_ref(), error))
    }

    fn lock(self, path: &Path) -> Result<File> {
        let failed = |error| opening(path, error);
        loop {
            let writes = !self.is_read_only;
            let mut options = fs::OpenOptions::new();
            options.read(true).write(writes).create(writes && !self.must_exist);
            if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
                return Err(failed(io::Error::other("it is not a regular file")));
            }
            let file = options.open(path).map_err(failed)?;
            self.take_lock(&file, path)?;
            // A compaction may have replaced the file between the open and the lock.
            if is_at(&file, path) != Some(true) {
                continue;
            }
            if writes && file.metadata().map_err(failed)?.len() == 0 {
                os::sync_name(&file, &fs::canonicalize(path).map_err(failed)?).map_err(failed)?;
            }
            return Ok(file);
        }
    }

    pub(crate) fn take_lock(self, file: &File, path: &Path) -> Result<()> {
        match if self.is_read_only { file.try_lock_shared() } else { file.try_lock() } {
            Ok(()) => Ok(()),
            Err(TryLockError::WouldBlock) => Err(Error::locked(path)),
            Err(TryLockError::Error(error)) => Err(opening(path, error)),
        }
    }

    pub(crate) fn wrap(self, file: Arc<HeldFile>) -> io::Result<Box<dyn IoBackend>> {
        self.set_mode(&file)?;
        self.backend.wrap(file, self.is_direct)
    }

    fn set_mode(self, file: &File) -> io::Result<()> {
        if self.is_direct { os::make_direct(file) } else { Ok(()) }
    }
}

fn opening(path: &Path, error: io::Error) -> Error {
    Error::io(format!("open {}", path.display()), error)
}
