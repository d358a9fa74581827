//! Ranges of encoded keys.

use std::ops::Range;

use super::Run;
use crate::keys::order::compare;

/// Keys from `lower` up to `upper`, exclusive. A key with a zero appended is the next key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct KeyRange {
    pub lower: Vec<u8>,
    pub upper: Option<Vec<u8>>,
}

impl KeyRange {
    pub const EMPTY: Self = Self { lower: Vec::new(), upper: Some(Vec::new()) };

    /// The keys from `key` on.
    pub fn from(key: &[u8]) -> Self {
        Self { lower: key.into(), upper: None }
    }

    /// The keys up to `key`, and that one too.
    pub fn through(key: &[u8]) -> Self {
        Self { lower: Vec::new(), upper: Some([key, &[0]].concat()) }
    }

    /// The keys that begin with `prefix`, and go on.
    pub fn extending(prefix: &[u8]) -> Self {
        Self { lower: [prefix, &[0]].concat(), upper: Self::after_prefix(prefix) }
    }

    /// The upper end of the keys that begin with `prefix`. If it is all FF, they have none.
    pub fn after_prefix(prefix: &[u8]) -> Option<Vec<u8>> {
        let last = prefix.iter().rposition(|&byte| byte != 0xFF)?;
        Some([&prefix[..last], &[prefix[last] + 1]].concat())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.reaches(&self.lower)
    }

    /// Whether `key` is below the upper end.
    #[inline]
    pub fn reaches(&self, key: &[u8]) -> bool {
        self.upper.as_ref().is_none_or(|upper| compare(key, upper).is_lt())
    }

    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        compare(&self.lower, key).is_le() && self.reaches(key)
    }

    /// All its keys of that `width`, unless there are more than `most`.
    pub fn few_keys(&self, width: usize, most: usize) -> Option<Vec<Vec<u8>>> {
        let of_that_width = |mut key: Vec<u8>| {
            key.resize(width, 0);
            key
        };
        let next = |key: &Vec<u8>| Self::after_prefix(key).map(of_that_width);
        let keys = std::iter::successors(Some(of_that_width(self.lower.clone())), next);
        let keys = keys.skip_while(|key| *key < self.lower).take_while(|key| self.reaches(key));
        Some(keys.take(most + 1).collect::<Vec<_>>()).filter(|keys| keys.len() <= most)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.reaches(&other.lower) && other.reaches(&self.lower)
    }

    pub fn covers(&self, other: &Self) -> bool {
        let is_above = |upper: &Vec<u8>| self.upper.as_ref().is_none_or(|own| own >= upper);
        self.lower <= other.lower && other.upper.as_ref().map_or(self.upper.is_none(), is_above)
    }

    /// Narrows it to the keys from `lower` up to `upper`, where those are given.
    pub fn narrow(&mut self, lower: Option<&[u8]>, upper: Option<&[u8]>) {
        if let Some(lower) = lower.filter(|lower| **lower > *self.lower) {
            lower.clone_into(&mut self.lower);
        }
        if let Some(upper) = upper.filter(|upper| self.reaches(upper)) {
            self.upper = Some(upper.into());
        }
    }

    /// Whether every key in a segment of `run` is sure to be in the range.
    pub fn covers_segment(&self, run: &Run, number: usize) -> bool {
        let next = run.segments.get(number + 1);
        *self.lower <= *run.segments[number].first()
            && next.map_or(self.upper.is_none(), |next| self.reaches(next.first()))
    }

    /// The segments of `run` that can hold writes in the range.
    pub fn segments_of(&self, run: &Run) -> Range<usize> {
        let end = run.segments.partition_point(|segment| self.reaches(segment.first()));
        let start = if self.lower.is_empty() { None } else { run.segment_for(&self.lower) };
        start.unwrap_or(0).min(end)..end
    }
}
