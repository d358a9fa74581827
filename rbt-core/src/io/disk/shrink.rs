//! Giving space back: cutting the tail of the file, and punching its holes.

use std::ops::Range;

use super::{Disk, Space};
use crate::{Result, base::sync::lock};

/// Holes up to this size are not worth giving back.
const SLACK_BYTES: u64 = 2 << 20;

/// The blocks by which a file may be too long, so that it is not cut and grown at every commit.
fn spare(space: &Space) -> u64 {
    space.live_count() / 4 + 8
}

impl Disk {
    pub(super) fn discard(&self, blocks: Range<u64>) -> Result<()> {
        let bytes = self.bytes_of(blocks);
        if bytes.is_empty() {
            Ok(())
        } else {
            self.device.discard(bytes.start, bytes.end - bytes.start)
        }
    }

    /// Whether [`cut_tail`](Self::cut_tail) would gain much.
    pub fn has_long_tail(&self) -> bool {
        let (reserve, space) = (lock(&self.reserve), self.space());
        reserve.file > reserve.length(&space) + spare(&space)
    }

    /// Cuts the file back to its data and the reserve. `is_thorough` does so for any gain.
    /// No header may need what lies beyond.
    pub fn cut_tail(&self, is_thorough: bool) -> Result<()> {
        let mut reserve = lock(&self.reserve);
        let mut space = self.space();
        let length = reserve.length(&space);
        if reserve.file > length + if is_thorough { 0 } else { spare(&space) } {
            self.device.set_size(self.bytes_of(0..length).end)?;
            space.cut(length);
            (reserve.file, reserve.is_tight) = (length, false);
        }
        Ok(())
    }

    /// Gives holes back to the file system once they come near the data in size. Copy-on-write soon needs
    /// some again, so the first are spared.
    pub fn discard_holes(&self) -> Result<()> {
        let slack = SLACK_BYTES / self.block_size as u64;
        if self.is_tight() {
            return Ok(());
        }
        // The lock is held throughout, or a job could be lent a hole that is about to be punched.
        let mut space = self.space();
        let (end, discarded) = (space.end(), space.discarded_count());
        let has_many = |taken: u64| end.saturating_sub(taken + discarded) > taken / 4 * 3 + slack;
        if has_many(space.live_count()) && has_many(space.taken_count()) {
            let spared = space.live_count() / 2;
            space.discard_holes(spared).into_iter().try_for_each(|hole| self.discard(hole))?;
        }
        Ok(())
    }

    /// If the file is far longer than its data: the offset that the data would fit below.
    pub fn offset_to_evacuate(&self) -> Option<u64> {
        let (space, slack) = (self.space(), 2 * SLACK_BYTES / self.block_size as u64);
        let is_long = |taken: u64| space.end() > taken * 5 / 2 + slack;
        let taken = is_long(space.live_count()).then(|| space.taken_count())?;
        is_long(taken).then(|| self.bytes_of(0..taken * 3 / 2 + slack / 4).end)
    }
}
