//! Routing: which child a key belongs to.
//!
//! Keys are searched a word at a time. The indexes for that are built when they are first used,
//! as a table may change several times between two searches.

mod ranks;
mod trie;
#[cfg(target_arch = "x86_64")]
mod vector;

use std::{
    ops::Deref,
    sync::{Arc, OnceLock},
};

use self::{ranks::Ranks, trie::Trie};
use crate::keys::order::word;

pub(crate) type Splitter = Arc<[u8]>;

/// The most keys that are routed in one call.
pub(crate) const ROUTED_TOGETHER: usize = 128;
/// What a splitter takes beside its bytes, with its part of an index.
const MEMORY_PER_KEY: usize = 96;

/// Ascending keys. Child `i` takes the keys from splitter `i - 1` up to splitter `i`, exclusive.
/// A clone shares them.
#[derive(Clone, Default)]
pub(crate) struct Splitters(Arc<Indexed>);

#[derive(Default)]
struct Indexed {
    keys: Vec<Splitter>,
    /// The memory of the keys. Repeats of a key share theirs.
    key_bytes: usize,
    for_words: OnceLock<Ranks>,
    for_keys: OnceLock<Trie>,
}

impl Splitters {
    pub fn new(mut keys: Vec<Splitter>) -> Self {
        for next in 1..keys.len() {
            let (before, key) = (&keys[next - 1], &keys[next]);
            if before.last() == key.last() && !Arc::ptr_eq(before, key) && before == key {
                keys[next] = before.clone();
            }
        }
        let key_bytes = keys.chunk_by(Arc::ptr_eq).map(|repeats| repeats[0].len()).sum();
        Self(Arc::new(Indexed { keys, key_bytes, ..Indexed::default() }))
    }

    /// Moves the keys out. The caller puts new splitters in place.
    pub fn take(&mut self) -> Vec<Splitter> {
        Arc::try_unwrap(std::mem::take(self).0)
            .map_or_else(|shared| shared.keys.clone(), |own| own.keys)
    }

    #[inline(always)]
    fn for_words(&self) -> &Ranks {
        self.0.for_words.get_or_init(|| Ranks::new(self.iter().map(|key| word(key)).collect()))
    }

    #[inline(always)]
    fn for_keys(&self) -> &Trie {
        self.0.for_keys.get_or_init(|| Trie::new(self))
    }

    /// The child for a fixed-width key of at most eight bytes, given as its word.
    #[inline(always)]
    pub fn route_word(&self, word: u64) -> usize {
        self.for_words().rank(word)
    }

    /// As `route_word`, for many.
    pub fn route_words(&self, words: &[u64], children: &mut [u16]) {
        self.for_words().rank_all(words, children);
    }

    /// The number of splitters at or below `key`.
    #[inline(always)]
    pub fn route(&self, key: &[u8]) -> usize {
        self.for_keys().route(self, key)
    }

    /// As `route`, for up to [`ROUTED_TOGETHER`] keys.
    pub fn route_keys(&self, keys: &[&[u8]], children: &mut [u16]) {
        self.for_keys().route_all(self, keys, children);
    }

    pub fn memory(&self) -> usize {
        size_of::<Indexed>() + self.0.key_bytes + MEMORY_PER_KEY * self.len()
    }
}

impl Deref for Splitters {
    type Target = [Splitter];

    #[inline(always)]
    fn deref(&self) -> &[Splitter] {
        &self.0.keys
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn routes_as_a_binary_search_does() {
        let mut rng = SmallRng::seed_from_u64(4);
        for round in 0..3000 {
            let (prefix, longest, rarity) = (round % 3 * 7, 1 + round % 41, 1 + round as u32 % 11);
            let mut key = |prefix: usize| -> Vec<u8> {
                let len = rng.random_range(0..=longest);
                let mut byte = || match rng.random_ratio(1, rarity) {
                    true => [0, 1, 7, 255][rng.random_range(0..4)],
                    false => [0, 7, 255][round / 3 % 3],
                };
                std::iter::repeat_n(7, prefix).chain((0..len).map(|_| byte())).collect()
            };
            let mut keys: Vec<Splitter> = (0..round % 100).map(|_| key(prefix).into()).collect();
            keys.sort();
            let splitters = Splitters::new(keys.clone());
            let probes: Vec<_> = (0..100).map(|index| key(prefix * (index % 2))).collect();
            let (probes, mut children) = (Vec::from_iter(probes.iter().map(|p| &p[..])), [0; 100]);
            splitters.route_keys(&probes, &mut children);
            for (probe, child) in probes.into_iter().zip(children) {
                let expected = keys.partition_point(|key| **key <= *probe);
                assert_eq!((splitters.route(probe), child.into()), (expected, expected));
            }
        }
    }
}
