//! `--files0-from`: the names of the inputs, from a file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::input::{Inputs, Lines};

/// No system opens a longer name.
const LONGEST_NAME: usize = 1 << 17;

pub fn read(list: &Path) -> Result<Vec<PathBuf>> {
    let (inputs, mut paths) = (Inputs::new(&[list.into()])?.hide_progress_if(true), Vec::new());
    for input in inputs.open_each() {
        let input = input?;
        let (name, mut lines) = (input.name.clone(), Lines::new(input, 0, LONGEST_NAME));
        let context = || format!("{name} should hold names that each end with NUL");
        while let Some(bytes) = lines.next().with_context(context)? {
            let number = paths.len() + 1;
            ensure!(!bytes.is_empty(), "{name}: name {number} is empty");
            ensure!(
                bytes != b"-",
                "{name}: name {number} is -, but a list cannot name stdin; for a file, write ./-"
            );
            paths.push(path(bytes));
        }
        ensure!(!paths.is_empty(), "{name} names no input");
    }
    Ok(paths)
}

#[cfg(unix)]
fn path(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

#[cfg(not(unix))]
fn path(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}
