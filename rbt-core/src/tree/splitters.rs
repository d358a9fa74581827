//! Routing: which child a key belongs to.
//!
//! The word after the splitters' common prefix indexes a table, which narrows the search to a few
//! splitters. A fixed number of branch-free steps does the rest. Only a key that ties with a
//! splitter on that word is compared in full.

use std::{hint::select_unpredictable, ops::Deref, sync::Arc};

use crate::record::order::{common_prefix, compare, word};

pub(crate) type Splitter = Arc<[u8]>;

/// The memory of the keys. Repeats of a key share theirs.
fn key_bytes(keys: &[Splitter]) -> usize {
    keys.chunk_by(Arc::ptr_eq).map(|repeats| repeats[0].len()).sum()
}

/// Ascending keys. Child `i` takes the keys from splitter `i - 1` up to splitter `i`, exclusive.
#[derive(Default)]
pub(crate) struct Splitters {
    keys: Vec<Splitter>,
    shared: usize,
    /// Each splitter's word, then padding that lets the steps overshoot.
    words: Vec<u64>,
    /// For each splitter, the first one with the same word.
    first_tie: Vec<u32>,
    /// For each range of words, how many splitters lie in earlier ranges.
    cells: Vec<u32>,
    low: u64,
    shift: u32,
    first_step: usize,
}

impl Splitters {
    pub fn new(mut keys: Vec<Splitter>) -> Self {
        for next in 1..keys.len() {
            if keys[next] == keys[next - 1] {
                keys[next] = keys[next - 1].clone();
            }
        }
        let shared = match (keys.first(), keys.last()) {
            (Some(first), Some(last)) if keys.iter().any(|key| key.len() > 8) => {
                common_prefix(first, last)
            }
            _ => 0,
        };
        let mut words: Vec<u64> = keys.iter().map(|key| word(&key[shared..])).collect();
        let first_tie =
            words.iter().map(|word| words.partition_point(|w| w < word) as u32).collect();
        let low = words.first().copied().unwrap_or(0);
        let span = words.last().map_or(0, |high| high - low);
        let cell_bits = (8 * keys.len()).max(2).ilog2();
        let shift = (u64::BITS - span.leading_zeros()).saturating_sub(cell_bits);
        let mut cells = vec![0u32; (span >> shift) as usize + 1];
        words.iter().for_each(|word| cells[((word - low) >> shift) as usize] += 1);
        let first_step = 1 << cells.iter().fold(1, |most, &count| count.max(most)).ilog2();
        cells.iter_mut().fold(0, |before, cell| before + std::mem::replace(cell, before));
        words.resize(keys.len() + 2 * first_step, u64::MAX);
        Self { keys, shared, words, first_tie, cells, low, shift, first_step }
    }

    /// Moves the keys out. The caller puts new splitters in place.
    pub fn take(&mut self) -> Vec<Splitter> {
        std::mem::take(self).keys
    }

    /// The child for a fixed-width key of at most eight bytes, given as its word.
    #[inline(always)]
    pub fn route_word(&self, word: u64) -> usize {
        let cell = (word.saturating_sub(self.low) >> self.shift).min(self.cells.len() as u64 - 1);
        let (mut at, mut step) = (self.cells[cell as usize] as usize, self.first_step);
        while step > 0 {
            at += select_unpredictable(self.words[at + step - 1] <= word, step, 0);
            step /= 2;
        }
        at.min(self.keys.len())
    }

    /// The number of splitters at or below `key`.
    #[inline(always)]
    pub fn route(&self, key: &[u8]) -> usize {
        if self.shared > 0 && !key.starts_with(&self.keys[0][..self.shared]) {
            return if key < &*self.keys[0] { 0 } else { self.keys.len() };
        }
        let rest = &key[self.shared..];
        let at = self.route_word(word(rest));
        if at == 0 || self.words[at - 1] != word(rest) {
            return at;
        }
        let first = self.first_tie[at - 1] as usize;
        first
            + self.keys[first..at].partition_point(|tie| compare(&tie[self.shared..], rest).is_le())
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + key_bytes(&self.keys) + 64 * self.keys.len() + 4 * self.cells.len()
    }
}

impl Deref for Splitters {
    type Target = [Splitter];

    fn deref(&self) -> &[Splitter] {
        &self.keys
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn routes_as_a_binary_search_does() {
        let mut rng = SmallRng::seed_from_u64(4);
        for round in 0..2000 {
            let (prefix, longest) = (round % 3 * 7, 1 + round % 12);
            let mut key = |prefix: usize| -> Vec<u8> {
                let len = rng.random_range(0..=longest);
                let tail = (0..len).map(|_| [0, 1, 7, 255][rng.random_range(0..4)]);
                std::iter::repeat_n(7, prefix).chain(tail).collect()
            };
            let mut keys: Vec<Splitter> = (0..round % 50).map(|_| key(prefix).into()).collect();
            keys.sort();
            let splitters = Splitters::new(keys.clone());
            for probe in (0..100).map(|index| key(prefix * (index % 2))) {
                assert_eq!(splitters.route(&probe), keys.partition_point(|key| **key <= *probe));
            }
        }
    }
}
