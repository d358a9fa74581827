//! Keys and values as text, CSV or hexadecimal. Text is printed only if it would read back the same.

use std::{borrow::Cow, ffi::OsStr};

use anyhow::{Context, Result, anyhow, ensure};

use crate::{input::Text, output::Output};

#[derive(Clone, Copy)]
pub struct Notation {
    is_hex: bool,
    /// Absent where the command has no `--csv`.
    is_csv: Option<bool>,
    /// Whether a program reads the keys, and the values, as `String`.
    must_be_utf8: [bool; 2],
}

impl Notation {
    pub fn new(types: [&str; 2], is_hex: bool) -> Result<Self> {
        let is_text = types.iter().all(|name| ["bytes", "string", "()"].contains(name));
        let [key, value] = types;
        ensure!(
            is_hex || is_text,
            "the store holds <{key}, {value}>, which is not text; use --hex"
        );
        Ok(Self { is_hex, is_csv: None, must_be_utf8: types.map(|name| name == "string") })
    }

    pub fn for_scan(self, is_csv: bool) -> Self {
        Self { is_csv: Some(is_csv), ..self }
    }

    /// The longest line that a record within `record_limit` can take.
    pub fn line_limit(self, record_limit: usize) -> usize {
        (record_limit << u8::from(self.is_hex)) + 16
    }

    #[inline]
    pub fn key(self, text: &[u8]) -> Result<Cow<'_, [u8]>> {
        self.parse(text, self.must_be_utf8[0])
    }

    #[inline]
    pub fn value(self, text: &[u8]) -> Result<Cow<'_, [u8]>> {
        self.parse(text, self.must_be_utf8[1])
    }

    pub fn argument(self, text: &OsStr) -> Result<Vec<u8>> {
        self.key(text.as_encoded_bytes())
            .map(Cow::into_owned)
            .with_context(|| format!("the key {}", text.display()))
    }

    #[inline]
    fn parse(self, text: &[u8], must_be_utf8: bool) -> Result<Cow<'_, [u8]>> {
        let bytes = match self.is_hex {
            true => {
                Cow::Owned(hex::decode(text).map_err(|error| anyhow!("not hexadecimal: {error}"))?)
            }
            false => Cow::Borrowed(text),
        };
        ensure!(
            !must_be_utf8 || str::from_utf8(&bytes).is_ok(),
            "this store holds strings, and this is not UTF-8"
        );
        Ok(bytes)
    }

    /// Prints `K<TAB>V`, or `K` alone.
    #[inline]
    pub fn print(self, output: &mut Output, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        if let (Some(true), Some(value)) = (self.is_csv, value) {
            return self.print_csv(output, key, value);
        }
        if !self.is_hex && !reads_back(key, value) {
            return self.refuse(output, key, value.unwrap_or_default());
        }
        self.put(output, key);
        if let Some(value) = value {
            output.buffer.push(b'\t');
            self.put(output, value);
        }
        output.end_line(b'\n')
    }

    fn print_csv(self, output: &mut Output, key: &[u8], value: &[u8]) -> Result<()> {
        if !self.is_hex && !reads_back_from_csv(key, value) {
            return self.refuse(output, key, value);
        }
        for (field, is_key) in [(key, true), (value, false)] {
            if !is_key {
                output.buffer.push(b',');
            }
            let is_misread = |key: &[u8]| !Text::can_start_with(key) || key.starts_with(b"sep=");
            if is_key && key.is_empty()
                || !self.is_hex && (needs_quotes(field) || is_key && is_misread(key))
            {
                put_quoted(&mut output.buffer, field);
            } else {
                self.put(output, field);
            }
        }
        output.end_line(b'\n')
    }

    #[cold]
    fn refuse(self, output: &mut Output, key: &[u8], value: &[u8]) -> Result<()> {
        // The lines before it are right, so they are not held back.
        output.flush()?;
        let (form, remedy) = match self.is_csv {
            Some(true) => ("CSV", "--hex"),
            Some(false) if reads_back_from_csv(key, value) => ("a line of text", "--hex or --csv"),
            _ => ("a line of text", "--hex"),
        };
        let key = key[..key.len().min(40)].escape_ascii();
        Err(anyhow!("the entry \"{key}\" cannot be shown as {form}; use {remedy}"))
    }

    #[inline]
    fn put(self, output: &mut Output, bytes: &[u8]) {
        match self.is_hex {
            true => output.buffer.extend_from_slice(hex::encode(bytes).as_bytes()),
            false => output.buffer.extend_from_slice(bytes),
        }
    }
}

#[inline]
fn reads_back(key: &[u8], value: Option<&[u8]>) -> bool {
    let looks_like_an_empty_row =
        key.is_empty() && value.is_some_and(|value| value.iter().all(|byte| b" \t".contains(byte)));
    Text::can_carry(key)
        && Text::can_start_with(key)
        && !key.contains(&b'\t')
        && value.is_none_or(Text::can_carry)
        && !looks_like_an_empty_row
}

fn reads_back_from_csv(key: &[u8], value: &[u8]) -> bool {
    Text::can_carry_quoted(key) && Text::can_carry_quoted(value) && key.len() + value.len() > 0
}

/// Every separator that `load` might detect is quoted, not only the comma.
fn needs_quotes(field: &[u8]) -> bool {
    field.trim_ascii().len() < field.len() || field.iter().any(|byte| b",;\t\"\r\n".contains(byte))
}

fn put_quoted(out: &mut Vec<u8>, field: &[u8]) {
    out.push(b'"');
    for piece in field.split_inclusive(|&byte| byte == b'"') {
        out.extend_from_slice(piece);
        out.extend(piece.last().filter(|&&last| last == b'"'));
    }
    out.push(b'"');
}
