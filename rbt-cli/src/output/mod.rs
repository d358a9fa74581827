//! Buffered output to stdout or a file.

use std::{
    fmt,
    fs::{self, File},
    io::{self, IsTerminal, Write},
    path::Path,
};

use anyhow::{Context, Result};
use rbt_io::Replacement;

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
    File(Replacement),
}

pub struct Output {
    /// Callers append here, and call `end_line` after each line.
    pub buffer: Vec<u8>,
    sink: Sink,
    name: String,
    is_terminal: bool,
    progress: Option<Progress>,
}

/// Stdout without std's line buffer, which would search and split every large write.
fn raw_stdout() -> Box<dyn Write> {
    #[cfg(unix)]
    if let Ok(copy) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned() {
        return Box::new(File::from(copy));
    }
    Box::new(io::stdout())
}

impl Output {
    pub fn stdout() -> Self {
        let (sink, is_terminal) = (Sink::Stream(raw_stdout()), io::stdout().is_terminal());
        Self { buffer: Vec::new(), sink, name: "the output".into(), is_terminal, progress: None }
    }

    /// A regular file stays as it is until `finish`.
    pub fn create(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let is_stream = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"]
            .iter()
            .any(|name| path.starts_with(name));
        let sink = if is_stream || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
            Sink::Stream(Box::new(
                File::create(path).with_context(|| format!("cannot write {name}"))?,
            ))
        } else {
            Sink::File(Replacement::new(path)?)
        };
        Ok(Self { buffer: Vec::new(), sink, name, is_terminal: false, progress: None })
    }

    pub fn show_progress(&mut self, total: Option<u64>) {
        self.progress = Some(Progress::bytes("writing", total).hidden_if(self.is_terminal));
    }

    #[inline]
    pub fn end_line(&mut self, terminator: u8) -> Result<()> {
        self.buffer.push(terminator);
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
        let result = match &mut self.sink {
            Sink::Stream(stream) => {
                stream.write_all(&self.buffer[..len]).and_then(|()| stream.flush())
            }
            Sink::File(replacement) => replacement.file().write_all(&self.buffer[..len]),
        };
        self.buffer.drain(..len);
        self.progress.iter().for_each(|progress| progress.advance(len));
        result.map_err(|error| match error.kind() {
            io::ErrorKind::BrokenPipe => Closed.into(),
            _ => anyhow::Error::from(error).context(format!("cannot write {}", self.name)),
        })
    }

    /// `must_sync` is for a file that replaces the only other copy of its data.
    pub fn finish(mut self, must_sync: bool) -> Result<()> {
        self.flush()?;
        match self.sink {
            Sink::Stream(_) => Ok(()),
            Sink::File(replacement) if must_sync => Ok(replacement.finish()?),
            Sink::File(replacement) => Ok(replacement.finish_unsynced()?),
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
