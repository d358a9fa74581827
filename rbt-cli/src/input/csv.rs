//! CSV. `csv-core` does the parsing; it accepts anything, so misplaced quotes are caught here.

use anyhow::{Result, ensure};
use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use super::{text::Ending, wanted::Wanted};

/// Assembles rows from lines and pieces of lines, of which a field can span several.
pub struct Csv {
    parser: Reader,
    limit: usize,
    skips_spaces: bool,
    /// The fields of the row so far, back to back.
    bytes: Vec<u8>,
    fields: Vec<Extent>,
    open: Option<Open>,
    is_within_row: bool,
}

/// A field that has begun.
#[derive(Clone, Copy)]
struct Open {
    is_quoted: bool,
    /// Its raw length, less the length that its contents take within quotes.
    excess: isize,
    last_raw: u8,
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

impl Open {
    /// Takes some raw bytes of a quoted field, and the contents that they gave.
    #[inline]
    fn count(&mut self, raw: &[u8], contents: &[u8]) {
        let quoted_len = contents.len() + memchr::memchr_iter(b'"', contents).count();
        self.excess += raw.len().cast_signed() - quoted_len.cast_signed();
        self.last_raw = raw.last().copied().unwrap_or(self.last_raw);
    }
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
            is_within_row: false,
        }
    }

    pub fn is_in_quotes(&self) -> bool {
        self.open.is_some_and(|open| open.is_quoted)
    }

    /// Takes a line, or a piece of one. Returns whether it completes a row.
    pub fn feed(&mut self, line: &[u8], ending: Ending, wanted: Wanted) -> Result<bool> {
        let ends_line = ending != Ending::NotYet;
        if !self.is_within_row {
            self.bytes.clear();
            self.fields.clear();
            if line.iter().all(|&byte| byte == b' ' && self.skips_spaces) {
                return Ok(ends_line);
            }
        }
        let mut written = self.bytes.len();
        self.bytes.resize(written + line.len() + 1, 0);
        for mut input in [line, if ends_line { b"\n" } else { b"" }] {
            while let Some(&first) = input.first() {
                if first == b' ' && self.skips_spaces && self.open.is_none() {
                    input = &input[1..];
                    continue;
                }
                let (result, read, wrote) =
                    self.parser.read_field(input, &mut self.bytes[written..]);
                let ends_field = matches!(result, ReadFieldResult::Field { .. });
                let new = Open { is_quoted: first == b'"', excess: 0, last_raw: 0 };
                let open = self.open.get_or_insert(new);
                if open.is_quoted {
                    let raw = &input[..read - usize::from(ends_field)];
                    open.count(raw, &self.bytes[written..][..wrote]);
                }
                (input, written) = (&input[read..], written + wrote);
                if ends_field {
                    written = self.end_field(written, wanted)?;
                }
            }
        }
        if self.is_in_quotes() && ending == Ending::CarriageReturn {
            self.bytes[written - 1] = b'\r';
        }
        let end = self.shorten(written, wanted);
        self.bytes.truncate(end);
        wanted.check(end.max(self.fields.len()), self.limit, self.is_in_quotes())?;
        self.is_within_row = !ends_line || self.open.is_some();
        Ok(!self.is_within_row)
    }

    /// Gives the new end of the open field, which has been written up to `end`.
    #[inline]
    fn shorten(&mut self, end: usize, wanted: Wanted) -> usize {
        let start = self.fields.last().map_or(0, |last| last.end as usize);
        wanted.shorten(self.fields.len(), &mut self.bytes[..end], start)
    }

    #[inline]
    fn end_field(&mut self, end: usize, wanted: Wanted) -> Result<usize> {
        let quoted = self.open.take().filter(|open| open.is_quoted);
        ensure!(
            quoted.is_none_or(|open| open.last_raw == b'"' && open.excess == 2),
            "text follows a closing quote; inside quotes, write a quote as \"\""
        );
        let end = self.shorten(end, wanted);
        self.fields.push(Extent { end: end as u32, is_quoted: quoted.is_some() });
        Ok(end)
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
