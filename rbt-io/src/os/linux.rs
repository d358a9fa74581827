//! The system calls that std does not offer. `portable.rs` has the same functions.

use std::{
    fs::File,
    io::{self, IoSlice, IoSliceMut},
    os::fd::AsRawFd,
    path::Path,
};

use rbt_core::Direction;
use rustix::{
    fs::{self, Access, AtFlags, FallocateFlags, Mode, OFlags, StatxFlags},
    io::Errno,
};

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

pub(crate) fn is_read_only(file: &File) -> io::Result<bool> {
    Ok(fs::fcntl_getfl(file)? & OFlags::RWMODE == OFlags::RDONLY)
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
#[cfg(any(feature = "mmap", feature = "uring"))]
pub(crate) fn reserve(file: &File, range: std::ops::Range<u64>) -> io::Result<()> {
    let allocate =
        || fs::fallocate(file, FallocateFlags::empty(), range.start, range.end - range.start);
    if range.is_empty() { Ok(()) } else { Ok(rustix::io::retry_on_intr(allocate)?) }
}

pub(crate) fn is_writable_disk(folder: &Path) -> bool {
    fs::access(folder, Access::WRITE_OK).is_ok()
        && fs::statfs(folder).is_ok_and(|stat| stat.f_type != TMPFS_MAGIC)
}

fn link_to(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

/// A file that vanishes unless `give_name` is called, if the file system offers that.
pub(crate) fn create_unnamed(folder: &Path) -> Option<File> {
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let file = File::from(fs::open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
    Path::new(&link_to(&file)).exists().then_some(file)
}

pub(crate) fn give_name(file: &File, name: &Path) -> io::Result<()> {
    Ok(fs::linkat(fs::CWD, link_to(file), fs::CWD, name, AtFlags::SYMLINK_FOLLOW)?)
}
