//! Which blocks of a scratch file are in use: a bit each, so the map's size does not depend on fragmentation.

use std::ops::Range;

use crate::io::{Blocks, next_set, ranges_of};

/// First-fit allocation, which keeps the data toward the start of the file.
#[derive(Clone)]
pub(crate) struct Space {
    live: Blocks,
    /// Where the search resumes for each power of two of size, so that it is amortised O(1).
    rovers: [u64; 64],
    freed_since_rewind: u64,
}

impl Space {
    pub fn new() -> Self {
        Self { live: Blocks::default(), rovers: [0; 64], freed_since_rewind: 0 }
    }

    pub fn used(&self) -> u64 {
        self.live.count()
    }

    /// One past the last live block.
    pub fn end(&self) -> u64 {
        self.live.end()
    }

    pub fn allocate(&mut self, count: u64) -> u64 {
        if self.freed_since_rewind > self.used() / 64 {
            self.rewind();
        }
        let class = count.max(1).ilog2() as usize;
        let next_free = |from| next_set(|index| !self.live.word(index), from..u64::MAX);
        let mut start = next_free(self.rovers[class]);
        loop {
            let taken = next_set(|index| self.live.word(index), start..start + count);
            if taken == start + count {
                break;
            }
            start = next_free(taken);
        }
        self.rovers[class] = start + count;
        self.claim(start..start + count);
        start
    }

    /// Marks blocks as live. Returns false if any already was.
    pub fn claim(&mut self, blocks: Range<u64>) -> bool {
        self.live.insert(blocks)
    }

    pub fn free(&mut self, blocks: Range<u64>) {
        self.freed_since_rewind += blocks.end - blocks.start;
        let were_live = self.live.remove(blocks);
        debug_assert!(were_live, "blocks freed twice");
    }

    pub fn has_same_blocks(&self, other: &Self) -> bool {
        self.live == other.live
    }

    /// The free ranges before the last live block.
    pub fn holes(&self) -> impl Iterator<Item = Range<u64>> {
        ranges_of(|index| !self.live.word(index), self.end())
    }

    fn rewind(&mut self) {
        self.rovers = [0; 64];
        self.freed_since_rewind = 0;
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
