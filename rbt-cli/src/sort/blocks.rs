//! Reading whole lines a block at a time, so that other threads can part them.

use std::io::Read;

use anyhow::{Result, ensure};

pub struct Blocks<R> {
    reader: R,
    terminator: u8,
    line_limit: usize,
    /// The start of a line whose end has not been read.
    unfinished: Vec<u8>,
    is_at_end: bool,
}

impl<R: Read> Blocks<R> {
    /// A line longer than `line_limit` is an error as soon as that much of it has been read.
    pub fn new(reader: R, terminator: u8, line_limit: usize) -> Self {
        Self { reader, terminator, line_limit, unfinished: Vec::new(), is_at_end: false }
    }

    /// Fills the start of `block` with about `size` bytes of lines, each with its terminator.
    /// Returns their length, which is zero at the end.
    pub fn next(&mut self, block: &mut Vec<u8>, size: usize) -> Result<usize> {
        let mut len = self.unfinished.len();
        grow(block, len);
        block[..len].copy_from_slice(&self.unfinished);
        self.unfinished.clear();
        loop {
            let searched = len;
            grow(block, len + size);
            len += self.read(&mut block[len..len + size])?;
            if let Some(last) = memchr::memrchr(self.terminator, &block[searched..len]) {
                self.unfinished.extend_from_slice(&block[searched + last + 1..len]);
                return Ok(searched + last + 1);
            }
            self.check_line(len)?;
            if self.is_at_end {
                block[len] = self.terminator;
                return Ok(len + usize::from(len > 0));
            }
        }
    }

    fn check_line(&self, len: usize) -> Result<()> {
        ensure!(
            len <= self.line_limit,
            "the line exceeds the record limit of {} bytes; raise the memory budget (-S)",
            self.line_limit
        );
        Ok(())
    }

    /// Fills `buffer`, unless the input ends.
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let mut len = 0;
        while len < buffer.len() && !self.is_at_end {
            match self.reader.read(&mut buffer[len..]) {
                Ok(count) => (len, self.is_at_end) = (len + count, count == 0),
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(len)
    }
}

/// The block keeps its length between uses, so that it is not zeroed again.
fn grow(block: &mut Vec<u8>, len: usize) {
    if block.len() < len {
        block.resize(len, 0);
    }
}
