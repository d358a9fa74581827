//! A set of ranges in which neighbours join, and from which the best fit is taken.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use super::system::page_size;

#[derive(Default)]
pub(super) struct Extents {
    /// From each start to its end.
    ends: BTreeMap<usize, usize>,
    /// Each length and start.
    by_len: BTreeSet<(usize, usize)>,
    /// The starts of those that cover a whole page.
    with_pages: BTreeSet<usize>,
    pub bytes: usize,
    pub bytes_of_whole_pages: usize,
}

fn whole_pages(range: &Range<usize>) -> Range<usize> {
    range.start.next_multiple_of(page_size())..range.end / page_size() * page_size()
}

impl Extents {
    pub fn insert(&mut self, mut range: Range<usize>) {
        if let Some((&start, &end)) = self.ends.range(..range.start).next_back()
            && end == range.start
        {
            range.start = self.remove(start).start;
        }
        range.end = self.remove(range.end).end;
        self.add(range);
    }

    /// The shortest range that has `len` bytes.
    pub fn best_fit(&self, len: usize) -> Option<Range<usize>> {
        self.by_len.range((len, 0)..).next().map(|&(len, start)| start..start + len)
    }

    /// Removes a `part` of one of its ranges.
    pub fn cut_out(&mut self, range: Range<usize>, part: Range<usize>) {
        self.remove(range.start);
        self.add(range.start..part.start);
        self.add(part.end..range.end);
    }

    /// Takes the last whole pages, up to about `most` bytes.
    pub fn take_pages(&mut self, most: usize) -> Option<Range<usize>> {
        let range = self.with_pages.last().map(|start| *start..self.ends[start])?;
        let mut pages = whole_pages(&range);
        pages.start = pages.end - pages.len().min(most.next_multiple_of(page_size()));
        self.cut_out(range, pages.clone());
        Some(pages)
    }

    fn add(&mut self, range: Range<usize>) {
        if !range.is_empty() {
            self.ends.insert(range.start, range.end);
            self.by_len.insert((range.len(), range.start));
            self.with_pages.extend((!whole_pages(&range).is_empty()).then_some(range.start));
            self.bytes += range.len();
            self.bytes_of_whole_pages += whole_pages(&range).len();
        }
    }

    /// The range that begins at `start`, or an empty one.
    fn remove(&mut self, start: usize) -> Range<usize> {
        let Some(end) = self.ends.remove(&start) else { return start..start };
        self.by_len.remove(&(end - start, start));
        self.with_pages.remove(&start);
        self.bytes -= end - start;
        self.bytes_of_whole_pages -= whole_pages(&(start..end)).len();
        start..end
    }
}
