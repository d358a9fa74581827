//! CSV. `csv-core` does the parsing; it accepts anything, so misplaced quotes are caught here.

use anyhow::{Result, ensure};
use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use super::text::Ending;

/// Assembles rows from lines, of which a quoted field can span several.
pub struct Csv {
    parser: Reader,
    limit: usize,
    skips_spaces: bool,
    /// The fields of the row so far, back to back.
    bytes: Vec<u8>,
    fields: Vec<Extent>,
    /// The raw length of the open field, and whether it began with a quote.
    open: Option<(usize, bool)>,
}

#[derive(Clone, Copy)]
struct Extent {
    end: u32,
    is_quoted: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Field<'a> {
    pub bytes: &'a [u8],
    pub is_quoted: bool,
}

impl Csv {
    /// With `skips_spaces`, a field starts at the first byte that is not a space.
    pub fn new(separator: u8, skips_spaces: bool, limit: usize) -> Self {
        Self {
            parser: ReaderBuilder::new().delimiter(separator).build(),
            limit: limit.min(i32::MAX as usize),
            skips_spaces: skips_spaces && separator != b' ',
            bytes: Vec::new(),
            fields: Vec::new(),
            open: None,
        }
    }

    pub fn is_in_quotes(&self) -> bool {
        self.open.is_some()
    }

    /// Takes a line. Returns whether it completes a row.
    pub fn feed(&mut self, line: &[u8], ending: Ending) -> Result<bool> {
        if !self.is_in_quotes() {
            self.bytes.clear();
            self.fields.clear();
            if line.iter().all(|&byte| byte == b' ' && self.skips_spaces) {
                return Ok(true);
            }
        }
        let mut written = self.bytes.len();
        ensure!(
            written.max(self.fields.len()) + line.len() <= self.limit,
            "the row exceeds the record limit; close its quote, or raise -S"
        );
        self.bytes.resize(written + line.len() + 1, 0);
        let mut last_raw = None;
        for mut input in [line, b"\n"] {
            while let Some(&first) = input.first() {
                if first == b' ' && self.skips_spaces && self.open.is_none() {
                    input = &input[1..];
                    continue;
                }
                let (result, read, wrote) =
                    self.parser.read_field(input, &mut self.bytes[written..]);
                let (raw, rest) = input.split_at(read);
                let (len, is_quoted) = self.open.take().unwrap_or((0, first == b'"'));
                (input, written) = (rest, written + wrote);
                if let ReadFieldResult::Field { .. } = result {
                    let closing = raw.iter().rev().nth(1).or(last_raw);
                    self.end_field(
                        written,
                        is_quoted.then_some((len + read - 1, closing == Some(&b'"'))),
                    )?;
                } else {
                    self.open = Some((len + read, is_quoted));
                }
                last_raw = raw.last();
            }
        }
        self.bytes.truncate(written);
        if self.is_in_quotes() && ending == Ending::CarriageReturn {
            self.bytes[written - 1] = b'\r';
        }
        Ok(!self.is_in_quotes())
    }

    /// `quoted` is the raw length of a quoted field, and whether it ends in a quote.
    fn end_field(&mut self, end: usize, quoted: Option<(usize, bool)>) -> Result<()> {
        let field = &self.bytes[self.fields.last().map_or(0, |last| last.end as usize)..end];
        let proper_len = || field.len() + memchr::memchr_iter(b'"', field).count() + 2;
        let is_proper =
            quoted.is_none_or(|(raw_len, is_closed)| is_closed && raw_len == proper_len());
        ensure!(is_proper, "text follows a closing quote; inside quotes, write a quote as \"\"");
        self.fields.push(Extent { end: end as u32, is_quoted: quoted.is_some() });
        Ok(())
    }

    /// In a file whose lines end in carriage returns, those within quotes are line ends too.
    pub fn turn_returns_into_line_feeds(&mut self) {
        self.bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }

    #[inline]
    pub fn field(&self, index: usize) -> Option<Field<'_>> {
        let Extent { end, is_quoted } = *self.fields.get(index)?;
        let start = index.checked_sub(1).map_or(0, |before| self.fields[before].end);
        Some(Field { bytes: &self.bytes[start as usize..end as usize], is_quoted })
    }

    pub fn fields(&self) -> impl Iterator<Item = Field<'_>> {
        (0..).map_while(|index| self.field(index))
    }

    pub fn len(&self) -> usize {
        self.fields.len()
    }

    /// The count of fields, without the empty ones after the second: spreadsheets pad rows.
    #[inline]
    pub fn unpadded_len(&self) -> usize {
        let rest = self.fields.windows(2).skip(1).filter(|pair| pair[0].end < pair[1].end);
        self.fields.len().min(2) + rest.count()
    }

    /// Whether the row holds nothing, or only spaces that nobody has put in quotes.
    #[inline]
    pub fn is_blank(&self) -> bool {
        self.bytes.trim_ascii().is_empty()
            && !self.fields().any(|field| field.is_quoted && !field.bytes.is_empty())
    }
}
