//! Which blocks may be written. A block is free unless it is
//!
//! - *live*: the present version of some tree refers to it;
//! - *lent*: a job, a queue of answers or the log has it. A scratch file has only such blocks;
//! - *pinned*: it was live in a version that somebody still holds.
//!
//! A pin is a shared reference to the live set as it was. Dropping it takes no lock, and its
//! blocks are free from the next allocation on.

use std::{
    ops::Range,
    sync::{Arc, Weak},
};

use crate::io::{Blocks, next_set, ranges_of};

/// Keeps the blocks of a version from being reused.
pub(crate) type Pin = Arc<Blocks>;

/// First-fit allocation, which keeps the data toward the start of the file.
pub(crate) struct Space {
    live: Pin,
    lent: Blocks,
    pins: Vec<Weak<Blocks>>,
    /// Free blocks that have been given back to the file system.
    discarded: Blocks,
    /// Where the search resumes for each power of two of size, so that it is amortised O(1).
    rovers: [u64; 64],
    /// Nothing below this block is handed out.
    lowest: u64,
    traffic_since_rewind: u64,
    /// The blocks freed since the last checkpoint, which may still hold them.
    pub freed: u64,
    /// Those that only savepoints held then.
    pub saved: u64,
}

/// Every block that is not free.
struct Taken<'a>(&'a Space, Vec<Pin>);

impl Taken<'_> {
    fn sets(&self) -> impl Iterator<Item = &Blocks> {
        [&*self.0.live, &self.0.lent].into_iter().chain(self.1.iter().map(|pin| &**pin))
    }

    fn word(&self, index: u64) -> u64 {
        self.sets().fold(0, |word, set| word | set.word(index))
    }

    fn end(&self) -> u64 {
        self.sets().map(Blocks::end).fold(0, u64::max)
    }
}

impl Default for Space {
    fn default() -> Self {
        let (live, lent, pins, discarded) = Default::default();
        Self {
            live,
            lent,
            pins,
            discarded,
            rovers: [0; 64],
            lowest: 0,
            traffic_since_rewind: 0,
            freed: 0,
            saved: 0,
        }
    }
}

impl Space {
    pub fn lent(&self) -> &Blocks {
        &self.lent
    }

    pub fn pin(&self) -> Pin {
        self.live.clone()
    }

    pub fn live_count(&self) -> u64 {
        self.live.count()
    }

    pub fn lent_count(&self) -> u64 {
        self.lent.count()
    }

    /// Pins blocks that are not live now.
    pub fn protect(&mut self, pin: &Pin) {
        if !self.pins.iter().any(|known| known.as_ptr() == Arc::as_ptr(pin)) {
            self.pins.push(Arc::downgrade(pin));
        }
    }

    /// Comes after a checkpoint, or opening.
    pub fn count_anew(&mut self, has_savepoints: bool) {
        let in_use = self.live_count() + self.lent_count();
        self.saved = if has_savepoints { self.taken_count().saturating_sub(in_use) } else { 0 };
        self.freed = 0;
    }

    /// Makes a pinned set the live one again.
    pub fn restore(&mut self, pin: Pin) {
        let old = std::mem::replace(&mut self.live, pin);
        self.protect(&old);
        self.rewind();
    }

    fn live_mut(&mut self) -> &mut Blocks {
        if Arc::strong_count(&self.live) > 1 {
            self.pins.retain(|pin| pin.strong_count() > 0);
            self.protect(&self.live.clone());
        }
        Arc::make_mut(&mut self.live)
    }

