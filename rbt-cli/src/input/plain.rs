//! Separated text without quoting: a row that comes in several pieces.

use anyhow::Result;

use super::wanted::Wanted;

#[derive(Default)]
pub struct LongRow {
    pub bytes: Vec<u8>,
    /// The last column so far, and where it starts.
    column: usize,
    start: usize,
}

impl LongRow {
    pub fn feed(
        &mut self,
        piece: &[u8],
        separator: u8,
        wanted: Wanted,
        limit: usize,
    ) -> Result<()> {
        for (index, part) in piece.split(|&byte| byte == separator).enumerate() {
            if index > 0 {
                self.bytes.push(separator);
                (self.column, self.start) = (self.column + 1, self.bytes.len());
            }
            self.bytes.extend_from_slice(part);
            let end = wanted.shorten(self.column, &mut self.bytes, self.start);
            self.bytes.truncate(end);
        }
        wanted.check(self.bytes.len(), limit, false)
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        (self.column, self.start) = (0, 0);
    }
}
