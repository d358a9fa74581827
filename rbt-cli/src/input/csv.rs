//! CSV. `csv-core` does the parsing; it accepts anything, so misplaced quotes are caught here.

use anyhow::{Result, bail, ensure};
use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use super::Text;

const SEPARATORS: [u8; 3] = *b",;\t";
/// How much of a file is looked at to find its separator.
const LOOKAHEAD: usize = 64 << 10;

/// Assembles rows from lines, of which a quoted field can span several.
pub struct Csv {
    parser: Reader,
    limit: usize,
    /// The fields of the row so far, back to back, and where each ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// The raw length of the open field, and whether it began with a quote.
    open: Option<(usize, bool)>,
}

impl Csv {
    pub fn new(separator: u8, limit: usize) -> Self {
        let parser = ReaderBuilder::new().delimiter(separator).build();
        Self { parser, limit, bytes: Vec::new(), ends: Vec::new(), open: None }
    }

    pub fn is_in_quotes(&self) -> bool {
        self.open.is_some()
    }

    /// Takes a line. Returns whether it completes a row.
    pub fn feed(&mut self, line: &[u8]) -> Result<bool> {
        if !self.is_in_quotes() {
            self.bytes.clear();
            self.ends.clear();
            if line.is_empty() {
                return Ok(true);
            }
        }
        let mut written = self.bytes.len();
        ensure!(
            written + line.len() <= self.limit,
            "the row exceeds the record limit; close its quote, or raise -S"
        );
        self.bytes.resize(written + line.len() + 1, 0);
        let mut last_raw = None;
        for mut input in [line, b"\n"] {
            while let Some(&first) = input.first() {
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
        Ok(!self.is_in_quotes())
    }

    /// `quoted` is the raw length of a quoted field, and whether it ends in a quote.
    fn end_field(&mut self, end: usize, quoted: Option<(usize, bool)>) -> Result<()> {
        let field = &self.bytes[self.ends.last().copied().unwrap_or(0)..end];
        let proper_len = || field.len() + memchr::memchr_iter(b'"', field).count() + 2;
        let is_proper =
            quoted.is_none_or(|(raw_len, is_closed)| is_closed && raw_len == proper_len());
        ensure!(is_proper, "text follows a closing quote; inside quotes, write a quote as \"\"");
        // Spreadsheets pad rows with empty fields, of which there may be no end.
        if self.ends.len() < 2 || !field.is_empty() {
            ensure!(self.ends.len() < 1000, "the row has far too many fields");
            self.ends.push(end);
        }
        Ok(())
    }

    /// The fields of the row just completed, without empty ones after the second.
    pub fn fields(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let start = |index: usize| index.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.ends.iter().enumerate().map(move |(index, &end)| &self.bytes[start(index)..end])
    }

    pub fn is_blank(&self) -> bool {
        self.bytes.trim_ascii().is_empty()
    }
}

/// The separator under which the most rows at the start of `text` have two fields.
pub fn detect_separator(text: &mut Text) -> Result<u8> {
    let head = text.lines.peek(LOOKAHEAD)?;
    let lines: Vec<&[u8]> = head.split(|&byte| byte == b'\n').take(1000).map(Text::trim).collect();
    // The last line of a long file's head is cut short.
    let lines = &lines[..lines.len() - usize::from(head.len() >= LOOKAHEAD && lines.len() > 1)];
    let mut tries =
        SEPARATORS.map(|separator| (Shape::of(lines, separator), separator == b',', separator));
    tries.sort_unstable();
    let [others @ .., (best, _, separator)] = tries;
    // Three columns parted by semicolons, with a decimal comma, look like two parted by commas.
    let is_rival = |other: &Shape| other.pairs == best.pairs || other.is_table;
    if let Some((.., rival)) = others.iter().find(|(other, ..)| best.pairs > 0 && is_rival(other)) {
        let [one, other] = [separator, *rival].map(char::from);
        bail!("both {one:?} and {other:?} could be the separator; choose one with -t");
    }
    Ok(separator)
}

/// How some lines look under one separator. The greater shape is the likelier.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Shape {
    /// The rows of two fields.
    pairs: usize,
    /// The most fields in any other row.
    width: usize,
    /// Whether there are several rows, all with the same count of fields above two.
    is_table: bool,
}

impl Shape {
    fn of(lines: &[&[u8]], separator: u8) -> Self {
        let (mut csv, mut widths) = (Csv::new(separator, usize::MAX), Vec::new());
        for line in lines {
            match csv.feed(line) {
                Ok(true) if !csv.is_blank() => widths.push(csv.fields().len()),
                Ok(_) => {}
                Err(_) => break,
            }
        }
        let unfinished = csv.is_in_quotes().then(|| csv.fields().len() + 1);
        Self {
            pairs: widths.iter().filter(|&&width| width == 2).count(),
            width: widths
                .iter()
                .copied()
                .filter(|&width| width != 2)
                .chain(unfinished)
                .max()
                .unwrap_or(0),
            is_table: widths.len() > 1
                && widths.iter().all(|&width| width > 2 && width == widths[0]),
        }
    }
}
