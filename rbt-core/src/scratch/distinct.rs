//! An estimate of what a sorter's records would take if each key were there once.
//!
//! A key is sampled if its hash is below a threshold times the length of its record. Repeats of a
//! key then change nothing, and a few long records are not missed.

use std::collections::BTreeMap;

/// The error is about one over the root of this.
const MOST_SAMPLED: usize = 512;

/// A key's hash, and the length of its record.
pub(super) type Sighting = (u64, usize);

/// The chance that a byte is sampled, out of 2^64.
#[derive(Clone, Copy)]
pub(super) struct Threshold(u64);

impl Threshold {
    #[inline(always)]
    pub fn admits(self, (hash, len): Sighting) -> bool {
        hash <= self.0.saturating_mul(len as u64)
    }
}

pub(super) struct Distinct {
    sampled: BTreeMap<u64, usize>,
    pub threshold: Threshold,
}

impl Distinct {
    pub fn new() -> Self {
        Self { sampled: BTreeMap::new(), threshold: Threshold(u64::MAX >> 6) }
    }

    pub fn add(&mut self, sighting: Sighting) {
        if self.threshold.admits(sighting) {
            self.sampled.entry(sighting.0).or_insert(sighting.1);
        }
        while self.sampled.len() > MOST_SAMPLED {
            self.threshold.0 /= 2;
            self.sampled.retain(|&hash, &mut len| self.threshold.admits((hash, len)));
        }
    }

    pub fn bytes(&self) -> u64 {
        let stands_for = u64::MAX / self.threshold.0.max(1);
        self.sampled.values().map(|&len| stands_for.max(len as u64)).fold(0, u64::saturating_add)
    }
}

#[cfg(test)]
mod tests {
    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    #[test]
    fn ignores_repeats_and_sees_rare_long_records() {
        for keys in [3000u64, 300_000] {
            let len = |key: u64| if key.is_multiple_of(1000) { 100_000 } else { 10 };
            let mut distinct = Distinct::new();
            for key in (0..3 * keys).map(|index| index % keys) {
                distinct.add((xxh3_64(&key.to_le_bytes()), len(key)));
            }
            let ratio = distinct.bytes() as f64 / (0..keys).map(len).sum::<usize>() as f64;
            assert!((0.8..1.25).contains(&ratio), "{keys}: {ratio}");
        }
    }
}
