//! A file as a backend holds it: its lock ends with it, and a sync fails once its name is gone.

use std::{
    fs::{File, TryLockError},
    io,
    ops::Deref,
    path::{Path, PathBuf},
    process,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use crate::os;

/// Where a file could be opened again.
#[derive(Debug)]
pub(crate) enum Name {
    /// A scratch file, or a replacement that is not finished.
    None,
    Unknown,
    Path(PathBuf),
    /// A replacement that was given up.
    Abandoned,
}

impl Name {
    pub fn of(file: &File) -> io::Result<Self> {
        Ok(match identity::has_links(file)? {
            true => os::path_of(file).map_or(Self::Unknown, Self::Path),
            false => Self::None,
        })
    }
}

/// A replacement changes the name under the backends that it has given out.
#[derive(Clone, Debug)]
pub(crate) struct SharedName(Arc<Mutex<Name>>);

impl SharedName {
    pub fn new(name: Name) -> Self {
        Self(Arc::new(Mutex::new(name)))
    }

    pub fn lock(&self) -> MutexGuard<'_, Name> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug)]
pub(crate) struct HeldFile {
    file: File,
    name: SharedName,
    holder: Mutex<Holder>,
}

/// Who has the file's lock.
#[derive(Debug)]
struct Holder {
    process: u32,
    /// What has been locked in place of the inherited file.
    own_copy: Option<File>,
}

impl HeldFile {
    pub fn new(file: File) -> io::Result<Arc<Self>> {
        let name = SharedName::new(Name::of(&file)?);
        Ok(Self::named(file, name))
    }

    pub fn named(file: File, name: SharedName) -> Arc<Self> {
        let holder = Mutex::new(Holder { process: process::id(), own_copy: None });
        Arc::new(Self { file, name, holder })
    }

    /// For a forked child, whose parent may have unlocked the file. That of a reader may yet do so,
    /// so a reader takes a lock of its own where it can.
    pub fn lock_again(&self, is_read_only: bool) -> io::Result<()> {
        let reopened = || File::open(os::link_to(&self.file)?).ok();
        let own_copy = if is_read_only { reopened() } else { None };
        let locked = match &own_copy {
            Some(copy) => copy.try_lock_shared(),
            None if is_read_only => return Ok(()),
            None => self.file.try_lock(),
        };
        // Any other error means that the file system has no locks, and so had none before.
        if let Err(TryLockError::WouldBlock) = locked {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        *self.holder.lock().unwrap_or_else(PoisonError::into_inner) =
            Holder { process: process::id(), own_copy };
        Ok(())
    }

    /// Syncs, and fails if what was synced would not be found by opening the file again.
    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()?;
        let mut name = self.name.lock();
        let occupant = match &*name {
            Name::None => return Ok(()),
            Name::Abandoned => return Err(lost("is a replacement that was never finished")),
            Name::Unknown => None,
            Name::Path(path) => is_at(&self.file, path),
        };
        match occupant {
            Some(true) => {}
            Some(false) => {
                return Err(lost(
                    "has been replaced; open it again, or compact it with `Tree::compact_in_place`",
                ));
            }
            // A file that has only been moved is followed.
            None => match Name::of(&self.file)? {
                Name::None => return Err(lost("has been removed or replaced; open it again")),
                moved => *name = moved,
            },
        }
        Ok(())
    }
}

fn lost(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::NotFound, format!("the file {cause}"))
}

impl Deref for HeldFile {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

impl Drop for HeldFile {
    // Closing is not enough: a program that another thread is starting has a copy of the
    // descriptor until it execs. For the same reason a forked child must not unlock.
    fn drop(&mut self) {
        let holder = self.holder.get_mut().unwrap_or_else(PoisonError::into_inner);
        if holder.process == process::id() {
            drop(holder.own_copy.as_ref().unwrap_or(&self.file).unlock());
        }
    }
}

/// Whether `path` leads to `file`; `None` if it leads nowhere.
pub(crate) fn is_at(file: &File, path: &Path) -> Option<bool> {
    if os::is_quickly_found_at(file, path) { Some(true) } else { identity::is_at(file, path).ok() }
}

#[cfg(unix)]
mod identity {
    use std::{fs, io, os::unix::fs::MetadataExt, path::Path};

    pub fn is_at(file: &fs::File, path: &Path) -> io::Result<bool> {
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        Ok(identity(fs::metadata(path)?) == identity(file.metadata()?))
    }

    pub fn has_links(file: &fs::File) -> io::Result<bool> {
        Ok(file.metadata()?.nlink() > 0)
    }
}

#[cfg(not(unix))]
mod identity {
    use std::{fs::File, io, path::Path};

    #[cfg(windows)]
    pub fn is_at(file: &File, path: &Path) -> io::Result<bool> {
        use winapi_util::{Handle, file::information};
        let occupant = information(Handle::from_path_any(path)?)?;
        Ok(occupant.file_index() == information(file)?.file_index())
    }

    #[cfg(not(windows))]
    pub fn is_at(_: &File, path: &Path) -> io::Result<bool> {
        path.metadata().map(|_| true)
    }

    pub fn has_links(_: &File) -> io::Result<bool> {
        Ok(true)
    }
}
