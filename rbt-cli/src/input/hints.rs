//! What to say of a row that does not fit. Options in backquotes can be added as they stand.

use super::{
    format::{NoSuchColumn, RowFormat},
    separator::{self, Reading},
    text::Text,
};

/// A title, or the details of an export, take no more lines than this.
const PREAMBLE: usize = 20;

/// A row with too few fields. Only the lines after it can tell why.
#[derive(Debug)]
pub struct ShortRow {
    pub text: Vec<u8>,
    pub fields: usize,
    pub needed: usize,
    /// Whether no row before it was long enough.
    pub is_first: bool,
}

impl std::fmt::Display for ShortRow {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.needed {
            2 => f.write_str("one field, not a key and a value"),
            needed => write!(f, "no column {needed}: the row ends with column {}", self.fields),
        }
    }
}

/// Where reading stopped.
pub struct Scene<'a> {
    pub format: &'a RowFormat<'a>,
    pub separator: u8,
    pub text: &'a Text<'a>,
}

impl Scene<'_> {
    /// Adds a remedy to the errors that need a look at the next lines.
    pub fn explain(&self, error: anyhow::Error) -> anyhow::Error {
        if let Some(row) = error.downcast_ref::<ShortRow>() {
            let cause = match (self.format.is_csv || row.needed > 2, self.separator) {
                (true, _) => row.to_string(),
                (_, b'\t') => "no tab between key and value".into(),
                (_, other) => format!("no {} between key and value", separator::name(other)),
            };
            return anyhow::anyhow!("{cause}; {}", self.mend_short(row));
        }
        match error.downcast_ref().and_then(|column| self.find_header(column)) {
            Some(remedy) => anyhow::anyhow!("{error}; {remedy}"),
            None => error,
        }
    }

    /// It does not wait for more input, so that the error comes at once.
    fn ahead(&self) -> Vec<&[u8]> {
        Text::lines_of(self.text.buffered()).take(PREAMBLE).collect()
    }

    fn skip_to(&self, index: usize) -> String {
        let skipped = self.text.number() + index as u64;
        format!("if the table starts at line {}, add `--skip {skipped}`", skipped + 1)
    }

    fn find_header(&self, column: &NoSuchColumn) -> Option<String> {
        let name = column.name.to_lowercase();
        let names_it = |line: &&[u8]| {
            let line = String::from_utf8_lossy(line).to_lowercase();
            let mut fields = line.split([',', ';', '\t', self.separator.into()]);
            fields.any(|field| field.trim_matches([' ', '"']) == name)
        };
        self.ahead().iter().position(names_it).map(|index| self.skip_to(index))
    }

    fn mend_short(&self, row: &ShortRow) -> String {
        let ahead = self.ahead();
        let is_blank = |line: &&[u8]| line.iter().all(|byte| [b' ', self.separator].contains(byte));
        let fits = |line: &&[u8]| {
            !is_blank(line) && memchr::memchr_iter(self.separator, line).count() + 1 >= row.needed
        };
        // The details of an export can have two fields too, but an empty line ends them.
        let gap = ahead.iter().position(is_blank).filter(|&gap| ahead[gap..].iter().any(fits));
        let is_early = row.is_first || gap.is_some() && self.text.number() < PREAMBLE as u64 / 4;
        match (gap.unwrap_or(0)..ahead.len()).find(|&index| fits(&ahead[index])) {
            Some(start) if is_early => self.skip_to(start),
            None if row.is_first || self.format.has_header && self.text.number() <= 2 => {
                self.read_otherwise(row, &ahead)
            }
            _ => "complete the row, or remove it".into(),
        }
    }

    /// For a file in which no row fits.
    fn read_otherwise(&self, row: &ShortRow, ahead: &[&[u8]]) -> String {
        let (format, lines) = (self.format, [&[&row.text[..]], ahead].concat());
        let likeliest = |separators: &[u8]| {
            let others = separators.iter().filter(|&&other| other != self.separator);
            let readings = others.map(|&other| Reading::of(&lines, other, format));
            let parts_rows = |reading: &Reading| reading.presence().1 >= row.needed;
            readings.filter(parts_rows).max_by_key(Reading::presence)
        };
        let csv = if format.is_csv { "" } else { "--csv " };
        let other = match likeliest(b"|\t;,").or_else(|| likeliest(b" :=")) {
            Some(reading) if format.is_csv || b";,".contains(&reading.separator) => {
                Some(format!("{csv}{}", reading.options(format)))
            }
            other => other.map(|reading| format!("-t {}", separator::name(reading.separator))),
        };
        match (other, format.chooses_columns()) {
            (Some(options), _) => format!("if that is not the separator, add `{options}`"),
            (None, true) => "choose among the columns that there are".into(),
            (None, false) => "if each row is just a key, add `--keys-only`".into(),
        }
    }
}
