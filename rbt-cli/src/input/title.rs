//! Noticing a title above the header, which makes the header pass for a row.

use super::row::Row;

/// Only the first rows are looked at.
const ROWS: usize = 12;
/// And only the first columns, each with a bit.
pub const COLUMNS: usize = 64;

#[derive(Default)]
pub struct Top(Vec<Sketch>);

/// What kind of fields a row has.
struct Sketch {
    line: u64,
    filled: usize,
    is_first_filled: bool,
    /// A bit for each of the first columns in which it has a number or a date, and a word.
    numbers: u64,
    words: u64,
}

impl Top {
    #[inline]
    pub fn is_complete(&self) -> bool {
        self.0.len() == ROWS
    }

    pub fn add(&mut self, line: u64, row: Row) {
        let columns = |is_kind: fn(&[u8]) -> bool| {
            let fields = row.fields().take(COLUMNS).enumerate();
            fields.map(|(at, field)| u64::from(is_kind(field.bytes.trim_ascii())) << at).sum()
        };
        let (filled, is_first_filled) = (row.filled().count(), row.filled().next() == Some(0));
        let (numbers, words) = (columns(is_number), columns(is_word));
        self.0.push(Sketch { line, filled, is_first_filled, numbers, words });
    }

    /// The line of what seems to be the real header, if rows come before it.
    pub fn late_header(&self, has_header: bool) -> Option<u64> {
        let (first, rest) = self.0.split_first()?;
        // An index column has no name, so a header may start with an empty field.
        let is_title = first.filled <= usize::from(first.is_first_filled);
        let by_contents = (0..rest.len()).find(|&at| rest[at].heads(&rest[at + 1..]));
        let by_shape = || {
            rest.iter()
                .position(|row| row.filled > 1)
                .filter(|&at| first.filled == 1 && rest[at].numbers == 0 && at + 1 < rest.len())
        };
        let index = match (has_header, is_title) {
            (true, true) => by_contents.or_else(by_shape),
            (true, false) => {
                by_contents.filter(|&at| at == 0 || rest[at].line > rest[at - 1].line + 1)
            }
            (false, true) => by_contents.filter(|&at| at == 0),
            (false, false) => None,
        };
        index.map(|index| rest[index].line)
    }
}

impl Sketch {
    /// Whether it has no numbers, and a word above a column that has nothing else.
    fn heads(&self, below: &[Sketch]) -> bool {
        let columns = below.iter().fold(self.words, |columns, row| columns & row.numbers);
        self.filled > 1 && self.numbers == 0 && below.len() > 1 && columns != 0
    }
}

fn is_number(field: &[u8]) -> bool {
    field.iter().any(u8::is_ascii_digit) && !field.iter().any(u8::is_ascii_alphabetic)
}

fn is_word(field: &[u8]) -> bool {
    let gaps = ["", "-", "?", "na", "n/a", "nan", "nil", "none", "null", "unknown"];
    !is_number(field) && !gaps.iter().any(|gap| field.eq_ignore_ascii_case(gap.as_bytes()))
}
