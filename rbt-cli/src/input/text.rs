//! Text as people save it. What a file marks is undone here: a byte-order mark, UTF-16, its line
//! ends. What it does not mark is not guessed: other bytes pass as they are, or are refused.

use std::{
    io::{self, Cursor, Read},
    mem,
};

use anyhow::{Result, anyhow, bail};
use encoding_rs::{Encoding, UTF_16LE};

use super::{Lines, decode::Decoded};

const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

pub fn has_utf16_mark(bytes: &[u8]) -> bool {
    matches!(bytes, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..])
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    /// With or without a carriage return before it.
    LineFeed,
    CarriageReturn,
    EndOfFile,
    /// This is a piece of a line, and more of that follows.
    NotYet,
}

pub struct Line<'a> {
    pub bytes: &'a [u8],
    pub number: u64,
    pub ending: Ending,
}

pub struct Text<'a> {
    lines: Lines<Box<dyn Read + 'a>>,
    ends: RowEnds,
    is_decoded: bool,
    /// The length at which a line is cut into pieces, and whether one has just been given.
    piece: usize,
    is_within_line: bool,
}

/// All the rows of a file must end alike, or a stray byte would cut one in two unnoticed.
#[derive(Default)]
struct RowEnds {
    style: Option<Ending>,
    /// An editor adds a line feed to the end of any file, so one is wrong only if text follows it.
    has_odd_line_feed: bool,
}

impl RowEnds {
    #[inline]
    fn check(&mut self, ending: Ending) -> Result<()> {
        match (*self.style.get_or_insert(ending), ending) {
            (Ending::LineFeed, Ending::CarriageReturn) => return Err(mixed_ends()),
            (Ending::CarriageReturn, Ending::LineFeed) => self.has_odd_line_feed = true,
            _ => {}
        }
        Ok(())
    }
}

#[cold]
fn mixed_ends() -> anyhow::Error {
    anyhow!(
        "a carriage return inside a line, or two kinds of line end; save the file with one kind, \
         or quote the field in a CSV file"
    )
}

/// `head` is the first line as it is in the file, or nothing.
#[cold]
fn about_nul(head: &[u8]) -> anyhow::Error {
    // UTF-16 has a zero before or after every ASCII character, and the separator is one.
    let has_zeros = |from| head.iter().skip(from).step_by(2).any(|&byte| byte == 0);
    let remedy = match (head, has_zeros(0), has_zeros(1)) {
        ([b'P', b'K', 3, 4, ..], ..) => "this is a workbook or an archive; save it as CSV",
        ([0x1F, 0x8B, ..], ..) => "this file is compressed; pipe it through zcat",
        (_, true, false) => "if this is UTF-16, add `--encoding utf-16be`",
        (_, false, true) => "if this is UTF-16, add `--encoding utf-16le`",
        _ => "text cannot hold one; remove it, or write the fields in hexadecimal for --hex",
    };
    anyhow!("a NUL byte: {remedy}")
}

impl<'a> Text<'a> {
    pub fn new(
        mut input: impl Read + 'a,
        encoding: Option<&'static Encoding>,
        limit: usize,
    ) -> Result<Self> {
        let mut head = Vec::new();
        input.by_ref().take(2).read_to_end(&mut head)?;
        let encoding = encoding.or(has_utf16_mark(&head).then_some(UTF_16LE));
        let input = Cursor::new(head).chain(input);
        let reader: Box<dyn Read> = match encoding {
            Some(encoding) => Box::new(Decoded::new(input, encoding)),
            None => Box::new(input),
        };
        let lines = Lines::new(reader, b'\n', limit);
        let (ends, is_decoded) = (RowEnds::default(), encoding.is_some());
        Ok(Self { lines, ends, is_decoded, piece: usize::MAX, is_within_line: false })
    }

    /// Gives a line of more than `len` bytes in pieces. None is refused, if `len` is within the limit.
    pub fn in_pieces(self, len: usize) -> Self {
        Self { piece: len, ..self }
    }

    /// Of the line given last, or that could not be.
    pub fn number(&self) -> u64 {
        self.lines.number.max(1)
    }

