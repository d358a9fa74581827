//! A `-k` definition, and the part of a line that it picks.

use std::{ops::Range, str::FromStr};

use super::comparison::{Comparison, leading_blanks};

#[derive(Clone, Copy, Default)]
struct Position {
    /// Counted from zero.
    field: usize,
    /// The bytes to go on from the field's start. In an end position, zero is the field's end.
    offset: usize,
    skips_blanks: bool,
}

/// The default is the whole line.
#[derive(Clone, Copy, Default)]
pub struct KeySpec {
    start: Position,
    end: Option<Position>,
    pub comparison: Comparison,
}

impl FromStr for KeySpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut letters = String::new();
        let (start, end) =
            text.split_once(',').map_or((text, None), |(start, end)| (start, Some(end)));
        let mut start = parse_position(start, 1, &mut letters)?;
        start.offset = start.offset.checked_sub(1).ok_or("characters are counted from 1")?;
        let end = end.map(|end| parse_position(end, 0, &mut letters)).transpose()?;
        Ok(Self { start, end, comparison: Comparison::of(&letters)? })
    }
}

fn parse_position(
    text: &str,
    default_offset: usize,
    letters: &mut String,
) -> Result<Position, String> {
    let (numbers, options) =
        text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
    let number = |digits: &str| match !digits.is_empty()
        && digits.bytes().all(|byte| byte.is_ascii_digit())
    {
        true => Ok(digits.parse().unwrap_or(usize::MAX)),
        false => Err("expected FIELD[.CHAR][OPTS][,FIELD[.CHAR][OPTS]]"),
    };
    let (field, offset) = match numbers.split_once('.') {
        Some((field, offset)) => (number(field)?, number(offset)?),
        None => (number(numbers)?, default_offset),
    };
    let field = field.checked_sub(1).ok_or("fields are counted from 1")?;
    letters.extend(options.chars().filter(|&letter| letter != 'b'));
    Ok(Position { field, offset, skips_blanks: options.contains('b') })
}

/// Where the field that starts at `start` ends. Without a separator it takes the blanks before it.
#[inline]
fn field_end(line: &[u8], start: usize, separator: Option<u8>) -> usize {
    let found = match separator {
        Some(separator) => memchr::memchr(separator, &line[start..]).map(|at| start + at),
        None => {
            let start = start + leading_blanks(&line[start..]);
            memchr::memchr3(b' ', b'\t', b'\n', &line[start..]).map(|at| start + at)
        }
    };
    found.unwrap_or(line.len())
}

/// Where the field starts that is `count` on from the one at `start`.
#[inline]
fn skip_fields(line: &[u8], mut start: usize, count: usize, separator: Option<u8>) -> usize {
    for _ in 0..count {
        if start == line.len() {
            break;
        }
        start =
            line.len().min(field_end(line, start, separator) + usize::from(separator.is_some()));
    }
    start
}

impl Position {
    #[inline]
    fn within(self, line: &[u8], field_start: usize) -> usize {
        let blanks = if self.skips_blanks { leading_blanks(&line[field_start..]) } else { 0 };
        line.len().min((field_start + blanks).saturating_add(self.offset))
    }
}

impl KeySpec {
    /// A key with none of its own takes the global ones.
    pub fn has_options(&self) -> bool {
        let skips_blanks = self.start.skips_blanks || self.end.is_some_and(|end| end.skips_blanks);
        skips_blanks || self.comparison != Comparison::default()
    }

    pub fn with_options(self, comparison: Comparison, skips_blanks: bool) -> Self {
        let set = |position| Position { skips_blanks, ..position };
        Self { start: set(self.start), end: self.end.map(set), comparison }
    }

    /// The key's place in the line. Its start depends on no byte after the one that it is at.
    #[inline]
    pub fn pick(&self, line: &[u8], separator: Option<u8>) -> Range<usize> {
        let first_field = skip_fields(line, 0, self.start.field, separator);
        let end = self.end.map_or(line.len(), |end| {
            let last_field = match end.field.checked_sub(self.start.field) {
                Some(further) => skip_fields(line, first_field, further, separator),
                None => skip_fields(line, 0, end.field, separator),
            };
            if end.offset == 0 {
                field_end(line, last_field, separator)
            } else {
                end.within(line, last_field)
            }
        });
        self.start.within(line, first_field).min(end)..end
    }
}