    fn taken(&self) -> Taken<'_> {
        Taken(self, self.pins.iter().filter_map(Weak::upgrade).collect())
    }

    /// Lends `count` free blocks in a row.
    pub fn allocate(&mut self, count: u64) -> Range<u64> {
        if self.traffic_since_rewind > self.live_count().max(self.lent_count()) / 64 {
            self.rewind();
        }
        let (class, taken) = (count.max(1).ilog2() as usize, self.taken());
        let mut from = self.rovers[class].max(self.lowest);
        let blocks = loop {
            let start = next_set(|index| !taken.word(index), from..u64::MAX);
            from = next_set(|index| taken.word(index), start..start + count);
            if from == start + count {
                break start..from;
            }
        };
        self.rovers[class] = blocks.end;
        self.traffic_since_rewind += count;
        self.lend(blocks.clone());
        blocks
    }

    /// Lends blocks that are known to be free. Returns false if any was lent already.
    pub fn lend(&mut self, blocks: Range<u64>) -> bool {
        if self.discarded.count() > 0 {
            self.discarded.remove(blocks.clone());
        }
        self.lent.insert(blocks)
    }

    pub fn take_back(&mut self, blocks: Range<u64>) {
        self.traffic_since_rewind += blocks.end - blocks.start;
        let were_lent = self.lent.remove(blocks);
        debug_assert!(were_lent, "blocks returned twice");
    }

    /// Makes lent blocks live.
    pub fn adopt(&mut self, blocks: Range<u64>) {
        self.lent.remove(blocks.clone());
        self.live_mut().insert(blocks);
    }

    pub fn free(&mut self, blocks: Range<u64>) {
        self.traffic_since_rewind += blocks.end - blocks.start;
        self.freed += blocks.end - blocks.start;
        let were_live = self.live_mut().remove(blocks);
        debug_assert!(were_live, "blocks freed twice");
    }

    /// Keeps the present holes free, or lets them be used again.
    pub fn allocate_at_the_end(&mut self, is_on: bool) {
        self.lowest = if is_on { self.end() } else { 0 };
        self.rewind();
    }

    pub fn rewind(&mut self) {
        (self.rovers, self.traffic_since_rewind) = ([0; 64], 0);
    }

    /// One past the last block that is not free.
    pub fn end(&self) -> u64 {
        self.taken().end()
    }

    /// The number of blocks that are not free.
    pub fn taken_count(&self) -> u64 {
        let taken = self.taken();
        (0..taken.end().div_ceil(64)).map(|index| u64::from(taken.word(index).count_ones())).sum()
    }

    /// The most blocks in a row of which the holes below `end` can take half their own size.
    pub fn longest_that_fits_often(&self, end: u64) -> u64 {
        let (taken, mut by_class) = (self.taken(), [0; 64]);
        for hole in ranges_of(|index| !taken.word(index), end) {
            let len = hole.end - hole.start;
            (0..=len.ilog2()).for_each(|class| by_class[class as usize] += len >> class << class);
        }
        1 << by_class.iter().rposition(|&usable| 2 * usable > by_class[0]).unwrap_or(0)
    }

    pub fn discarded_count(&self) -> u64 {
        self.discarded.count()
    }

    /// Marks as discarded, and returns, the holes after the first `spared` blocks of them.
    pub fn discard_holes(&mut self, mut spared: u64) -> Vec<Range<u64>> {
        let taken = self.taken();
        let holes =
            ranges_of(|index| !(taken.word(index) | self.discarded.word(index)), taken.end());
        let is_spared = |hole: &Range<u64>| {
            let before = spared;
            spared = spared.saturating_sub(hole.end - hole.start);
            before >= hole.end - hole.start
        };
        let holes: Vec<_> = holes.skip_while(is_spared).collect();
        holes.iter().for_each(|hole| _ = self.discarded.insert(hole.clone()));
        holes
    }

    /// Forgets what lay beyond the new end of the file.
    pub fn cut(&mut self, end: u64) {
        self.discarded.remove(end..self.discarded.end().max(end));
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn never_hands_out_live_lent_or_pinned_blocks_and_reuses_the_rest() {
        let mut rng = SmallRng::seed_from_u64(1);
        let mut space = Space::default();
        let (mut live, mut lent) = (Vec::<Range<u64>>::new(), Vec::new());
        let mut pins: Vec<(Pin, Vec<Range<u64>>)> = Vec::new();
        for step in 0..20_000 {
            let new = space.allocate(rng.random_range(1..200));
            let mut taken = live.iter().chain(&lent).chain(pins.iter().flat_map(|pin| &pin.1));
            assert!(!taken.any(|other| new.start < other.end && other.start < new.end));
            lent.push(new);
            if lent.len() > 5 {
                let blocks = lent.swap_remove(rng.random_range(0..5));
                if step % 4 == 0 {
                    space.take_back(blocks);
                } else {
                    space.adopt(blocks.clone());
                    live.push(blocks);
                }
            }
            if live.len() > 100 {
                space.free(live.swap_remove(rng.random_range(0..100)));
            }
            if step % 20 == 0 {
                pins.push((space.pin(), live.clone()));
            }
            if pins.len() > 3 {
                let (pin, blocks) = pins.swap_remove(rng.random_range(0..3));
                if step % 7 == 0 {
                    space.restore(pin);
                    live = blocks;
                }
            }
        }
        assert!(space.end() < 3 * space.taken_count());
        pins.clear();
        let holes: u64 = space.discard_holes(0).iter().map(|hole| hole.end - hole.start).sum();
        assert_eq!(holes + space.live_count() + space.lent_count(), space.end());
    }
}
