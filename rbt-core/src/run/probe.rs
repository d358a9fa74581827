//! Looking for one key in one run: filter, index, block.

use std::cmp::Ordering;

use super::{Action, Cache, Format, Index, Run, Segment, filter, may_contain};
use crate::{
    Fault, Part, Result,
    record::{Layout, order::compare, wire::Reader},
    store::{Span, Store},
};

/// The write that a run holds for a key.
#[derive(Clone, Copy)]
pub(crate) enum Found {
    /// The value has been copied to [`Probe::value`].
    Put {
        raised: u64,
    },
    Delete,
}

pub(crate) struct Probe<'a> {
    pub layout: Layout,
    pub key: &'a [u8],
    pub drawn: u64,
    pub value: &'a mut Vec<u8>,
}

/// Runs whose filters are asked together, so that their cache misses overlap.
const GROUP: usize = 32;

impl Probe<'_> {
    /// The write in the newest of `runs` that has one. They are oldest first.
    #[inline]
    pub fn find(&mut self, store: &mut Store, cache: &mut Cache, runs: &[Run]) -> Result<Option<Found>> {
        for group in runs.rchunks(GROUP) {
            let mut suspects = self.suspects(cache, group);
            while let Some(age) = suspects.checked_ilog2() {
                suspects ^= 1 << age;
                let run = &group[age as usize];
                let Some((segment, span)) = self.candidate(store, cache, run)? else { continue };
                let format = Format { layout: self.layout, is_tagged: run.is_tagged };
                let found = cache.with(store, segment, span, Part::Block, |block| self.search(format, block))?;
                if let Some(found) = found.ok_or_else(|| Part::Block.damaged(span.offset, Fault::Malformed))? {
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    /// A bit for each run that no filter in memory rules out.
    #[inline]
    fn suspects(&self, cache: &Cache, runs: &[Run]) -> u32 {
        if runs.len() <= 1 {
            return runs.len() as u32;
        }
        let (mut cells, key) = ([&filter::FULL; GROUP], filter::Key::new(self.drawn));
        for (cell, run) in cells.iter_mut().zip(runs) {
            *cell = match run.segment_for(self.key).map(|at| &run.segments[at]) {
                Some(segment) => cache.peek_filter(segment).map_or(&filter::FULL, |filter| key.cell_in(filter)),
                None => &filter::EMPTY,
            };
        }
        cells[..runs.len()].iter().rev().fold(0, |bits, cell| bits << 1 | u32::from(key.is_in(cell)))
    }

    /// The one block of `run` that may hold a write of the key.
    #[inline]
    pub fn candidate<'r>(&self, store: &mut Store, cache: &mut Cache, run: &'r Run) -> Result<Option<(&'r Segment, Span)>> {
        let Some(segment) = run.segment_for(self.key).map(|at| &run.segments[at]) else { return Ok(None) };
        let (filter, passes) = (segment.filter_span(), |filter: &[u8]| may_contain(filter, self.drawn));
        let passes = match cache.get(segment, filter, Part::Filter).map(passes) {
            Some(passes) => passes,
            // A segment of searches alone has no filter.
            None if filter.len == 0 => false,
            None if cache.admits_filter(filter) => cache.with(store, segment, filter, Part::Filter, passes)?,
            None => true,
        };
        if !passes {
            return Ok(None);
        }
        cache.with(store, segment, segment.index_span(), Part::Index, |index| {
            let index = Index::new(index).warmed();
            Some((segment, index.span(segment, index.block_for(self.key))))
        })
    }

    /// The outer `None` means that the block does not parse.
    pub fn search(&mut self, format: Format, mut block: &[u8]) -> Option<Option<Found>> {
        super::warm(block);
        if let (Some(width), Some(key_len)) = (format.width(), format.layout.key.0) {
            let (mut low, mut count) = (0, block.len() / width);
            while count > 1 {
                let half = count / 2;
                let key = &block[(low + half) * width..][..key_len];
                low += if compare(key, self.key).is_le() { half } else { 0 };
                count -= half;
            }
            block = &block[low * width..];
        }
        let mut reader = Reader(block);
        while !reader.0.is_empty() {
            let message = format.read(&mut reader)?;
            match compare(message.key, self.key) {
                Ordering::Greater => break,
                Ordering::Equal if !message.is_search() => {
                    return Some(Some(self.take(message.action)));
                }
                _ => {}
            }
        }
        Some(None)
    }

    pub fn take(&mut self, write: Action) -> Found {
        let Action::Put { value, raised } = write else { return Found::Delete };
        self.value.clear();
        self.value.extend_from_slice(value);
        Found::Put { raised }
    }
}
