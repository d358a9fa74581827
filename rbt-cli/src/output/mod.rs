//! Buffered output to stdout or a file.

mod in_place;
mod target;

use std::{
    fmt,
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use anyhow::{Context, Result};
use rbt_io::Replacement;
pub use target::{Target, TooLate, is_refusal, rename};

use crate::progress::Progress;

const BUFFER: usize = 256 << 10;

/// The reader of our output has gone, which is no failure.
#[derive(Debug)]
pub struct Closed;

impl fmt::Display for Closed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the output was closed")
    }
}

impl std::error::Error for Closed {}

enum Sink {
    /// Stdout, a pipe or a device.
    Stream(Box<dyn Write>),
    File(Target),
}

pub struct Output {
    /// Callers append here, and call `end_line` after each line.
    pub buffer: Vec<u8>,
    sink: Sink,
    name: String,
    /// Whether what is written may reach the screen, where it would strand a progress line.
    may_be_shown: bool,
    progress: Option<Progress>,
}

/// Stdout without std's line buffer, which would search and split every large write.
fn raw_stdout() -> Box<dyn Write> {
    #[cfg(unix)]
    if let Ok(copy) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned() {
        return Box::new(crate::interrupt::Watched(copy.into()));
    }
    Box::new(io::stdout())
}

/// Whether stdout is anything but a file. What goes down a pipe often ends on the terminal too.
pub fn stdout_may_be_shown() -> bool {
    !same_file::Handle::stdout()
        .and_then(|stdout| stdout.as_file().metadata())
        .is_ok_and(|metadata| metadata.is_file())
}

impl Output {
    pub fn stdout() -> Self {
        Self::new(Sink::Stream(raw_stdout()), "the output".into(), stdout_may_be_shown())
    }

    /// A regular file keeps its contents until `finish`. If it is an input too, it has to be read
    /// to its end before the first line is written.
    pub fn create(path: &Path) -> Result<Self> {
        let is_stream = fs::metadata(path).is_ok_and(|metadata| !metadata.is_file());
        let sink = if is_stream {
            Sink::Stream(Box::new(File::create(path).with_context(|| target::cannot_write(path))?))
        } else {
            Sink::File(Target::new(path, Replacement::new(path))?)
        };
        Ok(Self::new(sink, path.display().to_string(), is_stream))
    }

    fn new(sink: Sink, name: String, may_be_shown: bool) -> Self {
        Self { buffer: Vec::new(), sink, name, may_be_shown, progress: None }
    }

    pub fn show_progress(&mut self, total: Option<u64>) {
        self.progress = Some(Progress::bytes("writing", total).hidden_if(self.may_be_shown));
    }

    #[inline]
    pub fn end_line(&mut self, terminator: u8) -> Result<()> {
        self.append(&[terminator])
    }

    #[inline]
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= BUFFER {
            self.write(self.buffer.len() / BUFFER * BUFFER)
        } else {
            Ok(())
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        self.write(self.buffer.len())
    }

    /// Writes the first `len` bytes. Whole pages cost the kernel least.
    fn write(&mut self, len: usize) -> Result<()> {
        let bytes = &self.buffer[..len];
        let result = match &mut self.sink {
            Sink::File(target) => target.write_all(bytes),
            Sink::Stream(stream) => match stream.write_all(bytes).and_then(|()| stream.flush()) {
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Closed.into()),
                result => result.with_context(|| format!("cannot write {}", self.name)),
            },
        };
        self.buffer.drain(..len);
        self.progress.iter().for_each(|progress| progress.advance(len));
        result
    }

    /// `must_sync` is for a file that replaces the only other copy of its data.
    pub fn finish(mut self, must_sync: bool) -> Result<()> {
        self.flush()?;
        match self.sink {
            Sink::Stream(_) => Ok(()),
            Sink::File(target) => target.finish(must_sync),
        }
    }

    pub fn write_all(mut self, bytes: &[u8]) -> Result<()> {
        self.buffer.extend_from_slice(bytes);
        self.finish(false)
    }
}

pub fn print(bytes: &[u8]) -> Result<()> {
    Output::stdout().write_all(bytes)
}
