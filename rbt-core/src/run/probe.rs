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
    /// The write in the newest of `runs` that has one. They are oldest first, and `is_last` if
    /// the lookup ends with them whatever it finds.
    #[inline]
    pub fn find(
        &mut self,
        store: &mut Store,
        cache: &mut Cache,
        runs: &[Run],
        is_last: bool,
    ) -> Result<Option<Found>> {
        for run in self.suspects(cache, runs) {
            let Some((segment, span)) = self.candidate(store, cache, run, is_last)? else {
                continue;
            };
            let format = Format { layout: self.layout, is_tagged: run.is_tagged };
            let found = cache
                .with(store, segment, span, Part::Block, |block| self.search(format, block))?;
            if let Some(found) =
                found.ok_or_else(|| Part::Block.damaged(span.offset, Fault::Malformed))?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// The runs that no filter in memory rules out, newest first.
    #[inline]
    pub fn suspects<'r>(
        &self,
        cache: &Cache,
        runs: &'r [Run],
    ) -> impl Iterator<Item = &'r Run> + use<'r> {
        let (unasked, newest) = runs.split_at(runs.len().saturating_sub(GROUP));
        let mut passing = newest.len() as u32;
        if newest.len() > 1 {
            let (mut cells, key) = ([&filter::FULL; GROUP], filter::Key::new(self.drawn));
            for (cell, run) in cells.iter_mut().zip(newest) {
                *cell = match run.segment_for(self.key).map(|at| &run.segments[at]) {
                    Some(segment) => cache
                        .get(segment, segment.filter_span(), Part::Filter)
                        .map_or(&filter::FULL, |filter| key.cell_in(filter)),
                    None => &filter::EMPTY,
                };
            }
            passing = cells[..newest.len()]
                .iter()
                .rev()
                .fold(0, |bits, cell| bits << 1 | u32::from(key.is_in(cell)));
        }
        let next = move || {
            let age = passing.checked_ilog2()?;
            passing ^= 1 << age;
            Some(&newest[age as usize])
        };
        std::iter::from_fn(next).chain(unasked.iter().rev())
    }

    /// The one block of `run` that may hold a write of the key.
    #[inline]
    pub fn candidate<'r>(
        &self,
        store: &mut Store,
        cache: &mut Cache,
        run: &'r Run,
        is_last: bool,
    ) -> Result<Option<(&'r Segment, Span)>> {
        let Some(segment) = run.segment_for(self.key).map(|at| &run.segments[at]) else {
            return Ok(None);
        };
        let (filter, passes) =
            (segment.filter_span(), |filter: &[u8]| may_contain(filter, self.drawn));
        let passes = match cache.get_if_useful(segment, filter, Part::Filter, !is_last).map(passes)
        {
            Some(passes) => passes,
            // A segment of searches alone has no filter.
            None if filter.len == 0 => false,
            None if cache.admits_filter(filter, is_last) => {
                cache.with(store, segment, filter, Part::Filter, passes)?
            }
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
