//! Text as people save it. What a file marks is undone here: a byte-order mark, UTF-16, CRLF.
//! What it does not mark is not guessed: other bytes pass as they are, or are refused.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail};

use super::Lines;

const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

pub fn has_utf16_mark(bytes: &[u8]) -> bool {
    matches!(bytes, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..])
}

pub struct Text<'a> {
    pub lines: Lines<Box<dyn Read + 'a>>,
}

impl<'a> Text<'a> {
    pub fn new(mut input: impl Read + 'a, limit: usize) -> Result<Self> {
        let mut head = Vec::new();
        input.by_ref().take(2).read_to_end(&mut head)?;
        let reader: Box<dyn Read> = if has_utf16_mark(&head) {
            let unit = if head[0] == 0xFF { u16::from_le_bytes } else { u16::from_be_bytes };
            Box::new(Utf16 {
                input: BufReader::new(input),
                unit,
                is_malformed: false,
                decoded: Cursor::default(),
            })
        } else {
            Box::new(Cursor::new(head).chain(input))
        };
        Ok(Self { lines: Lines::new(reader, b'\n', limit) })
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<&[u8]>> {
        let Some(line) = self.lines.next()? else { return Ok(None) };
        let line = Self::trim(line);
        match memchr::memchr2(0, b'\r', line).map(|at| line[at]) {
            Some(0) => bail!(
                "a NUL byte: if this is UTF-16, save it with a byte-order mark; give binary data with --hex"
            ),
            Some(_) => bail!(
                "a carriage return inside the line: save the file with LF or CRLF line ends, or use --hex"
            ),
            None => Ok(Some(line)),
        }
    }

    /// Drops a mark and a CR. Files that have been joined have marks in the middle too.
    #[inline]
    pub fn trim(line: &[u8]) -> &[u8] {
        let line = line.strip_prefix(UTF8_MARK).unwrap_or(line);
        line.strip_suffix(b"\r").unwrap_or(line)
    }

    /// Whether `field` would be read back as it is.
    pub fn can_carry(field: &[u8]) -> bool {
        memchr::memchr3(0, b'\r', b'\n', field).is_none()
    }

    /// Whether `field` could begin a file without being taken for a mark.
    pub fn can_start_with(field: &[u8]) -> bool {
        !field.starts_with(UTF8_MARK) && !has_utf16_mark(field)
    }
}

/// Reads UTF-16 as UTF-8. Everything before a fault is given first, so its line can be named.
struct Utf16<R> {
    input: BufReader<R>,
    unit: fn([u8; 2]) -> u16,
    is_malformed: bool,
    decoded: Cursor<Vec<u8>>,
}

impl<R: Read> Utf16<R> {
    fn next_unit(&mut self) -> io::Result<u16> {
        let mut bytes = [0; 2];
        self.input.read_exact(&mut bytes).map(|()| (self.unit)(bytes))
    }

    /// `None` if it is malformed.
    fn next_char(&mut self) -> io::Result<Option<char>> {
        let first = self.next_unit()?;
        let second = if (0xD800..0xDC00).contains(&first) { Some(self.next_unit()?) } else { None };
        Ok(char::decode_utf16([first].into_iter().chain(second)).next().and_then(Result::ok))
    }

    fn decode_more(&mut self) -> io::Result<()> {
        let mut text = String::new();
        self.input.fill_buf()?;
        while !self.is_malformed && !self.input.buffer().is_empty() && text.len() < 1 << 16 {
            match self.next_char() {
                Ok(Some(next)) => text.push(next),
                Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(error),
                _ => self.is_malformed = true,
            }
        }
        if text.is_empty() && self.is_malformed {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "malformed UTF-16"));
        }
        self.decoded = Cursor::new(text.into());
        Ok(())
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() {
            self.decode_more()?;
        }
        self.decoded.read(buffer)
    }
}
