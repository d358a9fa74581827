//! The system calls that std does not offer. `portable.rs` has the same functions.

mod attributes;

use std::{
    fs::File,
    io::{self, IoSlice, IoSliceMut},
    os::fd::AsRawFd,
    path::{Path, PathBuf},
};

pub(crate) use attributes::{acl_of, copy_attributes, set_acl};
use rbt_core::Direction;
use rustix::{
    fs::{self, Access, AtFlags, FallocateFlags, Mode, OFlags, StatxAttributes, StatxFlags},
    io::Errno,
};

pub(crate) const WRITES_IN_PARALLEL: bool = true;

const TMPFS_MAGIC: fs::FsWord = 0x0102_1994;

/// One call, which may move fewer bytes than asked.
pub(crate) fn transfer(
    file: &File,
    direction: Direction,
    offset: u64,
    slices: &mut [&mut [u8]],
) -> io::Result<usize> {
    Ok(match (direction, slices) {
        (Direction::Read, [only]) => rustix::io::pread(file, &mut **only, offset)?,
        (Direction::Read, slices) => {
            let mut slices: Vec<_> =
                slices.iter_mut().map(|slice| IoSliceMut::new(slice)).collect();
            rustix::io::preadv(file, &mut slices, offset)?
        }
        (Direction::Write, slices) => {
            let slices: Vec<_> = slices.iter().map(|slice| IoSlice::new(slice)).collect();
            rustix::io::pwritev(file, &slices, offset)?
        }
    })
}

pub(crate) fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, offset)
}

pub(crate) fn is_read_only(file: &File) -> io::Result<bool> {
    Ok(fs::fcntl_getfl(file)? & OFlags::RWMODE == OFlags::RDONLY)
}

pub(crate) fn is_appending(file: &File) -> io::Result<bool> {
    Ok(fs::fcntl_getfl(file)?.contains(OFlags::APPEND))
}

#[cfg(has_mmap)]
pub(crate) fn stop_appending(file: &File) -> io::Result<()> {
    let flags = fs::fcntl_getfl(file)?;
    if flags.contains(OFlags::APPEND) {
        fs::fcntl_setfl(file, flags - OFlags::APPEND)?;
    }
    Ok(())
}

pub(crate) fn make_direct(file: &File) -> io::Result<()> {
    fs::fcntl_setfl(file, fs::fcntl_getfl(file)? | OFlags::DIRECT).map_err(|errno| {
        let reason = format!("the file system refuses O_DIRECT ({errno}); turn direct I/O off");
        io::Error::new(io::ErrorKind::Unsupported, reason)
    })
}

/// What `O_DIRECT` demands of addresses, offsets and lengths; 1 if the file is not direct.
pub(crate) fn alignment(file: &File) -> io::Result<usize> {
    if !fs::fcntl_getfl(file)?.contains(OFlags::DIRECT) {
        return Ok(1);
    }
    let stat = fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN);
    let reported = stat.map_or(0, |stat| stat.stx_dio_mem_align.max(stat.stx_dio_offset_align));
    // Kernels before 6.1 do not say, and no common device asks for more than a page.
    Ok(if reported == 0 { 4096 } else { reported as usize })
}

pub(crate) fn punch_hole(file: &File, offset: u64, len: u64) -> io::Result<()> {
    let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    match rustix::io::retry_on_intr(|| fs::fallocate(file, flags, offset, len)) {
        // It is only a hint, and splitting an extent can itself need space.
        Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::NOSPC) => Ok(()),
        result => Ok(result?),
    }
}

/// Gives a range disk space, and extends the file to its end.
pub(crate) fn reserve(file: &File, range: std::ops::Range<u64>) -> io::Result<()> {
    let allocate =
        || fs::fallocate(file, FallocateFlags::empty(), range.start, range.end - range.start);
    if range.is_empty() { Ok(()) } else { Ok(rustix::io::retry_on_intr(allocate)?) }
}

pub(crate) fn is_writable_disk(folder: &Path) -> bool {
    fs::access(folder, Access::WRITE_OK).is_ok()
        && fs::statfs(folder).is_ok_and(|stat| stat.f_type != TMPFS_MAGIC)
}

/// A path that leads to `file`, even if it has no name.
pub(crate) fn link_to(file: &File) -> Option<PathBuf> {
    Some(PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()))).filter(|link| link.exists())
}

/// Whether `path` leads to `file`, if that can be told without asking for their times. Once those
/// have been asked for, the next write gives the file new ones, and its sync takes half as long again.
pub(crate) fn is_quickly_found_at(file: &File, path: &Path) -> bool {
    let identity = |stat: fs::Statx| (stat.stx_dev_major, stat.stx_dev_minor, stat.stx_ino);
    let own = fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::INO).map(identity);
    own.is_ok() && own == fs::statx(fs::CWD, path, AtFlags::empty(), StatxFlags::INO).map(identity)
}

pub(crate) fn path_of(file: &File) -> Option<PathBuf> {
    link_to(file)?.read_link().ok()
}

/// A file that vanishes unless `give_name` is called, if the file system offers that.
pub(crate) fn create_unnamed(folder: &Path, mode: u32) -> Option<File> {
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let file = File::from(fs::open(folder, flags, Mode::from_raw_mode(mode)).ok()?);
    link_to(&file).map(|_| file)
}

pub(crate) fn give_name(file: &File, name: &Path) -> io::Result<()> {
    let link = link_to(file).ok_or(io::ErrorKind::NotFound)?;
    Ok(fs::linkat(fs::CWD, link, fs::CWD, name, AtFlags::SYMLINK_FOLLOW)?)
}

/// Makes the name of a new or renamed file survive a crash.
pub(crate) fn sync_name(file: &File, path: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied};
    match File::open(path.parent().unwrap_or(path)).and_then(|folder| folder.sync_all()) {
        // The folder may not be read, or its file system does not sync folders.
        Err(error) if matches!(error.kind(), PermissionDenied | InvalidInput) => {
            Ok(fs::syncfs(file)?)
        }
        result => result,
    }
}

pub(crate) fn is_mount_point(path: &Path) -> bool {
    fs::statx(fs::CWD, path, AtFlags::empty(), StatxFlags::empty())
        .is_ok_and(|stat| stat.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}
