//! Grouping a batch of records by child, in their order of arrival.

use super::buffer::Amount;
use crate::{
    record::{Layout, order::word, sort::first_word, with_width},
    tree::{Splitter, Splitters},
};

/// The work area, kept between batches.
#[derive(Default)]
pub(super) struct Classifier {
    /// The child of each record.
    children: Vec<u16>,
    amounts: Vec<Amount>,
    positions: Vec<usize>,
    grouped: Vec<u8>,
}

impl Classifier {
    /// Finds each record's child. Returns the child, if they all have the same.
    ///
    /// A key goes to the last child that can take it, so that equal keys lie oldest first. With
    /// `isolate_ties`, a key that is two splitters in a row goes to the child between them.
    pub fn route(
        &mut self,
        layout: Layout,
        splitters: &Splitters,
        bytes: &[u8],
        isolate_ties: bool,
    ) -> Option<usize> {
        self.children.clear();
        self.amounts.clear();
        self.amounts.resize(splitters.len() + 1, Amount::default());
        let is_tie = |index: usize| {
            index >= 2 && Splitter::ptr_eq(&splitters[index - 2], &splitters[index - 1])
        };
        if isolate_ties && (0..=splitters.len()).any(is_tie) {
            let ties: Vec<bool> = (0..=splitters.len()).map(is_tie).collect();
            self.route_each(layout, bytes, |key| {
                let child = splitters.route(key);
                child - usize::from(ties[child] && *splitters[child - 1] == *key)
            });
        } else if layout.has_narrow_keys() {
            with_width!(layout,
                W => self.route_fixed::<W>(layout, splitters, bytes.as_chunks().0),
                _ => self.route_each(layout, bytes, |key| splitters.route_word(word(key)))
            );
        } else {
            self.route_each(layout, bytes, |key| splitters.route(key));
        }
        let first = usize::from(*self.children.first()?);
        (self.amounts[first].bytes == bytes.len()).then_some(first)
    }

    #[inline]
    fn route_each(&mut self, layout: Layout, bytes: &[u8], route: impl Fn(&[u8]) -> usize) {
        for record in layout.records(bytes) {
            let child = route(record.key);
            self.children.push(child as u16);
            self.amounts[child].bytes += record.bytes.len();
            self.amounts[child].records += 1;
        }
    }

    fn route_fixed<const W: usize>(
        &mut self,
        layout: Layout,
        splitters: &Splitters,
        records: &[[u8; W]],
    ) {
        let word = first_word::<W>(layout.key.0.unwrap_or(W));
        let route = |record| splitters.route_word(word(record));
        // Sorted input, and a leaf that is split at its runs' edges, need only two searches.
        if let [first, .., last] = records
            && route(first) == route(last)
        {
            let extremes = |(low, high): (u64, u64), word: u64| (low.min(word), high.max(word));
            let (low, high) = records.iter().map(word).fold((u64::MAX, 0), extremes);
            let child = splitters.route_word(low);
            if child == splitters.route_word(high) {
                self.children.push(child as u16);
                self.amounts[child] = Amount { bytes: records.len() * W, records: records.len() };
                return;
            }
        }
        self.children.extend(records.iter().map(|record| route(record) as u16));
        self.children.iter().for_each(|&child| self.amounts[usize::from(child)].records += 1);
        self.amounts.iter_mut().for_each(|amount| amount.bytes = amount.records * W);
    }

    /// After a `route` that found several children: each child, its records, and their number.
    pub fn group(
        &mut self,
        layout: Layout,
        bytes: &[u8],
    ) -> impl Iterator<Item = (usize, &[u8], usize)> {
        if self.grouped.len() < bytes.len() {
            self.grouped.resize(bytes.len(), 0);
        }
        self.positions.clear();
        let start =
            |end: &mut usize, amount: &Amount| Some(std::mem::replace(end, *end + amount.bytes));
        self.positions.extend(self.amounts.iter().scan(0, start));
        with_width!(layout,
            W => self.scatter(bytes.as_chunks::<W>().0.iter().map(|record| &record[..])),
            _ => self.scatter(layout.records(bytes).map(|record| record.bytes))
        );
        let groups = self.amounts.iter().zip(&self.positions).enumerate();
        groups.filter(|(_, (amount, _))| amount.records > 0).map(|(child, (amount, &end))| {
            (child, &self.grouped[end - amount.bytes..end], amount.records)
        })
    }

    #[inline(always)]
    fn scatter<'a>(&mut self, records: impl Iterator<Item = &'a [u8]>) {
        let (grouped, positions) = (&mut self.grouped[..], &mut self.positions[..]);
        for (record, &child) in records.zip(&self.children) {
            let at = &mut positions[usize::from(child)];
            grouped[*at..*at + record.len()].copy_from_slice(record);
            *at += record.len();
        }
    }
}
