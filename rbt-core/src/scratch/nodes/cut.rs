//! A cut is a splitter of the queue's tree. Only its head need be in memory.
//!
//! Keys may share a prefix of an eighth of the budget, and a path through the tree has many
//! splitters. So the tail of a long one lies in the file, and is compared a piece at a time.

use std::{cmp::Ordering, iter, sync::Arc};

use crate::{
    Part, Result,
    base::wire::{Reader, put_varint},
    io::Span,
    keys::Splitter,
    keys::order::common_prefix,
    scratch::file::ScratchFile,
};

/// The file reads this much without allocating.
const LONGEST_PIECE: usize = 32 << 10;

#[derive(Clone)]
pub(crate) struct Cut {
    /// If there is a tail, no head in the tree is longer.
    pub(super) head: Splitter,
    tail: Option<Arc<[Span]>>,
    /// Whether a later cut in the tree has the same tail. Cuts leave from the left, so the last
    /// that has a tail frees it.
    is_repeated: bool,
}

/// How a cut compares with a key.
#[derive(Clone, Copy)]
struct Comparison {
    order: Ordering,
    common_prefix: usize,
}

/// Where a key lies among some cuts.
pub(crate) struct Rank {
    /// The number of cuts at or below it.
    pub index: usize,
    /// Whether the last of those is the key itself.
    pub is_equal: bool,
}

impl From<Splitter> for Cut {
    fn from(head: Splitter) -> Self {
        Self { head, tail: None, is_repeated: false }
    }
}

impl Cut {
    /// Writes what `key` has beyond `head_len` bytes. A failure shows later, as for any write.
    pub fn new(file: &mut ScratchFile, key: &[u8], head_len: usize) -> Self {
        let (head, tail) = key.split_at(head_len.min(key.len()));
        // A key that reaches the tail is as long as a piece, and so pays for reading one.
        let pieces = tail.chunks(head_len.min(LONGEST_PIECE).next_multiple_of(file.block_size));
        let write = |piece| {
            file.limit_flights();
            file.write(piece)
        };
        let tail = (!tail.is_empty()).then(|| pieces.map(write).collect());
        Self { head: head.into(), tail, is_repeated: false }
    }

    /// The same cut, to stand just before this one.
    pub fn repeat(&self) -> Self {
        Self { is_repeated: true, ..self.clone() }
    }

    /// Whether two cuts of one table are one key twice.
    pub fn is_same(&self, other: &Self) -> bool {
        Splitter::ptr_eq(&self.head, &other.head) && self.tail().first() == other.tail().first()
    }

    pub(super) fn tail(&self) -> &[Span] {
        self.tail.as_deref().unwrap_or_default()
    }

    /// The space that goes when this cut does.
    pub(super) fn own_spans(&self) -> &[Span] {
        if self.is_repeated { &[] } else { self.tail() }
    }

    pub fn discard(self, file: &mut ScratchFile) {
        self.own_spans().iter().for_each(|span| file.free(span.range()));
    }

    pub fn whole_len(&self) -> usize {
        self.head.len() + self.tail().iter().map(|span| span.len as usize).sum::<usize>()
    }

    pub fn read_whole(&self, file: &mut ScratchFile) -> Result<Splitter> {
        if self.tail.is_none() {
            return Ok(self.head.clone());
        }
        let mut whole: Splitter = iter::repeat_n(0, self.whole_len()).collect();
        let (head, mut rest) = Arc::make_mut(&mut whole).split_at_mut(self.head.len());
        head.copy_from_slice(&self.head);
        for &span in self.tail() {
            let piece;
            (piece, rest) = rest.split_at_mut(span.len as usize);
            piece.copy_from_slice(&file.read(span, Part::Table)?);
        }
        Ok(whole)
    }

    pub fn compare(&self, file: &mut ScratchFile, key: &[u8]) -> Result<Ordering> {
        Ok(self.compare_beyond(file, key, 0)?.order)
    }

    /// Reads no piece within the first `known` bytes, which the two are known to share.
    fn compare_beyond(
        &self,
        file: &mut ScratchFile,
        key: &[u8],
        known: usize,
    ) -> Result<Comparison> {
        let difference = |piece: &[u8], start: usize| {
            let same = common_prefix(piece, &key[start..]);
            let order = Some(piece.get(same)?).cmp(&key.get(start + same));
            Some(Comparison { order, common_prefix: start + same })
        };
        let mut end = self.head.len();
        if end > known
            && let Some(found) = difference(&self.head, 0)
        {
            return Ok(found);
        }
        for &span in self.tail() {
            let start = end;
            end += span.len as usize;
            if end > known
                && let Some(found) = difference(&file.read(span, Part::Table)?, start)
            {
                return Ok(found);
            }
        }
        Ok(Comparison { order: end.cmp(&key.len()), common_prefix: end })
    }

