//! Scratch files, which have no name.

use std::{
    env, io,
    path::{Path, PathBuf},
};

use rbt_core::{Error, IoBackend, Result};

use crate::{
    Backend, OpenOptions,
    held::{HeldFile, Name, SharedName},
    os,
};

impl OpenOptions {
    /// Makes a scratch file that has no name, so it cannot outlive the process.
    ///
    /// Without a folder it goes to `TMPDIR`, or else to a temporary folder that is not in RAM.
    pub fn scratch(self, folder: Option<&Path>) -> Result<Box<dyn IoBackend>> {
        let folder = folder.map_or_else(default_folder, Path::to_path_buf);
        self.wrap_scratch(tempfile::tempfile_in(&folder), &folder)
    }

    /// For `rbt-pq` alone. As `scratch`, but a folder that cannot be used fails only a write.
    #[doc(hidden)]
    pub fn scratch_if_needed(self, folder: Option<&Path>) -> Result<Box<dyn IoBackend>> {
        let folder = folder.map_or_else(default_folder, Path::to_path_buf);
        match tempfile::tempfile_in(&folder) {
            Err(_) => Ok(Box::new(Postponed { options: self, folder, backend: None })),
            file => self.wrap_scratch(file, &folder),
        }
    }

    fn wrap_scratch(
        self,
        file: io::Result<std::fs::File>,
        folder: &Path,
    ) -> Result<Box<dyn IoBackend>> {
        file.and_then(|file| self.wrap(HeldFile::named(file, SharedName::new(Name::None)))).map_err(
            |error| Error::io(format!("make a scratch file in {}", folder.display()), error),
        )
    }
}

fn default_folder() -> PathBuf {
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

/// An empty scratch file that could not be made yet. Each write tries again.
struct Postponed {
    options: OpenOptions,
    folder: PathBuf,
    backend: Option<Box<dyn IoBackend>>,
}

impl Postponed {
    fn made(&mut self) -> io::Result<&mut Box<dyn IoBackend>> {
        let backend =
            self.backend.take().map_or_else(|| self.options.scratch(Some(&self.folder)), Ok);
        Ok(self.backend.insert(backend.map_err(|error| match &error {
            Error::Io { source, .. } | Error::DiskFull { source, .. } => {
                io::Error::new(source.kind(), error)
            }
            _ => io::Error::other(error),
        })?))
    }
}

impl IoBackend for Postponed {
    fn name(&self) -> &str {
        if self.options.backend == Backend::Auto { "file" } else { self.options.backend.name() }
    }

    fn size(&mut self) -> io::Result<u64> {
        self.backend.as_mut().map_or(Ok(0), IoBackend::size)
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        if size == 0 && self.backend.is_none() { Ok(()) } else { self.made()?.set_size(size) }
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.made()?.read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.made()?.write_at(offset, bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.backend.as_mut().map_or(Ok(()), IoBackend::sync)
    }

    fn discard(&mut self, offset: u64, len: u64) -> io::Result<()> {
        self.backend.as_mut().map_or(Ok(()), |backend| backend.discard(offset, len))
    }
}
