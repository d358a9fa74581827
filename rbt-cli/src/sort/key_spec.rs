//! A `-k` definition, and the part of a line that it picks.

use std::str::FromStr;

/// How a key's text is compared.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Comparison {
    pub is_numeric: bool,
    pub is_reverse: bool,
    pub folds_case: bool,
}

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
        let mut comparison = Comparison::default();
        let (start, end) =
            text.split_once(',').map_or((text, None), |(start, end)| (start, Some(end)));
        let mut start = parse_position(start, 1, &mut comparison)?;
        start.offset = start.offset.checked_sub(1).ok_or("characters are counted from 1")?;
        let end = end.map(|end| parse_position(end, 0, &mut comparison)).transpose()?;
        Ok(Self { start, end, comparison })
    }
}

fn parse_position(
    text: &str,
    default_offset: usize,
    comparison: &mut Comparison,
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
    let mut position = Position { field, offset, skips_blanks: false };
    for option in options.chars() {
        match option {
            'b' => position.skips_blanks = true,
            'f' => comparison.folds_case = true,
            'n' => comparison.is_numeric = true,
            'r' => comparison.is_reverse = true,
            _ => return Err(format!("the option `{option}` is not supported; b, f, n and r are")),
        }
    }
    Ok(position)
}

/// A newline can be inside a line only with `-z`.
#[inline]
fn is_blank(byte: &u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n')
}

#[inline]
pub fn leading_blanks(text: &[u8]) -> usize {
    text.iter().take_while(|byte| is_blank(byte)).count()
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
    /// A key with no options of its own takes the global ones.
    pub fn or_global(self, global: Comparison) -> Self {
        let skips_blanks = self.start.skips_blanks || self.end.is_some_and(|end| end.skips_blanks);
        let has_options = skips_blanks || self.comparison != Comparison::default();
        if has_options { self } else { Self { comparison: global, ..self } }
    }

    #[inline]
    pub fn pick<'a>(&self, line: &'a [u8], separator: Option<u8>) -> &'a [u8] {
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
        line.get(self.start.within(line, first_field)..end).unwrap_or_default()
    }
}
