//! How much of each column is kept while a row is read, so that the others can be of any length.

use anyhow::{Result, ensure};

use super::{format::Picks, title};

/// Enough of a column to tell its name, and for the warnings and hints.
const HEAD: usize = 1024;

#[derive(Clone, Copy)]
pub enum Wanted {
    All,
    /// The row is the header.
    Names,
    Columns(Picks),
}

impl Wanted {
    /// Cuts the field that `row` has from `start` on, unless it is wanted whole, and gives its new
    /// end. It can be cut again as it grows. A field that was empty, blank or neither stays so.
    #[inline]
    pub fn shorten(self, column: usize, row: &mut [u8], start: usize) -> usize {
        let head = match self {
            Self::All => return row.len(),
            Self::Columns(picks) if picks.includes(column) => return row.len(),
            Self::Columns(_) if column >= title::COLUMNS => 1,
            Self::Columns(_) | Self::Names => HEAD,
        };
        let Some(tail @ [_, ..]) = row.get_mut(start + head..) else { return row.len() };
        tail[0] = *tail.trim_ascii_start().first().unwrap_or(&tail[0]);
        start + head + 1
    }

    /// Refuses a row of which `kept` bytes are too many for a record of `limit`.
    #[inline]
    pub fn check(self, kept: usize, limit: usize, is_in_quotes: bool) -> Result<()> {
        let heads = if matches!(self, Self::All) { 0 } else { title::COLUMNS * (HEAD + 1) };
        ensure!(
            kept <= limit + heads,
            "the row exceeds the record limit of {limit} bytes; {}raise the memory budget (-S)",
            if is_in_quotes { "close its quote, or " } else { "" }
        );
        Ok(())
    }
}