    /// The next line, where each is a row.
    #[inline]
    pub fn next_row(&mut self) -> Result<Option<Line<'_>>> {
        self.next::<true>()
    }

    /// The next line, which may end inside quotes. Call `end_row` if it does not.
    #[inline]
    pub fn next_line(&mut self) -> Result<Option<Line<'_>>> {
        self.next::<false>()
    }

    /// Passes all pieces of the next line. Returns whether there was one.
    pub fn skip_line(&mut self) -> Result<bool> {
        while let Some(line) = self.next_line()? {
            if line.ending != Ending::NotYet {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns whether the file's rows end in a carriage return.
    pub fn end_row(&mut self, ending: Ending) -> Result<bool> {
        self.ends.check(ending).map(|()| self.ends.style == Some(Ending::CarriageReturn))
    }

    #[inline]
    fn next<const IS_ROW: bool>(&mut self) -> Result<Option<Line<'_>>> {
        let is_start = !mem::take(&mut self.is_within_line);
        self.lines.number -= u64::from(!is_start);
        let found = self.lines.find(self.piece, |bytes| memchr::memchr2(b'\n', b'\r', bytes))?;
        let (Some(known_len), number) = (found, self.lines.number) else { return Ok(None) };
        let len = known_len.min(self.piece);
        self.is_within_line = len < known_len;
        if self.lines.buffered().get(len) == Some(&b'\r')
            && self.peek(len + 2)?.get(len + 1) == Some(&b'\r')
        {
            self.peek(len + 3)?;
        }
        let (line, rest) = self.lines.buffered().split_at(len);
        if memchr::memchr(0, line).is_some() {
            let is_head = number == 1 && is_start && !self.is_decoded;
            return Err(about_nul(if is_head { line } else { &[] }));
        }
        let (ending, width) = match rest {
            _ if self.is_within_line => (Ending::NotYet, 0),
            [b'\n', ..] => (Ending::LineFeed, 1),
            [b'\r', b'\n', ..] => (Ending::LineFeed, 2),
            // CRLF that was written through a file in text mode.
            [b'\r', b'\r', b'\n', ..] => (Ending::LineFeed, 3),
            [b'\r', _, ..] => (Ending::CarriageReturn, 1),
            _ => (Ending::EndOfFile, rest.len()),
        };
        if self.ends.has_odd_line_feed && len > 0 {
            bail!(mixed_ends());
        }
        if IS_ROW && !self.is_within_line {
            self.ends.check(ending)?;
        }
        let bytes = self.lines.take(len, width);
        Ok(Some(Line { bytes: if is_start { without_mark(bytes) } else { bytes }, number, ending }))
    }

    /// At least `len` of the bytes ahead, unless the text ends or turns malformed before that.
    pub fn peek(&mut self, len: usize) -> Result<&[u8]> {
        let is_malformed = |error: &io::Error| error.kind() == io::ErrorKind::InvalidData;
        match self.lines.peek(len) {
            // It is met again when its line is read.
            Err(error) if !error.downcast_ref().is_some_and(is_malformed) => Err(error),
            _ => Ok(self.lines.buffered()),
        }
    }

    /// The bytes ahead that need not be waited for.
    pub fn buffered(&self) -> &[u8] {
        self.lines.buffered()
    }

    /// The lines of some bytes that have been peeked at.
    pub fn lines_of(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
        let lines = bytes.split(|&byte| byte == b'\n');
        lines
            .map(|line| line.strip_suffix(b"\r").unwrap_or(line))
            .flat_map(|line| line.split(|&byte| byte == b'\r').map(without_mark))
    }

    /// Whether `field` would be read back as it is.
    pub fn can_carry(field: &[u8]) -> bool {
        memchr::memchr3(0, b'\r', b'\n', field).is_none()
    }

    /// The same, for a field in quotes.
    pub fn can_carry_quoted(field: &[u8]) -> bool {
        memchr::memchr3_iter(0, b'\r', b'\n', field).all(|at| {
            let (byte, rest) = (field[at], &field[at + 1..]);
            byte != 0 && !rest.starts_with(UTF8_MARK) && !field[at..].starts_with(b"\r\n")
        })
    }

    /// Whether `field` could begin a file without being taken for a mark.
    pub fn can_start_with(field: &[u8]) -> bool {
        !field.starts_with(UTF8_MARK) && !has_utf16_mark(field)
    }
}

/// Files that have been joined have marks in the middle too.
#[inline]
fn without_mark(line: &[u8]) -> &[u8] {
    line.strip_prefix(UTF8_MARK).unwrap_or(line)
}
