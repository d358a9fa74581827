//! The messages that a cursor has read and a merge has yet to take.

use std::{mem, ops::Range};

use super::{BlockReader, block::count_below};
use crate::{base::wire::Reader, dict::message::Format, keys::order::compare};

/// Messages in their plain form.
pub(super) struct Loaded {
    pub format: Format,
    pub keeps_searches: bool,
    pub bytes: Vec<u8>,
    /// Where each starts. One more start ends them.
    pub starts: Vec<u32>,
    /// Those not yet taken.
    pub rest: Range<usize>,
    /// Under prefix coding, the key that was read last.
    pub coded_key: Option<Vec<u8>>,
}

impl Loaded {
    #[inline(always)]
    pub fn key_at(&self, start: u32) -> &[u8] {
        self.format.layout.key.read(&mut Reader(&self.bytes[start as usize..])).unwrap_or_default()
    }

    /// Where, among the messages not yet taken, `is_before` stops holding.
    #[inline(always)]
    pub fn partition(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        self.rest.start
            + self.starts[self.rest.clone()].partition_point(|&start| is_before(self.key_at(start)))
    }

    /// As `partition`, where that is likely to be near the start. It leaves the far ones unread.
    #[inline(always)]
    pub fn partition_near(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        let (starts, mut end) = (&self.starts[self.rest.clone()], 8);
        let is_before = |&start: &u32| is_before(self.key_at(start));
        let mut known = 0;
        while starts.get(end).is_some_and(is_before) {
            (known, end) = (end + 1, 2 * end);
        }
        self.rest.start + known + starts[known..end.min(starts.len())].partition_point(is_before)
    }

    /// Keeps only the messages that are not taken yet, without the start that ends them.
    pub fn drop_taken(&mut self) {
        let Range { start, end } = self.rest;
        let [first, last] = [start, end].map(|at| self.starts.get(at).copied().unwrap_or(0));
        self.bytes.truncate(last as usize);
        self.bytes.drain(..first as usize);
        self.starts.truncate(end);
        self.starts.drain(..start);
        self.starts.iter_mut().for_each(|start| *start -= first);
    }

    /// Loads the messages of `block` from `lower` on, until `limit` bytes are loaded. Returns how
    /// far it has come, or `None` if the block does not parse.
    pub fn append(&mut self, block: &[u8], lower: &[u8], limit: usize) -> Option<usize> {
        if let (Some(width), Some(key_len)) = (self.format.width(), self.format.layout.key.0) {
            let is_seeking = self.bytes.is_empty() && !lower.is_empty();
            let skipped = if is_seeking { count_below(block, width, key_len, lower) } else { 0 };
            let count = (block.len() / width - skipped).min(limit.div_ceil(width));
            let start = self.bytes.len();
            self.starts.extend((0..count).map(|index| (start + index * width) as u32));
            self.bytes.extend_from_slice(&block[skipped * width..][..count * width]);
            return block.len().is_multiple_of(width).then_some((skipped + count) * width);
        }
        let (format, is_coded) = (self.format, self.coded_key.is_some());
        let mut reader = BlockReader { rest: Reader(block), format, key: self.coded_key.as_mut() };
        // Plain messages are copied in stretches, which only a skipped one interrupts.
        let (mut stretch, mut is_seeking) = (0..0, !lower.is_empty());
        while !reader.rest.0.is_empty() && self.bytes.len() + stretch.len() < limit {
            let (message, body) = reader.read()?;
            is_seeking = is_seeking && compare(message.key, lower).is_lt();
            let is_wanted = !is_seeking && (self.keeps_searches || !message.action.is_search());
            if is_wanted {
                self.starts.push((self.bytes.len() + stretch.len()) as u32);
            }
            if is_wanted && is_coded {
                format.layout.key.put(&mut self.bytes, message.key);
                self.bytes.extend_from_slice(body);
            }
            let end = block.len() - reader.rest.0.len();
            if is_wanted && !is_coded {
                stretch.end = end;
            } else if !stretch.is_empty() {
                self.bytes.extend_from_slice(&block[mem::replace(&mut stretch, end..end)]);
            } else {
                stretch = end..end;
            }
        }
        self.bytes.extend_from_slice(&block[stretch.clone()]);
        Some(stretch.end)
    }
}
