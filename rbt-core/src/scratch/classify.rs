//! Grouping a batch of records by child, in their order of arrival.

use std::ops::Range;

use super::nodes::Amount;
use crate::keys::{
    Layout, ROUTED_TOGETHER, SHORT_COPY, Splitter, Splitters, copy_record,
    order::{is_equal, word},
    sort::{first_word, overhead},
    with_width,
};
use crate::memory::discard;

/// The work area, kept between batches.
#[derive(Default)]
pub(super) struct Classifier {
    /// The child of each record.
    children: Vec<u16>,
    /// The length of each record, unless the layout has code for its width.
    lengths: Vec<u32>,
    amounts: Vec<Amount>,
    /// Where each child's records end in `grouped`.
    ends: Vec<usize>,
    grouped: Vec<u8>,
}

impl Drop for Classifier {
    fn drop(&mut self) {
        discard(&mut self.children);
        discard(&mut self.lengths);
        discard(&mut self.grouped);
    }
}

impl Classifier {
    /// With room for batches of `bytes`, so that it never grows.
    pub fn new(layout: Layout, bytes: usize, fan_out: usize) -> Self {
        let records = bytes / (layout.width().unwrap_or(1) + overhead(layout));
        Self {
            children: Vec::with_capacity(records),
            lengths: Vec::with_capacity(if overhead(layout) > 0 { records } else { 0 }),
            grouped: Vec::with_capacity(bytes + SHORT_COPY * fan_out),
            amounts: Vec::new(),
            ends: Vec::new(),
        }
    }

    /// Groups the records by child. If they all have the same, only returns that.
    ///
    /// A key goes to the last child that can take it, so that equal keys lie oldest first. With
    /// `isolate_ties`, a key that is two splitters in a row goes to the child between them.
    pub fn classify(
        &mut self,
        layout: Layout,
        splitters: &Splitters,
        bytes: &[u8],
        isolate_ties: bool,
    ) -> Option<usize> {
        if splitters.is_empty() || bytes.is_empty() {
            return Some(0);
        }
        self.children.clear();
        self.amounts.clear();
        self.amounts.resize(splitters.len() + 1, Amount::default());
        let is_tie = |index: usize| {
            index >= 2 && Splitter::ptr_eq(&splitters[index - 2], &splitters[index - 1])
        };
        let mut ties = Vec::new();
        if isolate_ties && (0..=splitters.len()).any(is_tie) {
            ties.extend((0..=splitters.len()).map(is_tie));
        }
        if layout.has_narrow_keys() {
            with_width!(layout,
                W => return self.classify_fixed::<W>(layout, splitters, bytes.as_chunks().0, &ties),
                _ => {}
            );
        }
        if let Some(only) = layout.only_record(bytes) {
            self.route_any(layout, splitters, only.bytes, &ties);
            return self.children.first().copied().map(usize::from);
        }
        self.route_any(layout, splitters, bytes, &ties);
        let first = usize::from(*self.children.first()?);
        if self.amounts[first].bytes == bytes.len() {
            return Some(first);
        }
        self.lay_out_groups();
        let (grouped, ends, mut rest) = (&mut self.grouped[..], &mut self.ends[..], bytes);
        for (&len, &child) in self.lengths.iter().zip(&self.children) {
            let (len, end) = (len as usize, &mut ends[usize::from(child)]);
            copy_record(&mut grouped[*end..], rest, len);
            (*end, rest) = (*end + len, &rest[len..]);
        }
        None
    }

