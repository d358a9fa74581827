//! What the writer knows of where its records begin and end: the two fronts, and the gaps.

use super::{deletemin::Front, gaps::Gaps};
use crate::{
    dict::{
        message::{Action, Message},
        run::KeyRange,
    },
    keys::Layout,
};

pub(super) struct Ends {
    /// At the smallest keys, and at the largest.
    pub fronts: [Front; 2],
    gaps: Gaps,
    layout: Layout,
    /// The memory for each of the three.
    limit: usize,
}

impl Ends {
    /// For a tree whose records all lie within `bounds`.
    pub fn new(layout: Layout, limit: usize, bounds: &KeyRange) -> Self {
        let mut ends =
            Self { fronts: [false, true].map(Front::new), gaps: Gaps::default(), layout, limit };
        ends.add_gap(KeyRange { lower: Vec::new(), upper: Some(bounds.lower.clone()) });
        bounds.upper.iter().for_each(|upper| ends.add_gap(KeyRange::from(upper)));
        ends
    }

    /// Whether it has to be told of writes.
    pub fn is_watching(&self) -> bool {
        !self.gaps.is_empty() || self.fronts.iter().any(Front::is_in_use)
    }

    pub fn memory(&self) -> usize {
        self.fronts.iter().map(Front::memory).sum()
    }

    pub fn add_gap(&mut self, gap: KeyRange) {
        self.gaps.add(gap, self.limit);
    }

    #[inline]
    pub fn note(&mut self, write: Message) {
        (0..2).for_each(|end| self.note_at(end, write));
        if !self.gaps.is_empty() && write.action != Action::Delete {
            self.gaps.fill(write.key, self.limit);
        }
    }

    /// Tells one front alone.
    #[inline]
    pub fn note_at(&mut self, end: usize, write: Message) {
        if self.fronts[end].is_in_use() && !self.fronts[end].note(write, self.limit / 2) {
            self.give_up(end);
        }
    }

    /// Keeps only what a front knows to be absent.
    pub fn give_up(&mut self, end: usize) {
        self.keep_gap(end);
        self.fronts[end] = Front::new(end == 1);
    }

    pub fn keep_gap(&mut self, end: usize) {
        if self.fronts[end].is_in_use() {
            let gap = self.fronts[end].gap(self.layout);
            self.add_gap(gap);
        }
    }

    /// All the records of `range` have been deleted.
    pub fn clear(&mut self, range: &KeyRange) {
        for end in 0..2 {
            if self.fronts[end].known.overlaps(range) {
                self.give_up(end);
            }
        }
        self.add_gap(range.clone());
    }

    /// `range`, without the keys at its ends that are known to be absent.
    #[inline]
    pub fn trim(&mut self, range: KeyRange) -> KeyRange {
        (0..2).for_each(|end| self.keep_gap(end));
        if self.gaps.is_empty() { range } else { self.gaps.trim(range) }
    }
}
