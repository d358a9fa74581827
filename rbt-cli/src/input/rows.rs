//! Rows of a key and a value, from separated text or CSV.

use anyhow::{Context, Result, bail, ensure};

use super::{
    Input, Text,
    csv::{Csv, detect_separator},
};

#[derive(Clone, Copy)]
pub struct RowFormat {
    pub separator: Option<u8>,
    pub is_csv: bool,
    pub has_header: bool,
    pub is_keys_only: bool,
    /// In hexadecimal, a lone separator is an empty key with an empty value, not an empty row.
    pub is_hex: bool,
    pub line_limit: usize,
}

/// Calls `take` with each key and value. An error names the file and the line.
pub fn read_rows(
    input: Input,
    format: RowFormat,
    mut take: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let name = input.name.clone();
    let mut text =
        Text::new(input, format.line_limit).with_context(|| format!("cannot read {name}"))?;
    let result = match format.is_csv || name.to_ascii_lowercase().ends_with(".csv") {
        true => read_csv(&mut text, format, &mut take),
        false => read_separated(&mut text, format, &mut take),
    };
    result.with_context(|| format!("{name}, line {}", text.lines.number.max(1)))
}

fn read_separated(
    text: &mut Text,
    format: RowFormat,
    take: &mut impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let (separator, mut has_header) = (format.separator.unwrap_or(b'\t'), format.has_header);
    while let Some(line) = text.next()? {
        let is_filler = |&byte: &u8| {
            byte == b' ' && !format.is_keys_only || byte == separator && !format.is_hex
        };
        let has_key = || {
            line.iter().take_while(|&&byte| byte != separator).count() > 0
                && line.contains(&separator)
        };
        if line.iter().all(is_filler) && !has_key() || std::mem::take(&mut has_header) {
            continue;
        }
        if format.is_keys_only {
            let mut fields = line.split(|&byte| byte == separator);
            let key = fields.next().unwrap_or_default();
            ensure!(
                fields.all(<[u8]>::is_empty),
                "more than one field, but --keys-only takes one; see -t and --hex"
            );
            take(key, &[])?;
            continue;
        }
        let Some(at) = memchr::memchr(separator, line) else {
            let name = if separator == b'\t' {
                "tab".into()
            } else {
                format!("{:?}", char::from(separator))
            };
            bail!("no {name} between key and value; see -t, --csv and --keys-only");
        };
        let (key, value) = (&line[..at], &line[at + 1..]);
        let is_quoted =
            b",;".contains(&separator) && (key.starts_with(b"\"") || value.starts_with(b"\""));
        ensure!(!is_quoted, "a field starts with a quote; to read quoted fields, add --csv");
        take(key, value)?;
    }
    Ok(())
}

fn read_csv(
    text: &mut Text,
    format: RowFormat,
    take: &mut impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    // Excel reads and writes a first line that names the separator.
    let first_line = text.lines.peek(10)?.split(|&byte| byte == b'\n').next().map(Text::trim);
    let declared = if let Some(&[b's', b'e', b'p', b'=', separator]) = first_line {
        Some(separator)
    } else {
        None
    };
    if declared.is_some() {
        text.next()?;
    }
    let separator = match format.separator.or(declared) {
        Some(separator) => separator,
        None if format.is_keys_only => b',',
        None => detect_separator(text)?,
    };
    let (mut csv, mut has_header) = (Csv::new(separator, format.line_limit), format.has_header);
    let mut row_start = 0;
    loop {
        if !csv.is_in_quotes() {
            row_start = text.lines.number + 1;
        }
        let Some(line) = text.next()? else { break };
        if !csv.feed(line)? || csv.is_blank() || std::mem::take(&mut has_header) {
            continue;
        }
        let mut fields = csv.fields();
        match (fields.len(), fields.next(), fields.next(), format.is_keys_only) {
            (2, Some(key), Some(value), false) => take(key, value)?,
            (..=2, Some(key), None | Some([]), true) => take(key, &[])?,
            (count, .., true) => bail!("{count} fields, but --keys-only takes one"),
            (1, ..) => bail!("one field, not a key and a value; see -t and --keys-only"),
            (count, ..) => bail!(
                "{count} fields, not a key and a value; quote a field that holds the separator"
            ),
        }
    }
    if csv.is_in_quotes() {
        text.lines.number = row_start;
        bail!("a quote is never closed");
    }
    Ok(())
}