    fn route_any(&mut self, layout: Layout, splitters: &Splitters, bytes: &[u8], ties: &[bool]) {
        self.lengths.clear();
        let mut records = layout.records(bytes);
        let (mut keys, mut lengths) = ([&[][..]; ROUTED_TOGETHER], [0; ROUTED_TOGETHER]);
        let (mut words, mut children) = ([0; ROUTED_TOGETHER], [0; ROUTED_TOGETHER]);
        loop {
            let mut count = 0;
            while count < ROUTED_TOGETHER
                && let Some(record) = records.next()
            {
                (keys[count], lengths[count]) = (record.key, record.bytes.len() as u32);
                count += 1;
            }
            let (keys, lengths) = (&keys[..count], &lengths[..count]);
            let children = &mut children[..count];
            if layout.has_narrow_keys() {
                words.iter_mut().zip(keys).for_each(|(slot, key)| *slot = word(key));
                splitters.route_words(&words[..count], children);
            } else {
                splitters.route_keys(keys, children);
            }
            if !ties.is_empty() {
                for (child, key) in children.iter_mut().zip(keys) {
                    let index = usize::from(*child);
                    *child -= u16::from(ties[index] && is_equal(&splitters[index - 1], key));
                }
            }
            for (&child, &len) in children.iter().zip(lengths) {
                let amount = &mut self.amounts[usize::from(child)];
                *amount = amount.plus(Amount { bytes: len as usize, records: 1 });
            }
            self.children.extend_from_slice(children);
            self.lengths.extend_from_slice(lengths);
            if count < ROUTED_TOGETHER {
                return;
            }
        }
    }

    fn classify_fixed<const W: usize>(
        &mut self,
        layout: Layout,
        splitters: &Splitters,
        records: &[[u8; W]],
        ties: &[bool],
    ) -> Option<usize> {
        let tied = |(index, &is_tie): (usize, &bool)| is_tie.then(|| word(&splitters[index - 1]));
        let tied_words: Vec<Option<u64>> = ties.iter().enumerate().map(tied).collect();
        let isolate =
            |child: usize, word| child - usize::from(tied_words.get(child) == Some(&Some(word)));
        let route_word = |word| isolate(splitters.route_word(word), word);
        let word = first_word::<W>(layout.key.0.unwrap_or(W));
        let route = |record| route_word(word(record));
        // Sorted input, and a leaf that is split at its runs' edges, need only two searches.
        let child = route(&records[0]);
        if records.iter().rev().step_by(records.len() / 8 + 1).all(|other| route(other) == child) {
            let extremes = |(low, high): (u64, u64), word: u64| (low.min(word), high.max(word));
            let (low, high) = records.iter().map(word).fold((u64::MAX, 0), extremes);
            if route_word(low) == route_word(high) {
                return Some(child);
            }
        }
        self.children.resize(records.len(), 0);
        let (mut words, amounts) = ([0; ROUTED_TOGETHER], &mut self.amounts[..]);
        let blocks = records.chunks(ROUTED_TOGETHER).zip(self.children.chunks_mut(ROUTED_TOGETHER));
        for (records, children) in blocks {
            words.iter_mut().zip(records).for_each(|(slot, record)| *slot = word(record));
            splitters.route_words(&words[..records.len()], children);
            if !ties.is_empty() {
                for (child, word) in children.iter_mut().zip(words) {
                    *child = isolate(usize::from(*child), word) as u16;
                }
            }
            children.iter().for_each(|&child| amounts[usize::from(child)].records += 1);
        }
        amounts.iter_mut().for_each(|amount| amount.bytes = amount.records * W);
        self.lay_out_groups();
        let (grouped, ends) = (&mut self.grouped[..], &mut self.ends[..]);
        for (record, &child) in records.iter().zip(&self.children) {
            let end = &mut ends[usize::from(child)];
            let at = std::mem::replace(end, *end + W);
            grouped[at..at + W].copy_from_slice(record);
        }
        None
    }

    /// Sets each group's end to its start. A gap after each takes what short copies overshoot.
    fn lay_out_groups(&mut self) {
        let mut total = 0;
        self.ends.clear();
        for amount in &self.amounts {
            self.ends.push(total);
            total += amount.bytes + if amount.bytes > 0 { SHORT_COPY } else { 0 };
        }
        if self.grouped.len() < total {
            self.grouped.reserve_exact(total - self.grouped.len());
            self.grouped.resize(total, 0);
        }
    }

    /// After `classify` has found several children: each child, its records, and their number.
    pub fn groups(&self) -> impl Iterator<Item = (usize, &[u8], usize)> {
        let place = |amount: &Amount, end: usize| -> Range<usize> { end - amount.bytes..end };
        let groups = self.amounts.iter().zip(&self.ends).enumerate();
        groups.filter(|(_, (amount, _))| amount.records > 0).map(move |(child, (amount, &end))| {
            (child, &self.grouped[place(amount, end)], amount.records)
        })
    }
}