    /// Searches ascending `cuts`. Those with the key's head are tried last, first, and then by
    /// halves: what the key shares with both ends it shares with all, and that is not read again.
    pub fn rank(cuts: &[Self], file: &mut ScratchFile, key: &[u8]) -> Result<Rank> {
        let mut end = cuts.partition_point(|cut| *cut.head <= *key);
        let mut start = cuts[..end].partition_point(|cut| cut.head < cuts[end - 1].head);
        let (mut below, mut above): (Option<Comparison>, Option<Comparison>) = (None, None);
        while start < end {
            let (tried, known) = match (below, above) {
                (_, None) => (end - 1, 0),
                (None, _) => (start, 0),
                (Some(low), Some(high)) => {
                    (start.midpoint(end), low.common_prefix.min(high.common_prefix))
                }
            };
            let found = cuts[tried].compare_beyond(file, key, known)?;
            let is_repeat = |cut: &&Self| cut.is_same(&cuts[tried]);
            if found.order.is_gt() {
                end = tried - cuts[start..tried].iter().rev().take_while(is_repeat).count();
                above = Some(found);
            } else {
                start = tried + cuts[tried..end].iter().take_while(is_repeat).count();
                below = Some(found);
            }
        }
        Ok(Rank { index: start, is_equal: below.is_some_and(|found| found.order.is_eq()) })
    }

    pub(super) fn encode_tail(&self, out: &mut Vec<u8>) {
        out.push(self.is_repeated.into());
        put_varint(out, self.tail().len() as u64);
        self.tail().iter().for_each(|span| span.encode(out));
    }

    pub(super) fn decode_tail(head: Splitter, reader: &mut Reader) -> Option<Self> {
        let (is_repeated, tail) = (reader.byte()? != 0, reader.list(Span::decode)?);
        Some(Self { head, tail: (!tail.is_empty()).then(|| tail.into()), is_repeated })
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;
    use crate::{
        MemoryBackend,
        io::Device,
        sched::Workers,
        scratch::{file::FileSizes, nodes::Cuts},
    };

    #[test]
    fn ranks_as_a_binary_search_of_whole_keys_does() -> Result<()> {
        let mut rng = SmallRng::seed_from_u64(6);
        for round in 0..400 {
            let sizes = FileSizes { block_size: 64, page_size: 64, batch_size: 256 };
            let device = Device::new(Box::new(MemoryBackend::new()));
            let file = &mut ScratchFile::new(
                device,
                sizes,
                (crate::memory::Pool::new(0), Workers::new(1, Default::default())),
                false,
            );
            // Lengths and differences lie at and around the edges of pieces.
            let mut key = || {
                let mut place = || rng.random_range(0..5) * 64 + rng.random_range(0..3) + 63;
                let (mut key, changed) = (vec![1; place() - round % 2 * 63], place());
                key.get_mut(changed).into_iter().for_each(|byte| *byte = rng.random_range(0..3));
                key
            };
            let mut keys: Vec<_> = (0..round % 40).map(|_| key()).collect();
            keys.sort();
            let mut cuts = Vec::new();
            for repeats in keys.chunk_by(|a, b| a == b) {
                let cut = Cut::new(file, &repeats[0], 64);
                assert!(*cut.read_whole(file)? == *repeats[0]);
                cuts.extend(iter::repeat_n(cut.repeat(), repeats.len() - 1).chain([cut]));
            }
            let cuts = Cuts::new(cuts);
            for probe in (0..100).map(|_| key()) {
                let index = keys.partition_point(|key| *key <= probe);
                let is_tie = index >= 2 && keys[index - 2] == probe;
                assert_eq!(cuts.route(file, &probe, false)?, index);
                assert_eq!(cuts.route(file, &probe, true)?, index - usize::from(is_tie));
            }
            cuts.iter().for_each(|cut| cut.discard(file));
            assert_eq!(file.bytes_stored(), 0);
        }
        Ok(())
    }
}
