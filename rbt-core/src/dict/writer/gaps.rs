//! Ranges of keys that are known to hold no record, so that a scan need not wade through the
//! deletes in them again. Taking the first of a range and deleting it, over and over, stays cheap.

use std::{collections::BTreeMap, ops::Bound};

use crate::dict::run::KeyRange;

const MOST_GAPS: usize = 1024;
/// A map entry and its two allocations, beyond their bytes.
const GAP_OVERHEAD: usize = 128;

/// Disjoint ranges that do not touch: from each key up to its value.
#[derive(Default)]
pub(super) struct Gaps {
    ranges: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    memory: usize,
}

fn cost(lower: &[u8], upper: &Option<Vec<u8>>) -> usize {
    GAP_OVERHEAD + lower.len() + upper.as_ref().map_or(0, Vec::len)
}

impl Gaps {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    /// The last gap that starts within `bound`.
    fn last_within(&self, bound: Bound<&[u8]>) -> Option<(&Vec<u8>, &Option<Vec<u8>>)> {
        self.ranges.range::<[u8], _>((Bound::Unbounded, bound)).next_back()
    }

    fn take(&mut self, lower: Vec<u8>) -> KeyRange {
        let upper = self.ranges.remove(&lower).flatten();
        self.memory -= cost(&lower, &upper);
        KeyRange { lower, upper }
    }

    fn insert(&mut self, gap: KeyRange) {
        if !gap.is_empty() {
            self.memory += cost(&gap.lower, &gap.upper);
            self.ranges.insert(gap.lower, gap.upper);
        }
    }

    /// If the gaps outgrow `limit` bytes they are all forgotten, and found again where they matter.
    pub fn add(&mut self, mut gap: KeyRange, limit: usize) {
        while !gap.is_empty()
            && let Some((lower, upper)) =
                self.last_within(gap.upper.as_deref().map_or(Bound::Unbounded, Bound::Included))
            && upper.as_ref().is_none_or(|upper| *upper >= gap.lower)
        {
            let old = self.take(lower.clone());
            let upper = old.upper.zip(gap.upper).map(|(old, new)| old.max(new));
            gap = KeyRange { lower: old.lower.min(gap.lower), upper };
        }
        if self.memory > limit || self.ranges.len() >= MOST_GAPS {
            *self = Self::default();
        }
        self.insert(gap);
    }

    /// A record has been written.
    pub fn fill(&mut self, key: &[u8], limit: usize) {
        let Some((lower, upper)) = self.last_within(Bound::Included(key)) else { return };
        if upper.as_ref().is_none_or(|upper| *key < **upper) {
            let KeyRange { lower, upper } = self.take(lower.clone());
            self.insert(KeyRange { lower, upper: Some(key.into()) });
            self.insert(KeyRange { lower: [key, &[0]].concat(), upper });
            if self.memory > limit || self.ranges.len() > MOST_GAPS {
                *self = Self::default();
            }
        }
    }

    /// `range`, without the gaps at its ends.
    pub fn trim(&self, mut range: KeyRange) -> KeyRange {
        match self.last_within(Bound::Included(&range.lower)) {
            Some((_, None)) => return KeyRange::EMPTY,
            Some((_, Some(upper))) => range.narrow(Some(upper), None),
            None => {}
        }
        let last =
            self.last_within(range.upper.as_deref().map_or(Bound::Unbounded, Bound::Excluded));
        let reaches_the_end = |upper: &Option<Vec<u8>>| {
            upper.as_ref().is_none_or(|upper| range.upper.as_ref().is_some_and(|end| upper >= end))
        };
        if let Some((lower, _)) = last.filter(|(_, upper)| reaches_the_end(upper)) {
            range.narrow(None, Some(lower));
        }
        range
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn trims_exactly_the_keys_that_are_known_to_be_absent() {
        let mut rng = SmallRng::seed_from_u64(1);
        let range =
            |from: u8, to: u8| KeyRange { lower: vec![from], upper: (to < 30).then(|| vec![to]) };
        let (mut gaps, mut is_absent) = (Gaps::default(), [false; 30]);
        for _ in 0..20_000 {
            let from = rng.random_range(0..30);
            let to = (from + rng.random_range(0..9)).min(30);
            if rng.random_ratio(1, 4) {
                gaps.add(range(from, to), usize::MAX);
                is_absent[from.into()..to.into()].fill(true);
            } else {
                gaps.fill(&[from], usize::MAX);
                is_absent[usize::from(from)] = false;
            }
            let (from, to) = (rng.random_range(0..30), rng.random_range(0..=30));
            let trimmed = gaps.trim(range(from, to));
            assert!((from..to).all(|key| is_absent[usize::from(key)] || trimmed.contains(&[key])));
            assert!(from >= to || !is_absent[usize::from(from)] || !trimmed.contains(&[from]));
        }
    }
}
