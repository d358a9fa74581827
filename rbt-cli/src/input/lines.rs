//! Splitting a stream into lines, in bounded memory.

use std::io::{ErrorKind, Read};

use anyhow::{Result, bail};

const BUFFER: usize = 256 << 10;

pub struct Lines<R> {
    reader: R,
    terminator: u8,
    limit: usize,
    buffer: Vec<u8>,
    /// The bytes that have been read but not given, and how far they are known to hold no end.
    start: usize,
    searched: usize,
    end: usize,
    is_at_end: bool,
    /// Of the line given last, or that could not be.
    pub number: u64,
}

impl<R: Read> Lines<R> {
    /// A line longer than `limit` is an error as soon as that much of it has been read.
    pub fn new(reader: R, terminator: u8, limit: usize) -> Self {
        let buffer = vec![0; BUFFER];
        Self {
            reader,
            terminator,
            limit,
            buffer,
            start: 0,
            searched: 0,
            end: 0,
            is_at_end: false,
            number: 0,
        }
    }

    /// The next line without its terminator, which the last one need not have.
    #[inline]
    pub fn next(&mut self) -> Result<Option<&[u8]>> {
        let terminator = self.terminator;
        let len = self.find(usize::MAX, |bytes| memchr::memchr(terminator, bytes))?;
        Ok(len.map(|len| self.take(len, 1)))
    }

    /// Buffers the next line, up to where `find_end` says or the input ends, and gives its length.
    /// It stops early, with the length so far, once that is more than `enough`.
    #[inline]
    pub fn find(
        &mut self,
        enough: usize,
        find_end: impl Fn(&[u8]) -> Option<usize>,
    ) -> Result<Option<usize>> {
        self.number += 1;
        loop {
            let found = find_end(&self.buffer[self.searched..self.end]);
            let len = found.map_or(self.end, |at| self.searched + at) - self.start;
            if len > enough {
                return Ok(Some(len));
            }
            if len > self.limit {
                bail!(
                    "the line exceeds the record limit of {} bytes; raise the memory budget (-S)",
                    self.limit
                );
            }
            if found.is_some() || self.is_at_end {
                return Ok((found.is_some() || len > 0).then_some(len));
            }
            self.searched = self.end;
            self.read_more()?;
        }
    }

    /// Takes the line that `find` has measured, and passes `ending` bytes after it.
    #[inline]
    pub fn take(&mut self, len: usize, ending: usize) -> &[u8] {
        let line = self.start..self.start + len;
        self.start = self.end.min(line.end + ending);
        self.searched = self.start;
        &self.buffer[line]
    }

    /// At least `len` of the bytes ahead, if there are that many.
    pub fn peek(&mut self, len: usize) -> Result<&[u8]> {
        while self.end - self.start < len && !self.is_at_end {
            self.read_more()?;
        }
        Ok(self.buffered())
    }

    /// The bytes ahead that need not be waited for.
    #[inline]
    pub fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    fn read_more(&mut self) -> Result<()> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.searched, self.end, self.start) =
                (self.searched - self.start, self.end - self.start, 0);
        }
        if self.end == self.buffer.len() {
            self.buffer.resize(self.end + BUFFER, 0);
        }
        let room = (self.buffer.len() - self.end).min(BUFFER);
        match self.reader.read(&mut self.buffer[self.end..][..room]) {
            Ok(count) => (self.end, self.is_at_end) = (self.end + count, count == 0),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}
