//! Replacing a file all at once.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use rbt_core::{Error, IoBackend, Result};
use tempfile::NamedTempFile;

use crate::{OpenOptions, open::sync_folder_of};

/// A new file that takes the place of a path when it is finished, and is removed if it is not.
///
/// A crash leaves the old file or the new one at the path, whole. It may also leave the unfinished
/// file beside it, under a name that ends in `.tmp`.
///
/// ```
/// use rbt_core::{Options, Tree};
/// use rbt_io::{Backend, OpenOptions, Replacement};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("seen.rbt");
/// let mut tree = Tree::<u64, ()>::open(rbt_io::open(&path, Backend::Auto)?, Options::default())?;
/// let replacement = Replacement::new(&path)?;
/// tree.compact(replacement.backend(OpenOptions::default())?)?;
/// replacement.finish()?;
/// drop(tree); // It still refers to the old file.
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Replacement {
    target: PathBuf,
    file: NamedTempFile,
}

impl Replacement {
    /// Makes the new file beside `path`, or beside what it links to, with the same permissions.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::create(path).map_err(|error| Error::io(format!("write {}", path.display()), error))
    }

    fn create(path: &Path) -> io::Result<Self> {
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().ok_or(io::ErrorKind::IsADirectory)?;
        let mut builder = tempfile::Builder::new();
        let old = fs::metadata(&target).ok();
        #[cfg(unix)]
        if old.is_none() {
            builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        }
        let file = builder.prefix(".rbt-").suffix(".tmp").tempfile_in(folder)?;
        if let Some(old) = old {
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                // Only a privileged user can give a file away; others keep it.
                drop(fchown(file.as_file(), Some(old.uid()), Some(old.gid())));
            }
            file.as_file().set_permissions(old.permissions())?;
        }
        Ok(Self { target, file })
    }

    /// The new file.
    pub fn file(&self) -> &fs::File {
        self.file.as_file()
    }

    /// The new file as a backend.
    pub fn backend(&self, options: OpenOptions) -> Result<Box<dyn IoBackend>> {
        let backend = self.file.reopen().and_then(|file| options.wrap(file));
        backend.map_err(|error| Error::io(format!("write {}", self.target.display()), error))
    }

    /// Puts the new file in place. For it to survive a power cut, it must have been synced.
    pub fn finish(self) -> Result<()> {
        let moved = self.file.persist(&self.target).map_err(|failure| failure.error);
        let synced = moved.and_then(|_| sync_folder_of(&self.target));
        synced.map_err(|error| Error::io(format!("replace {}", self.target.display()), error))
    }
}
