//! Replacing a file all at once.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process,
};

use rbt_core::{Error, IoBackend, Result};
use tempfile::{Builder, TempPath};

use crate::{
    OpenOptions,
    access::{Role, carry_over},
    held::{HeldFile, Name, SharedName},
    os,
};

/// A new file that takes the place of a path when it is finished, and is removed if it is not.
///
/// A crash leaves the old file or the new one at the path, whole. Where the system allows, the
/// new file has no name until then; elsewhere a crash may leave it behind as `.rbt-*.tmp`.
///
/// It does not lock the old file. Keep that open, and commit nothing more to it, until `finish`.
/// Windows may refuse to replace a file that is open, so there close it just before.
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
/// drop(tree); // It still reads the old file, and can commit no more.
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Replacement {
    target: PathBuf,
    file: File,
    /// Absent while the file has no name.
    temporary: Option<TempPath>,
    name: SharedName,
    keeps_access: bool,
    process: u32,
}

fn temporary() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".rbt-").suffix(".tmp");
    builder
}

impl Replacement {
    /// Makes the new file beside `path`, or beside what it links to.
    ///
    /// It gets the old file's owner, group and mode, and on Linux its ACL and attributes, as far
    /// as [this process may set them](Self::keeps_access).
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        Self::create(path.as_ref(), None).map_err(|error| writing(path.as_ref(), error))
    }

    /// As [`new`](Self::new), for a copy of the file `original`. If nothing is at `path` yet, the
    /// new file is open only to those who can use the original.
    pub fn for_copy(original: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<Self> {
        Self::create(path.as_ref(), Some(original.as_ref()))
            .map_err(|error| writing(path.as_ref(), error))
    }

    fn create(path: &Path, original: Option<&Path>) -> io::Result<Self> {
        // The system may forbid following a stranger's link, and `follow_links` would not notice.
        path.try_exists()?;
        let target = follow_links(path)?;
        let folder = target.parent().ok_or(io::ErrorKind::IsADirectory)?;
        let model = match fs::metadata(&target) {
            Ok(old) => {
                check_replaceable(&target, &old).map(|()| Some((&*target, Role::Successor)))?
            }
            Err(_) => original.map(|original| (original, Role::Copy)),
        };
        // Whoever opened it before its mode was set could read all that is written later.
        let mode = if model.is_some() { 0o600 } else { 0o666 };
        let (file, temporary) = match os::create_unnamed(folder, mode) {
            Some(file) => (file, None),
            None => {
                let named = temporary().make_in(folder, |name| create_named(name, mode))?;
                let (file, name) = named.into_parts();
                (file, Some(name))
            }
        };
        let keeps_access =
            model.map_or(Ok(true), |(model, role)| carry_over(model, &file, role))?;
        let (name, process) = (SharedName::new(Name::None), process::id());
        Ok(Self { target, file, temporary, name, keeps_access, process })
    }

    /// Whether the owner, group, ACL and attributes have all been carried over. Where one has not,
    /// some users may lose access to the file, but none gains it.
    pub fn keeps_access(&self) -> bool {
        self.keeps_access
    }

    /// The new file.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// The new file as a backend. It is locked as by [`OpenOptions::open`], and may be used on
    /// after the replacement is finished.
    pub fn backend(&self, options: OpenOptions) -> Result<Box<dyn IoBackend>> {
        let failed = |error| writing(&self.target, error);
        // Opened anew, as clones would share one lock.
        let path = self.temporary.as_deref().map(PathBuf::from).or_else(|| os::link_to(&self.file));
        let file = File::options().read(true).write(true).open(path.unwrap_or_default());
        let file = HeldFile::named(file.map_err(failed)?, self.name.clone());
        options.take_lock(&file, &self.target)?;
        options.wrap(file).map_err(failed)
    }

    /// Syncs the new file and puts it in place, durably.
    pub fn finish(mut self) -> Result<()> {
        let finished = self.file.sync_all().and_then(|()| self.rename());
        finished
            .and_then(|()| os::sync_name(&self.file, &self.target))
            .map_err(|error| writing(&self.target, error))
    }

    /// Puts the new file in place without waiting for the disk. A power cut may then lose it.
    pub fn finish_unsynced(mut self) -> Result<()> {
        self.rename().map_err(|error| writing(&self.target, error))
    }

    fn rename(&mut self) -> io::Result<()> {
        let folder = self.target.parent().unwrap_or(&self.target);
        let link = || temporary().make_in(folder, |name| os::give_name(&self.file, name));
        let mut temporary = match self.temporary.take() {
            Some(temporary) => temporary,
            None => link()?.into_temp_path(),
        };
        // On Windows std can rename over a file that is open, and `TempPath::persist` cannot.
        fs::rename(&temporary, &self.target)?;
        temporary.disable_cleanup(true);
        *self.name.lock() = Name::Path(self.target.clone());
        Ok(())
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        // In a forked child: the parent may yet finish it.
        if self.process != process::id() {
            return self.temporary.iter_mut().for_each(|name| name.disable_cleanup(true));
        }
        let mut name = self.name.lock();
        if matches!(*name, Name::None) {
            *name = Name::Abandoned;
        }
    }
}

fn check_replaceable(target: &Path, old: &fs::Metadata) -> io::Result<()> {
    if !old.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    // A rename would get past the old file's write protection.
    File::options().write(true).open(target)?;
    if os::is_mount_point(target) {
        return Err(io::Error::new(io::ErrorKind::ResourceBusy, "it is a mount point"));
    }
    Ok(())
}

#[cfg_attr(not(unix), expect(unused_variables))]
fn create_named(name: &Path, mode: u32) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    options.read(true).write(true).create_new(true).open(name)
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
