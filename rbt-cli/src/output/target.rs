//! A regular file as output. It keeps its old contents until the new ones are complete.

use std::{
    fmt,
    fs::File,
    io::{self, Seek, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use rbt_io::Replacement;
use same_file::Handle;

use super::in_place::InPlace;

/// Marks a failure that came when the old contents were already gone. It has its own exit status.
#[derive(Debug)]
pub struct TooLate(PathBuf);

impl fmt::Display for TooLate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} has been changed, and may be incomplete", self.0.display())
    }
}

pub struct Target {
    path: PathBuf,
    way: Way,
}

enum Way {
    Rename(Replacement),
    InPlace(InPlace),
}

impl Target {
    /// Takes `replacement` if it could be made and is as good as the file; else writes in place.
    pub fn new(path: &Path, replacement: rbt_core::Result<Replacement>) -> Result<Self> {
        let way = match replacement {
            made if !path.exists() => Way::Rename(made?),
            Ok(made) if made.keeps_access() && !names_a_descriptor(path) => Way::Rename(made),
            _ => Way::InPlace(InPlace::open(path).with_context(|| cannot_write(path))?),
        };
        Ok(Self { path: path.into(), way })
    }

    pub fn replacement(&self) -> Option<&Replacement> {
        match &self.way {
            Way::Rename(replacement) => Some(replacement),
            Way::InPlace(_) => None,
        }
    }

    pub fn write_all(&mut self, bytes: &[u8]) -> Result<()> {
        match &mut self.way {
            Way::Rename(replacement) => {
                replacement.file().write_all(bytes).with_context(|| cannot_write(&self.path))
            }
            Way::InPlace(file) => change(&self.path, file, |file| file.write_all(bytes)),
        }
    }

    /// `must_sync` is for a file that replaces the only other copy of its data.
    pub fn finish(self, must_sync: bool) -> Result<()> {
        let replacement = match self.way {
            Way::InPlace(mut file) => {
                return change(&self.path, &mut file, |file| file.finish(must_sync));
            }
            Way::Rename(replacement) => replacement,
        };
        let contents = replacement.file().try_clone().with_context(|| cannot_write(&self.path))?;
        match rename(&self.path, replacement, must_sync) {
            // Not every refusal can be foreseen.
            Err(error) if is_refusal(&error) && !error.is::<TooLate>() && self.path.exists() => {
                Self::finish_by_copy(&self.path, &contents, must_sync)
            }
            result => result,
        }
    }

    /// Gives the file at `path` all of `contents`, in place.
    pub fn finish_by_copy(path: &Path, mut contents: &File, must_sync: bool) -> Result<()> {
        let mut file = InPlace::open(path).with_context(|| cannot_write(path))?;
        change(path, &mut file, |file| {
            contents.rewind()?;
            io::copy(&mut io::BufReader::with_capacity(256 << 10, contents), file)?;
            file.finish(must_sync)
        })
    }
}

/// Finishes a replacement, and tells a failure before the rename from one after it.
pub fn rename(path: &Path, replacement: Replacement, must_sync: bool) -> Result<()> {
    let new = replacement.file().try_clone().and_then(Handle::from_file).ok();
    let result = if must_sync { replacement.finish() } else { replacement.finish_unsynced() };
    result.map_err(|error| {
        too_late_if(new.is_some() && Handle::from_path(path).ok() == new, path, error.into())
    })
}

/// Whether the folder or the mount forbids replacing the file, as opposed to a fault of the disk.
pub fn is_refusal(error: &anyhow::Error) -> bool {
    use io::ErrorKind::{CrossesDevices, PermissionDenied, ReadOnlyFilesystem, ResourceBusy};
    matches!(error.downcast_ref(), Some(rbt_core::Error::Io { source, .. })
        if matches!(source.kind(), CrossesDevices | PermissionDenied | ReadOnlyFilesystem | ResourceBusy))
}

fn change(
    path: &Path,
    file: &mut InPlace,
    step: impl FnOnce(&mut InPlace) -> io::Result<()>,
) -> Result<()> {
    let result = step(file).with_context(|| cannot_write(path));
    result.map_err(|error| too_late_if(file.is_overwritten(), path, error))
}

fn too_late_if(is_changed: bool, path: &Path, error: anyhow::Error) -> anyhow::Error {
    if is_changed { error.context(TooLate(path.into())) } else { error }
}

pub(super) fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// Whoever holds the descriptor, as in `/dev/stdout`, would not see a file renamed over it.
fn names_a_descriptor(path: &Path) -> bool {
    let follow = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    let links = std::iter::successors(std::path::absolute(path).ok(), follow).take(40);
    links
        .filter_map(|link| link.parent()?.canonicalize().ok())
        .any(|folder| folder.starts_with("/proc") || folder.starts_with("/dev/fd"))
}
