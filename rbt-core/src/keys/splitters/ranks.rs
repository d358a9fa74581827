//! How many of some ascending words are at or below a given one, without a branch.
//!
//! A word's high bits index a table, which narrows the search to a few words if they are spread
//! evenly. Skewed words would need many more steps, and go to vector instructions where those exist.

use std::hint::select_unpredictable;

#[cfg(target_arch = "x86_64")]
use super::vector::SearchTree;

pub(super) struct Ranks {
    len: usize,
    /// The words, then padding that lets the steps overshoot.
    words: Vec<u64>,
    /// For each range of words, how many lie in earlier ranges.
    cells: Vec<u32>,
    low: u64,
    shift: u32,
    first_step: usize,
    #[cfg(target_arch = "x86_64")]
    tree: Option<SearchTree>,
}

impl Ranks {
    pub fn new(mut words: Vec<u64>) -> Self {
        let (len, low) = (words.len(), words.first().copied().unwrap_or(0));
        let span = words.last().map_or(0, |high| high - low);
        let cell_bits = (8 * len).max(2).ilog2();
        let shift = (u64::BITS - span.leading_zeros()).saturating_sub(cell_bits);
        let mut cells = vec![0u32; (span >> shift) as usize + 1];
        words.iter().for_each(|word| cells[((word - low) >> shift) as usize] += 1);
        let first_step = 1 << cells.iter().fold(1, |most, &count| count.max(most)).ilog2();
        cells.iter_mut().fold(0, |before, cell| before + std::mem::replace(cell, before));
        #[cfg(target_arch = "x86_64")]
        let tree = SearchTree::if_faster(&words, first_step);
        words.resize(len + 2 * first_step, u64::MAX);
        Self {
            len,
            words,
            cells,
            low,
            shift,
            first_step,
            #[cfg(target_arch = "x86_64")]
            tree,
        }
    }

    #[inline(always)]
    pub fn rank(&self, word: u64) -> usize {
        self.search(word, self.first_step)
    }

    #[inline(always)]
    fn search(&self, word: u64, mut step: usize) -> usize {
        let cell = (word.saturating_sub(self.low) >> self.shift).min(self.cells.len() as u64 - 1);
        let mut at = self.cells[cell as usize] as usize;
        while step > 0 {
            at += select_unpredictable(self.words[at + step - 1] <= word, step, 0);
            step /= 2;
        }
        at.min(self.len)
    }

    pub fn rank_all(&self, words: &[u64], ranks: &mut [u16]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(tree) = &self.tree {
            return tree.rank_all(words, ranks);
        }
        let pairs = ranks.iter_mut().zip(words);
        match self.first_step {
            1 => pairs.for_each(|(rank, &word)| *rank = self.search(word, 1) as u16),
            step => pairs.for_each(|(rank, &word)| *rank = self.search(word, step) as u16),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn every_method_counts_as_a_binary_search_does() {
        let mut rng = SmallRng::seed_from_u64(5);
        for len in (0..80).chain([511, 512, 513, 4095, 4096, 5000]) {
            for skew in [1, 64] {
                let mut word = || match rng.random_range(0..50) {
                    0 => u64::MAX,
                    _ => rng.random::<u64>() >> rng.random_range(0..skew),
                };
                let mut words: Vec<u64> = (0..len).map(|_| word()).collect();
                words.sort_unstable();
                let probes: Vec<u64> = (0..200).map(|_| word()).chain(words.clone()).collect();
                let rank = |probe: &u64| words.partition_point(|word| word <= probe) as u16;
                let expected: Vec<u16> = probes.iter().map(rank).collect();
                let (ranks, mut found) = (Ranks::new(words.clone()), vec![0; probes.len()]);
                assert!(probes.iter().map(|&probe| ranks.rank(probe) as u16).eq(expected.clone()));
                ranks.rank_all(&probes, &mut found);
                assert_eq!(found, expected);
                #[cfg(target_arch = "x86_64")]
                for tree in SearchTree::all_supported(&words) {
                    found.fill(u16::MAX);
                    tree.rank_all(&probes, &mut found);
                    assert_eq!(found, expected);
                }
            }
        }
    }
}
