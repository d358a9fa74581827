//! Finding the separator of a CSV file, by reading its first lines under each that it might be.

use anyhow::{Result, bail};

use super::{
    csv::Csv,
    format::RowFormat,
    row::Row,
    text::{Ending, Text},
    wanted::Wanted,
};

/// Of equals the last is taken.
const SEPARATORS: [u8; 3] = *b"\t;,";
const LOOKAHEAD: usize = 64 << 10;
const MAX_LINES: usize = 1000;

pub fn detect(text: &mut Text, format: &RowFormat) -> Result<u8> {
    let head = text.peek(LOOKAHEAD)?;
    let mut lines: Vec<&[u8]> = Text::lines_of(head).take(MAX_LINES).collect();
    let is_cut = head.len() >= LOOKAHEAD || lines.len() == MAX_LINES;
    let is_row_cut = is_cut && lines.len() == 1;
    lines.truncate(lines.len() - usize::from(is_cut && lines.len() > 1));
    let mut readings =
        Vec::from(SEPARATORS.map(|separator| Reading::of(&lines, separator, format)));
    // The chosen columns of a long first row may be still to come.
    for reading in readings.iter_mut().filter(|_| is_row_cut) {
        reading.needed = reading.needed.map(|needed| needed.min(2));
    }
    // What one separator finds within quotes is no evidence for another.
    if readings.iter().any(|reading| reading.explains_all_quotes(is_cut, format)) {
        readings.retain(|reading| !reading.has_stray_quotes);
    }
    readings.sort_by_key(|reading| (reading.fit(format), reading.widest_misfit()));
    let Some((best, others)) = readings.split_last() else { return Ok(b',') };
    // Three columns parted by semicolons, with a decimal comma, look like two parted by commas.
    let is_rival = |other: &&Reading| {
        other.fit(format) == best.fit(format) || other.is_wide_table() && !format.chooses_columns()
    };
    if let Some(rival) = others.iter().rfind(is_rival).filter(|_| best.fit(format).1 > 0) {
        let [one, other] = [best, rival].map(|reading| name(reading.separator));
        let [first, second] = [best, rival].map(|reading| reading.options(format));
        bail!("both {one} and {other} could be the separator; add `{first}` or `{second}`");
    }
    Ok(best.separator)
}

/// As it is typed in a shell.
pub fn name(separator: u8) -> String {
    if separator == b'\'' { "\"'\"".into() } else { format!("'{}'", separator.escape_ascii()) }
}

/// How some lines look under one separator.
#[derive(Default)]
pub struct Reading {
    pub separator: u8,
    rows: Vec<Width>,
    /// The fields so far of a row whose quote the lines do not close.
    unfinished: Option<usize>,
    /// The fields that the chosen columns need, if they are there to be found.
    needed: Option<usize>,
    /// What to choose, if a row has more than two fields.
    columns: Option<String>,
    is_malformed: bool,
    has_quoted_fields: bool,
    /// Whether a field has a quote in it but is not in quotes.
    has_stray_quotes: bool,
}

#[derive(Clone, Copy)]
struct Width {
    all: usize,
    unpadded: usize,
}

impl Reading {
    pub fn of(lines: &[&[u8]], separator: u8, format: &RowFormat) -> Self {
        let mut csv = Csv::new(separator, format.trims, usize::MAX);
        let mut reading = Self { separator, ..Self::default() };
        for line in lines {
            match csv.feed(line, Ending::LineFeed, Wanted::All) {
                Ok(true) if !csv.is_blank() => reading.add(&csv, format),
                Ok(_) => {}
                Err(_) => {
                    reading.is_malformed = true;
                    break;
                }
            }
        }
        reading.unfinished = csv.is_in_quotes().then(|| csv.len() + 1);
        reading
    }

    fn add(&mut self, csv: &Csv, format: &RowFormat) {
        if self.rows.is_empty() {
            let picks = format.picks(format.has_header.then_some(Row::Csv(csv)));
            self.needed = picks.ok().map(|picks| picks.width());
        }
        if csv.unpadded_len() > 2 {
            self.columns.get_or_insert_with(|| Row::Csv(csv).suggest_columns(format.is_keys_only));
        }
        self.rows.push(Width { all: csv.len(), unpadded: csv.unpadded_len() });
        for field in csv.fields() {
            self.has_quoted_fields |= field.is_quoted;
            self.has_stray_quotes |= !field.is_quoted && field.bytes.contains(&b'"');
        }
    }

    /// Whether the lines are an even table, and every quote in them is where CSV puts one.
    fn explains_all_quotes(&self, is_cut: bool, format: &RowFormat) -> bool {
        let Some(width) = self.rows.first().map(|row| row.all).or(self.unfinished) else {
            return false;
        };
        let is_even = self.rows.iter().all(|row| row.all == width && width > 1)
            || self.rows.iter().all(|row| row.unpadded == 2);
        // One row of many fields may as well be a key and a list.
        let is_telling = width == 2 || self.rows.len() > 1 || format.chooses_columns();
        let has_quotes = if self.unfinished.is_some() { is_cut } else { self.has_quoted_fields };
        is_even && is_telling && has_quotes && !self.is_malformed && !self.has_stray_quotes
    }

    /// Whether the named columns are there, and how many rows would load. The greater is likelier.
    fn fit(&self, format: &RowFormat) -> (bool, usize) {
        let fits = |row: &&Width| match format.chooses_columns() {
            true => row.all >= self.needed.unwrap_or(0).max(2),
            false => row.unpadded == 2,
        };
        (format.chooses_columns() && self.needed.is_some(), self.rows.iter().filter(fits).count())
    }

    fn widest_misfit(&self) -> usize {
        let misfits = self.rows.iter().map(|row| row.unpadded).filter(|&width| width != 2);
        misfits.chain(self.unfinished).max().unwrap_or(0)
    }

    fn is_wide_table(&self) -> bool {
        let is_like_first = |row: &Width| row.unpadded > 2 && row.unpadded == self.rows[0].unpadded;
        self.rows.len() > 1 && self.rows.iter().all(is_like_first)
    }

    /// The rows that the separator parts at all, and the most fields in one.
    pub fn presence(&self) -> (usize, usize) {
        let widths = self.rows.iter().map(|row| row.all);
        (widths.clone().filter(|&width| width > 1).count(), widths.max().unwrap_or(0))
    }

    /// The options under which the lines load as CSV with this separator.
    pub fn options(&self, format: &RowFormat) -> String {
        let columns = self.columns.as_ref().filter(|_| !format.chooses_columns());
        let columns = columns.map_or(String::new(), |columns| format!(" {columns}"));
        format!("-t {}{columns}", name(self.separator))
    }
}
