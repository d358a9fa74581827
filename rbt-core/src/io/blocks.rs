//! A set of blocks, a bit each. Copies share the pages that they have in common, so a commit or a
//! snapshot can keep its own for next to nothing.

use std::{ops::Range, sync::Arc};

const PAGE_WORDS: usize = 256;

#[derive(Clone, Default)]
pub(crate) struct Blocks {
    pages: Vec<Option<Arc<[u64; PAGE_WORDS]>>>,
    count: u64,
}

impl Blocks {
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The bits of the 64 blocks from `64 * index` on.
    #[inline]
    pub fn word(&self, index: u64) -> u64 {
        match self.pages.get((index / PAGE_WORDS as u64) as usize) {
            Some(Some(page)) => page[index as usize % PAGE_WORDS],
            _ => 0,
        }
    }

    /// Returns false if any of the blocks was there already.
    pub fn insert(&mut self, blocks: Range<u64>) -> bool {
        self.assign(blocks, true)
    }

    pub fn insert_all(&mut self, other: &Self) {
        self.pages.resize(self.pages.len().max(other.pages.len()), None);
        for (own, new) in self.pages.iter_mut().zip(&other.pages) {
            let Some(new) = new else { continue };
            let own = own.get_or_insert_with(|| Arc::new([0; PAGE_WORDS]));
            for at in 0..PAGE_WORDS {
                if let added @ 1.. = new[at] & !own[at] {
                    Arc::make_mut(own)[at] |= added;
                    self.count += u64::from(added.count_ones());
                }
            }
        }
    }

    /// Returns false if any of the blocks was not there.
    pub fn remove(&mut self, blocks: Range<u64>) -> bool {
        self.assign(blocks, false)
    }

    fn assign(&mut self, blocks: Range<u64>, is_member: bool) -> bool {
        let pages = blocks.end.div_ceil(64 * PAGE_WORDS as u64) as usize;
        if self.pages.len() < pages {
            self.pages.resize(pages, None);
        }
        let (mut at, mut changed) = (blocks.start, 0);
        while at < blocks.end {
            let (index, count) = ((at / 64) as usize, (64 - at % 64).min(blocks.end - at));
            let slot = &mut self.pages[index / PAGE_WORDS];
            let page = Arc::make_mut(slot.get_or_insert_with(|| Arc::new([0; PAGE_WORDS])));
            let word = &mut page[index % PAGE_WORDS];
            let mask = (u64::MAX >> (64 - count)) << (at % 64);
            let flipped = mask & if is_member { !*word } else { *word };
            *word ^= flipped;
            changed += u64::from(flipped.count_ones());
            at += count;
        }
        self.count = if is_member { self.count + changed } else { self.count - changed };
        if self.count == 0 {
            self.pages.clear();
        }
        changed == blocks.end - blocks.start
    }

    /// One past the last block.
    pub fn end(&self) -> u64 {
        let last_in = |(at, page): (usize, &Option<Arc<[u64; PAGE_WORDS]>>)| {
            Some((at * PAGE_WORDS + page.as_ref()?.iter().rposition(|&word| word != 0)?) as u64)
        };
        let last = self.pages.iter().enumerate().rev().find_map(last_in);
        last.map_or(0, |index| (index + 1) * 64 - u64::from(self.word(index).leading_zeros()))
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        ranges_of(|index| self.word(index), self.end())
    }
}

impl PartialEq for Blocks {
    fn eq(&self, other: &Self) -> bool {
        self.ranges().eq(other.ranges())
    }
}

/// The first block in `range` whose bit is set, or else the range's end.
pub(crate) fn next_set(word: impl Fn(u64) -> u64, range: Range<u64>) -> u64 {
    let mut at = range.start;
    while at < range.end {
        let bits = word(at / 64) >> (at % 64);
        if bits != 0 {
            return range.end.min(at + u64::from(bits.trailing_zeros()));
        }
        at = (at / 64 + 1) * 64;
    }
    range.end
}

/// The ranges of set bits below `end`.
pub(crate) fn ranges_of(word: impl Fn(u64) -> u64, end: u64) -> impl Iterator<Item = Range<u64>> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let start = next_set(&word, at..end);
        at = next_set(|index| !word(index), start..end);
        (start < end).then_some(start..at)
    })
}
