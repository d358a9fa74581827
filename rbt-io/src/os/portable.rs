//! The functions of `linux.rs`, from std alone.

use std::{
    fs::File,
    io::{self, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use rbt_core::Direction;

/// `write_all_at` moves the position that all handles of a file have in common.
pub(crate) const WRITES_IN_PARALLEL: bool = false;

pub(crate) fn transfer(
    file: &File,
    direction: Direction,
    offset: u64,
    slices: &mut [&mut [u8]],
) -> io::Result<usize> {
    let Some(first) = slices.first_mut() else { return Ok(0) };
    match direction {
        #[cfg(unix)]
        Direction::Read => std::os::unix::fs::FileExt::read_at(file, first, offset),
        #[cfg(not(unix))]
        Direction::Read => {
            let mut file = file;
            file.seek(SeekFrom::Start(offset)).and_then(|_| io::Read::read(&mut file, first))
        }
        Direction::Write => write_all_at(file, offset, first).map(|()| first.len()),
    }
}

pub(crate) fn write_all_at(mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    file.write_all(bytes)?;
    let is_in_place = file.stream_position()? == offset + bytes.len() as u64;
    if is_in_place { Ok(()) } else { Err(crate::request::appending()) }
}

pub(crate) fn reserve(_: &File, _range: std::ops::Range<u64>) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub(crate) fn is_read_only(mut file: &File) -> io::Result<bool> {
    Ok(file.write(&[]).is_err())
}

/// std cannot ask, so `write_all_at` sees where each write has gone.
pub(crate) fn is_appending(_: &File) -> io::Result<bool> {
    Ok(false)
}

pub(crate) fn make_direct(_: &File) -> io::Result<()> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "O_DIRECT needs Linux; turn direct I/O off"))
}

pub(crate) fn alignment(_: &File) -> io::Result<usize> {
    Ok(1)
}

pub(crate) fn punch_hole(_: &File, _offset: u64, _len: u64) -> io::Result<()> {
    Ok(())
}

pub(crate) fn is_writable_disk(_: &Path) -> bool {
    false
}

pub(crate) fn link_to(_: &File) -> Option<PathBuf> {
    None
}

pub(crate) fn is_quickly_found_at(_: &File, _: &Path) -> bool {
    false
}

pub(crate) fn path_of(_: &File) -> Option<PathBuf> {
    None
}

pub(crate) fn create_unnamed(_folder: &Path, _mode: u32) -> Option<File> {
    None
}

pub(crate) fn give_name(_: &File, _name: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Syncs the folder where it can be opened, and otherwise the file, which is all there is to do.
pub(crate) fn sync_name(file: &File, path: &Path) -> io::Result<()> {
    match File::open(path.parent().unwrap_or(path)) {
        Ok(folder) if cfg!(unix) => folder.sync_all(),
        _ => file.sync_all(),
    }
}

pub(crate) fn is_mount_point(_: &Path) -> bool {
    false
}

#[cfg(unix)]
pub(crate) fn acl_of(_: &Path) -> io::Result<Option<Vec<u8>>> {
    Ok(None)
}

#[cfg(unix)]
pub(crate) fn set_acl(_: &File, _acl: Option<&[u8]>) -> io::Result<()> {
    Ok(())
}

#[cfg(unix)]
pub(crate) fn copy_attributes(_model: &Path, _: &File) -> bool {
    true
}
