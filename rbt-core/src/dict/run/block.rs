//! The messages of a block. Under prefix coding, each key is the number of bytes that it shares
//! with the key before it in the block, and then the rest.

use std::cmp::Ordering;

use crate::{
    base::wire::{Reader, put_bytes, put_varint},
    dict::message::{Action, Format, Message},
    keys::order::{common_prefix, compare},
};

/// A block of fixed-width messages is first searched in so many parts.
const PARTS: usize = 8;

/// Appends `key`, which follows `last`, and makes it the last.
#[inline(always)]
pub(super) fn put_coded_key(out: &mut Vec<u8>, last: &mut Vec<u8>, shared: usize, key: &[u8]) {
    put_varint(out, shared as u64);
    put_bytes(out, &key[shared..]);
    last.truncate(shared);
    last.extend_from_slice(&key[shared..]);
}

/// Reads a block's messages in turn.
pub(crate) struct BlockReader<'a, 'k> {
    pub rest: Reader<'a>,
    pub format: Format,
    /// Under prefix coding, the key before. It is empty at the start of a block.
    pub key: Option<&'k mut Vec<u8>>,
}

impl<'a> BlockReader<'a, '_> {
    /// The next message, and the bytes of it that follow its key. `None` if it does not parse.
    #[inline(always)]
    pub fn read(&mut self) -> Option<(Message<'_>, &'a [u8])> {
        let key = match &mut self.key {
            Some(key) => {
                let shared = self.rest.varint_as().filter(|&shared| shared <= key.len())?;
                key.truncate(shared);
                key.extend_from_slice(self.rest.bytes()?);
                &key[..]
            }
            None => self.format.layout.key.read(&mut self.rest)?,
        };
        let before = self.rest.0;
        let action = self.format.read_action(&mut self.rest)?;
        Some((Message { key, action }, &before[..before.len() - self.rest.0.len()]))
    }
}

/// In a block of messages of one `width`, the number whose keys are below `key`.
#[inline]
pub(super) fn count_below(block: &[u8], width: usize, key_len: usize, key: &[u8]) -> usize {
    let (mut low, mut count) = (0, block.len() / width);
    let is_below = |at: usize| compare(&block[at * width..][..key_len], key).is_lt();
    // The block is seldom in the processor's cache. These reads, and then those of the part that
    // they choose, do not wait for one another.
    if let part @ 2.. = count / PARTS {
        let passed: usize = (1..PARTS).map(|end| usize::from(is_below(end * part - 1))).sum();
        low = passed * part;
        count = if passed + 1 == PARTS { count - low } else { part };
    }
    super::warm(&block[low * width..][..count * width]);
    while count > 1 {
        let half = count / 2;
        low += std::hint::select_unpredictable(is_below(low + half - 1), half, 0);
        count -= half;
    }
    low + usize::from(count == 1 && is_below(low))
}

/// The write of `key`. The outer `None` means that the block does not parse.
#[inline]
pub(super) fn find<'a>(
    mut block: &'a [u8],
    format: Format,
    is_prefix_coded: bool,
    key: &[u8],
) -> Option<Option<Action<'a>>> {
    match (format.width(), format.layout.key.0) {
        (Some(width), Some(len)) => block = &block[count_below(block, width, len, key) * width..],
        _ => super::warm(block),
    }
    let (mut reader, mut matched) = (Reader(block), 0);
    while !reader.0.is_empty() {
        let order = match is_prefix_coded {
            true => compare_coded(&mut reader, key, &mut matched)?,
            false => compare(format.layout.key.read(&mut reader)?, key),
        };
        match (order, format.read_action(&mut reader)?) {
            (Ordering::Greater, _) => break,
            (Ordering::Equal, action) if !action.is_search() => return Some(Some(action)),
            _ => {}
        }
    }
    Some(None)
}

/// Compares the next key with `wanted` without putting it together. The key before was at most
/// `wanted`, and had `matched` bytes in common with it.
#[inline(always)]
fn compare_coded(reader: &mut Reader, wanted: &[u8], matched: &mut usize) -> Option<Ordering> {
    let (shared, suffix): (usize, _) = (reader.varint_as()?, reader.bytes()?);
    if shared != *matched {
        return Some((*matched).cmp(&shared));
    }
    let more = common_prefix(suffix, &wanted[shared..]);
    *matched += more;
    Some(suffix.get(more).cmp(&wanted.get(*matched)))
}
