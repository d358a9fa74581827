//! Taking a key and a value from each row of a table.

use anyhow::{Result, bail, ensure};

use super::{
    csv::Field,
    doubts::{Doubt, Doubts},
    format::{Picks, RowFormat},
    hints::ShortRow,
    row::Row,
    title::Top,
    wanted::Wanted,
};

pub struct Table<'a> {
    format: &'a RowFormat<'a>,
    /// Absent until the first row, which may be the header.
    picks: Option<Picks>,
    /// The fields of the first row that had enough.
    width: Option<usize>,
    top: Top,
    doubts: Doubts<'a>,
}

impl<'a> Table<'a> {
    pub fn new(file: &str, format: &'a RowFormat) -> Self {
        Self {
            format,
            picks: None,
            width: None,
            top: Top::default(),
            doubts: Doubts::new(file, Some(format)),
        }
    }

    /// What is needed of the next row.
    #[inline]
    pub fn wanted(&self) -> Wanted {
        match self.picks {
            None if self.format.has_header => Wanted::Names,
            // The value runs to the end of the line.
            _ if !self.format.is_csv && !self.format.chooses_columns() => Wanted::All,
            Some(picks) => Wanted::Columns(picks),
            None => self.format.picks(None).map_or(Wanted::All, Wanted::Columns),
        }
    }

