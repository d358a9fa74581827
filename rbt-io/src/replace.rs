//! Replacing a file all at once.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use rbt_core::{Error, IoBackend, Result};
use tempfile::{Builder, TempPath};

use crate::{OpenOptions, open::sync_folder_of, os};

/// A new file that takes the place of a path when it is finished, and is removed if it is not.
///
/// A crash leaves the old file or the new one at the path, whole. Where the system allows, the
/// new file has no name until then; elsewhere a crash may leave it behind as `.rbt-*.tmp`.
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
    file: File,
    /// Absent while the file has no name.
    name: Option<TempPath>,
}

fn temporary() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".rbt-").suffix(".tmp");
    builder
}

impl Replacement {
    /// Makes the new file beside `path`, or beside what it links to, with the same permissions.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        Self::create(path.as_ref()).map_err(|error| writing(path.as_ref(), error))
    }

    fn create(path: &Path) -> io::Result<Self> {
        let target = follow_links(path)?;
        let folder = target.parent().ok_or(io::ErrorKind::IsADirectory)?;
        let (file, name) = match os::create_unnamed(folder) {
            Some(file) => (file, None),
            None => {
                let create = |name: &Path| File::create_new(name);
                let (file, name) = temporary().make_in(folder, create)?.into_parts();
                (file, Some(name))
            }
        };
        if let Ok(old) = fs::metadata(&target) {
            if !old.is_file() {
                return Err(io::Error::other("it is not a regular file"));
            }
            // A rename would get past the old file's write protection.
            File::options().write(true).open(&target)?;
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                // Only a privileged user can give a file away; others keep it.
                drop(fchown(&file, Some(old.uid()), Some(old.gid())));
            }
            file.set_permissions(old.permissions())?;
        }
        Ok(Self { target, file, name })
    }

    /// The new file.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// The new file as a backend.
    pub fn backend(&self, options: OpenOptions) -> Result<Box<dyn IoBackend>> {
        let backend = self.file.try_clone().and_then(|file| options.wrap(file));
        backend.map_err(|error| writing(&self.target, error))
    }

    /// Syncs the new file and puts it in place, durably.
    pub fn finish(self) -> Result<()> {
        let target = self.target.clone();
        self.file.sync_all().map_err(|error| writing(&target, error))?;
        self.finish_unsynced()?;
        sync_folder_of(&target).map_err(|error| writing(&target, error))
    }

    /// Puts the new file in place without waiting for the disk. A power cut may then lose it.
    pub fn finish_unsynced(self) -> Result<()> {
        let Self { target, file, name } = self;
        let folder = target.parent().unwrap_or(&target);
        let link =
            || Ok(temporary().make_in(folder, |name| os::give_name(&file, name))?.into_temp_path());
        let moved = name.map_or_else(link, Ok).and_then(|name| Ok(name.persist(&target)?));
        moved.map_err(|error| writing(&target, error))
    }
}

/// Unlike `canonicalize`, it also follows a link to a file that does not exist yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..40 {
        let Ok(next) = fs::read_link(&path) else { return Ok(path) };
        path = path.parent().unwrap_or(&path).join(next);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

fn writing(path: &Path, error: io::Error) -> Error {
    Error::io(format!("write {}", path.display()), error)
}
