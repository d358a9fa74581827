//! Which blocks of a scratch file are in use: a bit each, so the map's size does not depend on fragmentation.

use std::ops::Range;

#[derive(Clone, Default, PartialEq, Eq)]
struct Bits(Vec<u64>);

impl Bits {
    fn word(&self, index: usize) -> u64 {
        self.0.get(index).copied().unwrap_or(0)
    }

    /// Flips the bits of `range`, and says whether all were `expected` before.
    fn flip(&mut self, range: Range<u64>, expected: bool) -> bool {
        let words = range.end.div_ceil(64) as usize;
        if self.0.len() < words {
            self.0.resize(words, 0);
        }
        let (mut at, mut as_expected) = (range.start, true);
        while at < range.end {
            let count = (64 - at % 64).min(range.end - at);
            let mask = (u64::MAX >> (64 - count)) << (at % 64);
            let word = &mut self.0[(at / 64) as usize];
            as_expected &= *word & mask == if expected { mask } else { 0 };
            *word ^= mask;
            at += count;
        }
        as_expected
    }

    /// One past the last set bit.
    fn end(&self) -> u64 {
        let last = self.0.iter().rposition(|&word| word != 0);
        last.map_or(0, |index| (index as u64 + 1) * 64 - u64::from(self.0[index].leading_zeros()))
    }
}

/// First-fit allocation, which keeps the data toward the start of the file.
#[derive(Clone)]
pub(crate) struct Space {
    live: Bits,
    used: u64,
    /// Where the search resumes for each power of two of size, so that it is amortised O(1).
    rovers: [u64; 64],
    freed_since_rewind: u64,
}

impl Space {
    pub fn new() -> Self {
        Self { live: Bits::default(), used: 0, rovers: [0; 64], freed_since_rewind: 0 }
    }

    pub fn used(&self) -> u64 {
        self.used
    }

    /// One past the last live block.
    pub fn end(&self) -> u64 {
        self.live.end()
    }

    pub fn allocate(&mut self, count: u64) -> u64 {
        if self.freed_since_rewind > self.used / 64 {
            self.rewind();
        }
        let class = count.max(1).ilog2() as usize;
        let mut start = self.next(self.rovers[class]..u64::MAX, false);
        loop {
            let taken = self.next(start..start + count, true);
            if taken == start + count {
                break;
            }
            start = self.next(taken..u64::MAX, false);
        }
        self.rovers[class] = start + count;
        self.claim(start..start + count);
        start
    }

    /// Marks blocks as live. Returns false if any already was.
    pub fn claim(&mut self, blocks: Range<u64>) -> bool {
        self.used += blocks.end - blocks.start;
        self.live.flip(blocks, false)
    }

    pub fn free(&mut self, blocks: Range<u64>) {
        self.used -= blocks.end - blocks.start;
        self.freed_since_rewind += blocks.end - blocks.start;
        let were_live = self.live.flip(blocks, true);
        debug_assert!(were_live, "blocks freed twice");
    }

    pub fn has_same_blocks(&self, other: &Self) -> bool {
        let words = self.live.0.len().max(other.live.0.len());
        (0..words).all(|index| self.live.word(index) == other.live.word(index))
    }

    /// The free ranges before the last live block.
    pub fn holes(&self) -> impl Iterator<Item = Range<u64>> {
        let (mut at, end) = (0, self.end());
        std::iter::from_fn(move || {
            let start = self.next(at..end, false);
            at = self.next(start..end, true);
            (start < end).then_some(start..at)
        })
    }

    fn rewind(&mut self) {
        self.rovers = [0; 64];
        self.freed_since_rewind = 0;
    }

    /// The first block in `range` that is taken, or that is free; else the range's end.
    fn next(&self, range: Range<u64>, taken: bool) -> u64 {
        let mut at = range.start;
        while at < range.end {
            let index = (at / 64) as usize;
            let word = self.live.word(index);
            let matches = (if taken { word } else { !word }) >> (at % 64);
            if matches != 0 {
                return range.end.min(at + u64::from(matches.trailing_zeros()));
            }
            at = (at / 64 + 1) * 64;
        }
        range.end
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn never_hands_out_live_blocks_and_reuses_the_rest() {
        let mut rng = SmallRng::seed_from_u64(1);
        let (mut space, mut live) = (Space::new(), Vec::new());
        for _ in 0..20_000 {
            let count = rng.random_range(1..200);
            let start = space.allocate(count);
            let overlaps = |other: &Range<u64>| start < other.end && other.start < start + count;
            assert!(!live.iter().any(overlaps));
            live.push(start..start + count);
            if live.len() > 100 {
                space.free(live.swap_remove(rng.random_range(0..100)));
            }
        }
        let holes: u64 = space.holes().map(|hole| hole.end - hole.start).sum();
        assert_eq!(holes + space.used(), space.end());
        assert!(space.end() < 2 * space.used());
    }
}