    /// The key and value of a row, unless it is empty or the header.
    #[inline]
    pub fn entry<'r>(&mut self, line: u64, row: Row<'r>) -> Result<Option<(&'r [u8], &'r [u8])>> {
        if self.is_filler(row) {
            return Ok(None);
        }
        let Some(picks) = self.picks else { return self.first_entry(line, row) };
        let (mut key, mut value) = match self.format.chooses_columns() {
            true => self.pick(line, row, picks)?,
            false => self.split(row)?,
        };
        if !self.top.is_complete() {
            self.add_to_top(line, row, picks);
        }
        if self.format.trims {
            (key, value) = (key.trimmed(), value.trimmed());
        }
        self.doubts.check_entry(line, row, key, value);
        Ok(Some((key.bytes, value.bytes)))
    }

    #[cold]
    fn first_entry<'r>(&mut self, line: u64, row: Row<'r>) -> Result<Option<(&'r [u8], &'r [u8])>> {
        let picks = *self.picks.insert(self.format.picks(self.format.has_header.then_some(row))?);
        if self.format.has_header {
            self.add_to_top(line, row, picks);
            let takes_the_rest =
                picks.value.is_some() && !self.format.is_csv && !self.format.chooses_columns();
            if takes_the_rest && row.filled().any(|column| column > 1) {
                let message = "there are more than two columns, and the value is all but the \
                               first; to take one, add `--value 2`";
                self.doubts.raise(Doubt::MoreColumns, line, message);
            }
            return Ok(None);
        }
        self.entry(line, row)
    }

    fn add_to_top(&mut self, line: u64, row: Row, picks: Picks) {
        self.width = self.width.or(Some(row.fields().count()).filter(|&len| len >= picks.width()));
        self.top.add(line, row);
        if self.top.is_complete() {
            self.check_title();
        }
    }

    fn check_title(&mut self) {
        let has_header = self.format.has_header;
        if let Some(line) = self.top.late_header(has_header).filter(|_| !self.format.is_hex) {
            let options =
                format!("--skip {}{}", line - 1, if has_header { "" } else { " --header" });
            let message = format!(
                "this looks like the header, below a title, but is loaded as a row; add `{options}`"
            );
            self.doubts.raise(Doubt::Title, line, message);
        }
    }

    pub fn finish(mut self) {
        self.check_title();
        self.doubts.conclude();
    }

    /// Whether it is one of the empty rows that spreadsheets and editors leave.
    #[inline]
    fn is_filler(&self, row: Row) -> bool {
        let RowFormat { is_keys_only, is_hex, has_header, .. } = *self.format;
        match row {
            Row::Plain { line, separator } => {
                let is_empty =
                    |&byte: &u8| byte == b' ' && !is_keys_only || byte == separator && !is_hex;
                let has_key = || memchr::memchr(separator, line).is_some_and(|at| at > 0);
                line.iter().all(is_empty) && !has_key()
            }
            Row::Csv(csv) if csv.len() == 1 && !is_keys_only => row.filled().next().is_none(),
            Row::Csv(csv) => {
                let quotes_count = is_hex || has_header && self.picks.is_none();
                csv.is_blank() && !(quotes_count && csv.fields().any(|field| field.is_quoted))
            }
        }
    }

    /// Where no columns are chosen, the row is a key and a value and no more.
    #[inline]
    fn split<'r>(&self, row: Row<'r>) -> Result<(Field<'r>, Field<'r>)> {
        if self.format.is_keys_only {
            let mut fields = row.fields();
            let key = fields.next().unwrap_or_default();
            ensure!(
                fields.all(|field| field.bytes.is_empty()),
                "more than one field, but --keys-only takes one; to choose it, add `{}`",
                row.suggest_columns(true)
            );
            return Ok((key, Field::default()));
        }
        match row {
            Row::Plain { line, separator } => {
                let at = memchr::memchr(separator, line).ok_or_else(|| self.too_short(row, 2))?;
                let (key, value) = (Field::plain(&line[..at]), Field::plain(&line[at + 1..]));
                refuse_quotes(row, [key, value].into_iter()).map(|()| (key, value))
            }
            Row::Csv(csv) if csv.unpadded_len() > 2 => bail!(
                "{} fields, not a key and a value; quote a field that holds the separator, or \
                 choose two, as in `{}`",
                row.filled().last().map_or(csv.len(), |last| last + 1),
                row.suggest_columns(false)
            ),
            Row::Csv(csv) => csv.field(0).zip(csv.field(1)).ok_or_else(|| self.too_short(row, 2)),
        }
    }

    fn pick<'r>(
        &mut self,
        line: u64,
        row: Row<'r>,
        picks: Picks,
    ) -> Result<(Field<'r>, Field<'r>)> {
        refuse_quotes(row, row.fields())?;
        let (mut key, mut value, mut count, mut used) = (Field::default(), Field::default(), 0, 0);
        for field in row.fields() {
            key = if count == picks.key { field } else { key };
            value = if Some(count) == picks.value { field } else { value };
            count += 1;
            used = if field.bytes.is_empty() { used } else { count };
        }
        if count < picks.width() {
            return Err(self.too_short(row, picks.width()));
        }
        if let Some(width) = self.width.filter(|&width| used > width) {
            let message = format_args!(
                "{used} fields, where the first row has {width}, so the columns may have shifted; \
                 quote a field that holds the separator"
            );
            self.doubts.raise(Doubt::Width, line, message);
        }
        Ok((key, value))
    }

    #[cold]
    fn too_short(&self, row: Row, needed: usize) -> anyhow::Error {
        let text = match row {
            Row::Plain { line, .. } => line.to_vec(),
            Row::Csv(csv) => csv.field(0).unwrap_or_default().bytes.to_vec(),
        };
        let (fields, is_first) = (row.fields().count(), self.width.is_none());
        anyhow::Error::msg(ShortRow { text, fields, needed, is_first })
    }
}

/// Text that is parted by commas or semicolons and has quotes is CSV, and would be misread.
#[inline]
fn refuse_quotes<'r>(row: Row, mut fields: impl Iterator<Item = Field<'r>>) -> Result<()> {
    let is_misread = matches!(row, Row::Plain { separator: b',' | b';', .. })
        && fields.any(|field| field.bytes.starts_with(b"\""));
    ensure!(!is_misread, "a field starts with a quote; to read quoted fields, add `--csv`");
    Ok(())
}
