//! Reading a file as rows of a key and a value, from separated text or CSV.

use anyhow::{Context, Result, anyhow};

use super::{
    Input,
    csv::Csv,
    format::RowFormat,
    hints::Scene,
    plain::LongRow,
    row::Row,
    separator,
    table::Table,
    text::{Ending, Text},
};

/// A longer line is read in pieces, so that only its wanted columns have to fit in memory.
const PIECE: usize = 64 << 10;

/// Calls `take` with each key and value. An error names the file and the line.
pub fn read_rows(
    input: Input,
    mut format: RowFormat,
    mut take: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let name = input.name.clone();
    format.is_csv |= name.to_ascii_lowercase().ends_with(".csv");
    let text = Text::new(input, format.encoding, format.line_limit);
    let text = text.with_context(|| format!("cannot read {name}"))?;
    let mut text = text.in_pieces(PIECE.min(format.line_limit));
    let place = |line| format!("{name}, line {line}");

    let separator = read_preamble(&mut text, &format).with_context(|| place(text.number()))?;
    let mut table = Table::new(&name, &format);
    let take_row = |table: &mut Table, line, row: Row| {
        table.entry(line, row)?.map_or(Ok(()), |(key, value)| take(key, value))
    };
    let limit = format.line_limit;
    let result = match format.is_csv {
        true => read_csv(&mut text, Csv::new(separator, format.trims, limit), &mut table, take_row),
        false => read_plain(&mut text, separator, limit, &mut table, take_row).map(|()| None),
    };
    let scene = Scene { format: &format, separator, text: &text };
    match result.map_err(|error| scene.explain(error)).with_context(|| place(text.number()))? {
        Some(line) => Err(anyhow!("a quote is never closed").context(place(line))),
        None => {
            table.finish();
            Ok(())
        }
    }
}

/// Passes what comes before the table, and returns the separator.
fn read_preamble(text: &mut Text, format: &RowFormat) -> Result<u8> {
    let mut declared = None;
    for passed in 0.. {
        // Excel reads and writes a first line that names the separator.
        if format.is_csv
            && declared.is_none()
            && (passed == 0 || passed == format.skipped_lines)
            && let Some(&[b's', b'e', b'p', b'=', named]) = Text::lines_of(text.peek(10)?).next()
        {
            declared = Some(named);
        } else if passed >= format.skipped_lines {
            break;
        }
        if !text.skip_line()? {
            break;
        }
    }
    match format.separator.or(declared) {
        Some(separator) => Ok(separator),
        None if !format.is_csv => Ok(b'\t'),
        None if format.is_keys_only && !format.chooses_columns() => Ok(b','),
        None => separator::detect(text, format),
    }
}

fn read_plain(
    text: &mut Text,
    separator: u8,
    limit: usize,
    table: &mut Table,
    mut take_row: impl FnMut(&mut Table, u64, Row) -> Result<()>,
) -> Result<()> {
    let mut long = LongRow::default();
    while let Some(line) = text.next_row()? {
        let is_last = line.ending != Ending::NotYet;
        if is_last && long.bytes.is_empty() {
            take_row(table, line.number, Row::Plain { line: line.bytes, separator })?;
            continue;
        }
        long.feed(line.bytes, separator, table.wanted(), limit)?;
        if is_last {
            take_row(table, line.number, Row::Plain { line: &long.bytes, separator })?;
            long.clear();
        }
    }
    Ok(())
}

/// Returns the first line of a row that the file ends in the middle of.
fn read_csv(
    text: &mut Text,
    mut csv: Csv,
    table: &mut Table,
    mut take_row: impl FnMut(&mut Table, u64, Row) -> Result<()>,
) -> Result<Option<u64>> {
    let mut row_start = None;
    while let Some(line) = text.next_line()? {
        let (start, ending) = (*row_start.get_or_insert(line.number), line.ending);
        if csv.feed(line.bytes, ending, table.wanted())? {
            if text.end_row(ending)? {
                csv.turn_returns_into_line_feeds();
            }
            row_start = None;
            take_row(table, start, Row::Csv(&csv))?;
        }
    }
    Ok(row_start)
}
