//! Opening stores and scratch files.

use std::{
    env,
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
};

use rbt_core::{Error, IoBackend, Result};

use crate::{Backend, os};

/// Opens a store's file for writing, creating it if need be. [`OpenOptions`] offers more.
pub fn open(path: impl AsRef<Path>, backend: Backend) -> Result<Box<dyn IoBackend>> {
    OpenOptions::default().backend(backend).open(path)
}

/// How to open a file as a backend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct OpenOptions {
    backend: Backend,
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
    pub fn open(self, path: impl AsRef<Path>) -> Result<Box<dyn IoBackend>> {
        let path = path.as_ref();
        let is_new = !path.exists();
        let file = self.lock(path)?;
        let spare = file.try_clone().map_err(|error| opening(path, error))?;
        self.wrap(file).map_err(|error| {
            // The spare handle still holds the lock, so nobody else has begun to use the file.
            if is_new && spare.metadata().is_ok_and(|metadata| metadata.len() == 0) {
                drop(fs::remove_file(path));
            }
            opening(path, error)
        })
    }

    /// Opens and locks a store's file, to be given to a backend that is chosen by type.
    pub fn open_file(self, path: impl AsRef<Path>) -> Result<File> {
        let file = self.lock(path.as_ref())?;
        self.set_mode(file).map_err(|error| opening(path.as_ref(), error))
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
            match if writes { file.try_lock() } else { file.try_lock_shared() } {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Err(Error::Locked),
                Err(TryLockError::Error(error)) => return Err(failed(error)),
            }
            // A compaction may have replaced the file between the open and the lock.
            if !is_still_at(&file, path).map_err(failed)? {
                continue;
            }
            if writes && file.metadata().map_err(failed)?.len() == 0 {
                sync_folder_of(&fs::canonicalize(path).map_err(failed)?).map_err(failed)?;
            }
            return Ok(file);
        }
    }

    /// Makes a scratch file that has no name, so it cannot outlive the process.
    ///
    /// Without a folder it goes to `TMPDIR`, or else to a temporary folder that is not in RAM.
    pub fn scratch(self, folder: Option<&Path>) -> Result<Box<dyn IoBackend>> {
        let folder = folder.map_or_else(default_scratch_folder, Path::to_path_buf);
        let backend = tempfile::tempfile_in(&folder).and_then(|file| self.wrap(file));
        backend.map_err(|error| {
            Error::io(format!("make a scratch file in {}", folder.display()), error)
        })
    }

    pub(crate) fn wrap(self, file: File) -> io::Result<Box<dyn IoBackend>> {
        self.backend.wrap(self.set_mode(file)?, self.is_direct)
    }

    fn set_mode(self, file: File) -> io::Result<File> {
        if self.is_direct {
            os::make_direct(&file)?;
        }
        Ok(file)
    }
}

fn opening(path: &Path, error: io::Error) -> Error {
    Error::io(format!("open {}", path.display()), error)
}

fn default_scratch_folder() -> PathBuf {
    let on_disk = |folder: &PathBuf| os::is_writable_disk(folder);
    match env::var_os("TMPDIR") {
        Some(folder) if !folder.is_empty() => folder.into(),
        _ => ["/tmp", "/var/tmp"]
            .into_iter()
            .map(PathBuf::from)
            .find(on_disk)
            .unwrap_or_else(env::temp_dir),
    }
}

/// Makes a new or renamed file's name survive a crash.
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    match path.parent() {
        Some(folder) if cfg!(unix) => File::open(folder)?.sync_all(),
        _ => Ok(()),
    }
}

#[cfg(unix)]
fn is_still_at(file: &File, path: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
    Ok(fs::metadata(path).map(identity).ok() == Some(identity(file.metadata()?)))
}

#[cfg(not(unix))]
fn is_still_at(_: &File, _: &Path) -> io::Result<bool> {
    Ok(true)
}
