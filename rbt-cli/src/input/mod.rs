//! Input files: as raw lines for sorting, and as text and rows for the stores.

mod csv;
mod decode;
mod doubts;
mod format;
mod hints;
mod lines;
mod plain;
mod row;
mod rows;
mod separator;
mod table;
mod text;
mod title;
mod wanted;

use std::{
    fs,
    io::{self, IsTerminal, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
pub use doubts::Doubts;
pub use format::{Column, RowFormat};
pub use lines::Lines;
pub use rows::read_rows;
pub use text::{Text, has_utf16_mark};

use crate::{interrupt, progress::Progress};

/// The files to read, of which one at a time is open.
pub struct Inputs {
    paths: Vec<PathBuf>,
    progress: Progress,
}

pub struct Input<'a> {
    pub name: String,
    reader: Box<dyn Read>,
    progress: &'a Progress,
}

fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Stdin without std's buffer, which a wait for input would not look into.
fn raw_stdin() -> Box<dyn Read> {
    #[cfg(unix)]
    if let Ok(copy) = std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned() {
        return Box::new(interrupt::Watched(copy.into()));
    }
    Box::new(io::stdin())
}

impl Inputs {
    /// Checks that every file is there, so that a mistyped name fails before any work.
    pub fn new(paths: &[PathBuf]) -> Result<Self> {
        let paths = if paths.is_empty() { vec!["-".into()] } else { paths.to_vec() };
        let mut total = Some(0);
        for path in &paths {
            let mut size = None;
            if !is_stdin(path) {
                let metadata = fs::metadata(path)
                    .with_context(|| format!("cannot read {}", path.display()))?;
                ensure!(!metadata.is_dir(), "cannot read {}: it is a directory", path.display());
                size = metadata.is_file().then_some(metadata.len());
            }
            total = total.zip(size).map(|(total, size)| total + size);
        }
        let is_typed = paths.iter().any(|path| is_stdin(path)) && io::stdin().is_terminal();
        Ok(Self { paths, progress: Progress::bytes("reading", total).hidden_if(is_typed) })
    }

    pub fn hide_progress_if(self, is_hidden: bool) -> Self {
        Self { progress: self.progress.hidden_if(is_hidden), ..self }
    }

    pub fn includes(&self, file: &Path) -> bool {
        use same_file::Handle;
        // Opening a pipe to compare it could block, or take its data.
        let handle = |path: &Path| if path.is_file() { Handle::from_path(path).ok() } else { None };
        let Some(file) = handle(file) else { return false };
        let mut inputs = self
            .paths
            .iter()
            .filter_map(|path| if is_stdin(path) { Handle::stdin().ok() } else { handle(path) });
        inputs.any(|input| input == file)
    }

    pub fn open_each(&self) -> impl Iterator<Item = Result<Input<'_>>> {
        self.paths.iter().map(|path| {
            let (name, progress) = (path.display().to_string(), &self.progress);
            if is_stdin(path) {
                return Ok(Input::new("stdin".into(), raw_stdin(), progress));
            }
            let file = interrupt::open(path).with_context(|| format!("cannot read {name}"))?;
            Ok(Input::new(name, file, progress))
        })
    }
}

impl<'a> Input<'a> {
    pub fn new(name: String, reader: impl Read + 'static, progress: &'a Progress) -> Self {
        Self { name, reader: Box::new(reader), progress }
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer).inspect(|&count| self.progress.advance(count))
    }
}
