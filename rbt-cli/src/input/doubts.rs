//! Warnings about input that loads, but probably not as was meant. Each comes once for a file.

use std::fmt::Display;

use super::{csv::Field, format::RowFormat, row::Row};
use crate::terminal;

/// What holds for this many rows is taken to hold for the file.
const SAMPLE: u64 = 100;

#[derive(Clone, Copy)]
pub enum Doubt {
    Encoding,
    Quotes,
    EmptyKeys,
    Title,
    MoreColumns,
    Spaces,
    Width,
}

pub struct Doubts<'a> {
    file: String,
    /// A bit for each `Doubt` that has been raised.
    raised: u8,
    /// Absent for requests, whose command has no options to read them another way.
    format: Option<&'a RowFormat<'a>>,
    rows: u64,
    first_line: u64,
    empty_key_line: Option<u64>,
    is_all_quoted: bool,
    is_all_padded: bool,
}

impl<'a> Doubts<'a> {
    pub fn new(file: &str, format: Option<&'a RowFormat>) -> Self {
        Self {
            file: file.into(),
            raised: 0,
            format,
            rows: 0,
            first_line: 0,
            empty_key_line: None,
            is_all_quoted: true,
            is_all_padded: true,
        }
    }

    /// A program's output can hold any bytes on purpose, but it seldom has a header.
    fn has_header(&self) -> bool {
        self.format.is_some_and(|format| format.has_header)
    }

    fn is_open(&self, doubt: Doubt) -> bool {
        self.raised >> doubt as u8 & 1 == 0
    }

    #[cold]
    pub fn raise(&mut self, doubt: Doubt, line: u64, message: impl Display) {
        if self.is_open(doubt) {
            self.raised |= 1 << doubt as u8;
            terminal::warn(format_args!("{}, line {line}: {message}", self.file));
        }
    }

    #[inline]
    pub fn check_encoding(&mut self, line: u64, text: &[u8]) {
        if self.is_open(Doubt::Encoding) && !text.is_ascii() && str::from_utf8(text).is_err() {
            let message = "this is not UTF-8, and its bytes are taken as they are; to convert \
                           them, name the code page, as in `--encoding windows-1252`";
            self.raise(Doubt::Encoding, line, message);
        }
    }

    #[inline]
    pub fn check_put(&mut self, line: u64, key: &[u8], value: &[u8]) {
        let row = Row::Plain { line: &[], separator: b'\t' };
        self.check_entry(line, row, Field::plain(key), Field::plain(value));
    }

    /// Looks at an entry that is about to be stored, and the row that it comes from.
    #[inline]
    pub fn check_entry(&mut self, line: u64, row: Row, key: Field, value: Field) {
        self.check_encoding(line, key.bytes);
        self.check_encoding(line, value.bytes);
        if key.bytes.is_empty() {
            self.count_empty_key(line, row);
        }
        if matches!(row, Row::Csv(_)) || self.has_header() {
            self.check_spaces(line, key, value);
        }
        let Row::Plain { separator, .. } = row else { return };
        let (key, value) = (key.bytes, value.bytes);
        let starts_quoted = key.starts_with(b"\"") || value.starts_with(b"\"");
        if starts_quoted && self.is_open(Doubt::Quotes) && is_csv_quoting(key, value, separator) {
            self.raise_quotes(line, "a field is in quotes");
        }
        if self.rows < SAMPLE {
            self.first_line = if self.rows == 0 { line } else { self.first_line };
            self.is_all_quoted &= inside_quotes(key).is_some();
            self.is_all_padded &= value.ends_with(&[separator]);
            self.rows += 1;
            if self.rows == SAMPLE {
                self.conclude();
            }
        }
    }

    /// Raises what all the rows so far have in common.
    pub fn conclude(&mut self) {
        if self.rows > 0 && self.is_all_quoted {
            self.raise_quotes(self.first_line, "the keys are all in quotes");
        }
        if self.rows > 0 && self.is_all_padded {
            let remedy = self.remedy("to leave it out, add `--value 2`", "remove the empty column");
            let message = format!("every row ends in a separator, which is stored; {remedy}");
            self.raise(Doubt::MoreColumns, self.first_line, message);
        }
    }

    fn remedy<'r>(&self, with_options: &'r str, without: &'r str) -> &'r str {
        if self.format.is_some() { with_options } else { without }
    }

    fn raise_quotes(&mut self, line: u64, finding: &str) {
        let remedy = self.remedy("to remove them, add `--csv`", "save the file without them");
        self.raise(Doubt::Quotes, line, format_args!("{finding}, which are stored; {remedy}"));
    }

    #[cold]
    fn count_empty_key(&mut self, line: u64, row: Row) {
        let first = *self.empty_key_line.get_or_insert(line);
        if first == line && !self.has_header() || !self.is_open(Doubt::EmptyKeys) {
            return;
        }
        let again = if first == line { String::new() } else { format!(", as on line {first}") };
        let other = self.format.map_or(String::new(), |format| {
            format!(
                ", or take another column, as in `{}`",
                row.suggest_columns(format.is_keys_only)
            )
        });
        let message = format_args!(
            "the key is empty{again}, and of such rows only the last is kept; fill it in{other}"
        );
        self.raise(Doubt::EmptyKeys, line, message);
    }

    #[inline]
    fn check_spaces(&mut self, line: u64, key: Field, value: Field) {
        let is_spaced = |field: Field| {
            !field.is_quoted && (field.bytes.starts_with(b" ") || field.bytes.ends_with(b" "))
        };
        if is_spaced(key) || is_spaced(value) {
            let message =
                "a field has spaces around it, which are stored; to remove them, add `--trim`";
            self.raise(Doubt::Spaces, line, message);
        }
    }
}

/// What a field has in quotes, if every quote within is doubled.
fn inside_quotes(field: &[u8]) -> Option<&[u8]> {
    let inside = field.strip_prefix(b"\"")?.strip_suffix(b"\"")?;
    let is_paired = |run: &[u8]| run[0] != b'"' || run.len().is_multiple_of(2);
    inside.chunk_by(|one, next| one == next).all(is_paired).then_some(inside)
}

/// A value in quotes may well be JSON, so only what a spreadsheet would add counts.
fn is_csv_quoting(key: &[u8], value: &[u8], separator: u8) -> bool {
    let holds = |field, bytes: &[u8]| {
        inside_quotes(field).is_some_and(|inside| inside.iter().any(|byte| bytes.contains(byte)))
    };
    let is_key_cut = key.starts_with(b"\"")
        && inside_quotes(key).is_none()
        && value.windows(2).any(|pair| pair == [b'"', separator]);
    holds(key, b"\",") || holds(value, &[b'"', separator]) || is_key_cut
}
