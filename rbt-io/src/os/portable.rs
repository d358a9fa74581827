//! The functions of `linux.rs`, from std alone.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::Path,
};

use rbt_core::Direction;

pub(crate) fn transfer(
    mut file: &File,
    direction: Direction,
    offset: u64,
    slices: &mut [&mut [u8]],
) -> io::Result<usize> {
    let Some(first) = slices.first_mut() else { return Ok(0) };
    file.seek(SeekFrom::Start(offset))?;
    match direction {
        Direction::Read => file.read(first),
        Direction::Write => file.write(first),
    }
}

pub(crate) fn is_read_only(mut file: &File) -> io::Result<bool> {
    Ok(file.write(&[]).is_err())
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

pub(crate) fn create_unnamed(_folder: &Path) -> Option<File> {
    None
}

pub(crate) fn give_name(_: &File, _name: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
