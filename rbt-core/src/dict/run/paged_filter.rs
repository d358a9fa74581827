//! One paged filter for many runs, so that one read tells which of them may have a key.
//!
//! A key's cell in a filter rises with its hash. So the filters of the runs' segments can be cut
//! into the same ranges of hashes, and the slices for one range stored together as a page. No key
//! is needed for that, only the filters.

use std::{ops::Range, sync::Arc};

use super::{
    Effort, Run, Segment,
    filter::{Cell, Key, scale},
};
use crate::{
    Fault, Part, Result,
    base::wire::{Reader, put_varint},
    io::{BlockWriter, Disk, Span, is_accepted},
    memory::{CacheKey, Chunk, FilterPlace},
};

const CELL: usize = size_of::<Cell>();
/// Each slice wastes about a cell and a half, so a page gives it this many at least.
const CELLS_A_SLICE: usize = 4;
const LEAST_PAGE: usize = 1024;

pub(crate) struct PagedFilter {
    offset: u64,
    pages: usize,
    /// For each run that it covers, where in a page the slice of its first segment starts.
    starts: Box<[u32]>,
    /// The cells in a page. A checksum follows them.
    cells: usize,
    /// A hash of what it covers. A page's checksum includes it, so a stale page is caught.
    stamp: u64,
}

fn cells_of(segment: &Segment) -> usize {
    segment.filter_span().len as usize / CELL
}

fn segments(runs: &[Arc<Run>]) -> impl Iterator<Item = &Segment> {
    runs.iter().flat_map(|run| &run.segments)
}

impl PagedFilter {
    fn over(runs: &[Arc<Run>], pages: usize, offset: u64) -> Self {
        let mut paged_filter =
            Self { offset, pages, starts: Box::default(), cells: 0, stamp: pages as u64 };
        let mut starts = Vec::with_capacity(runs.len());
        for run in runs {
            starts.push(paged_filter.cells as u32);
            paged_filter.cells +=
                run.segments.iter().map(|segment| paged_filter.width(segment)).sum::<usize>();
        }
        for filter in segments(runs).map(Segment::filter_span) {
            let both = u64::from(filter.len) << 32 | u64::from(filter.checksum);
            paged_filter.stamp =
                xxhash_rust::xxh3::xxh3_64_with_seed(&both.to_le_bytes(), paged_filter.stamp);
        }
        Self { starts: starts.into(), ..paged_filter }
    }

    /// The bytes of the filters of `runs`, which is about the size of their paged filter.
    pub fn input_size(runs: &[Arc<Run>]) -> usize {
        segments(runs).map(cells_of).sum::<usize>() * CELL
    }

    pub fn build(runs: &[Arc<Run>], output: &mut BlockWriter) -> Result<Self> {
        let page = LEAST_PAGE.max(segments(runs).count() * CELLS_A_SLICE * CELL);
        let paged_filter = Self::over(runs, Self::input_size(runs).div_ceil(page).max(1), 0);
        let mut bytes = paged_filter.transpose(runs, &output.disk)?;
        Ok(Self { offset: output.write_unchecked(&mut bytes), ..paged_filter })
    }

    fn transpose(&self, runs: &[Arc<Run>], disk: &Disk) -> Result<Vec<u8>> {
        let (mut bytes, mut start) = (vec![0; self.pages * self.page_len()], 0);
        for segment in segments(runs) {
            let (filter, width) = (segment.read_filter(disk)?, self.width(segment) * CELL);
            for (number, page) in bytes.chunks_mut(self.page_len()).enumerate() {
                let rest = &filter[self.first_cell(segment, number) * CELL..];
                let slice = &rest[..rest.len().min(width)];
                page[start..][..slice.len()].copy_from_slice(slice);
            }
            start += width;
        }
        for (number, page) in bytes.chunks_mut(self.page_len()).enumerate() {
            let (cells, checksum) = page.split_at_mut(start);
            checksum.copy_from_slice(&self.checksum(number, cells));
        }
        Ok(bytes)
    }

    /// Checks every page against the filters of the runs.
    pub fn verify(&self, runs: &[Arc<Run>], disk: &Disk) -> Result<()> {
        (0..self.pages).try_for_each(|page| self.read_page(disk, page).map(drop))?;
        if disk.read_unchecked(self.extent())? == self.transpose(&runs[..self.runs()], disk)? {
            return Ok(());
        }
        Err(Part::Filter.damaged(self.offset, Fault::Malformed))
    }

    /// How many of a node's oldest pending runs it covers.
    #[inline]
    pub fn runs(&self) -> usize {
        self.starts.len()
    }

    fn page_len(&self) -> usize {
        self.cells * CELL + 4
    }

    pub fn extent(&self) -> Range<u64> {
        self.offset..self.offset + self.pages as u64 * self.page_len() as u64
    }

    #[inline]
    fn width(&self, segment: &Segment) -> usize {
        match cells_of(segment) {
            0 => 0,
            cells => cells.div_ceil(self.pages) + 1,
        }
    }

    #[inline]
    fn lowest_hash(&self, page: usize) -> u64 {
        ((page as u64) << 32).div_ceil(self.pages as u64)
    }

    fn first_cell(&self, segment: &Segment, page: usize) -> usize {
        scale(self.lowest_hash(page), cells_of(segment))
    }

    fn checksum(&self, page: usize, cells: &[u8]) -> [u8; 4] {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.stamp as u32 ^ page as u32);
        hasher.update(cells);
        hasher.finalize().to_le_bytes()
    }

    fn cache_key(&self, page: usize) -> CacheKey {
        (self.offset + page as u64 * self.page_len() as u64, self.stamp | 1)
    }

    fn read_page(&self, disk: &Disk, page: usize) -> Result<Vec<u8>> {
        let offset = self.cache_key(page).0;
        let bytes = disk.read_unchecked(offset..offset + self.page_len() as u64)?;
        let (cells, checksum) = bytes.split_at(self.cells * CELL);
        let is_intact = is_accepted(checksum == self.checksum(page, cells));
        is_intact.then_some(bytes).ok_or_else(|| Part::Filter.damaged(offset, Fault::Checksum))
    }

    #[inline]
    pub(super) fn page_for(
        &self,
        key: Key,
        place: FilterPlace,
        disk: &Disk,
        effort: &mut Effort,
    ) -> Result<Page<'_>> {
        let number = key.place(self.pages);
        let bytes = match disk.cache.get_filter(self.cache_key(number)) {
            Some(cached) => cached,
            None => {
                let bytes = Chunk::new(self.read_page(disk, number)?);
                effort.add_read(bytes.len() as u32);
                if let Some(class) = disk.cache.class_for_filter(bytes.len(), place) {
                    disk.cache.insert_bytes(class, self.cache_key(number), &bytes, 0);
                }
                bytes
            }
        };
        super::warm(&bytes);
        Ok(Page { paged_filter: self, lowest_hash: self.lowest_hash(number), bytes })
    }

    /// Drops its pages from the cache.
    pub fn forget(&self, disk: &Disk) {
        (0..self.pages).for_each(|page| disk.cache.remove_filter(self.cache_key(page)));
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        for number in [self.runs() as u64, self.pages as u64, self.offset] {
            put_varint(out, number);
        }
    }

    pub fn decode(reader: &mut Reader, pending: &[Arc<Run>]) -> Option<Self> {
        let runs = pending.get(..reader.varint_as()?)?;
        let pages =
            reader.varint_as().filter(|&pages| 0 < pages && pages <= Self::input_size(runs) + 1)?;
        let paged_filter =
            Self::over(runs, pages, reader.varint().filter(|&at| at < Span::MAX_OFFSET)?);
        (pages < 1 << 24 && paged_filter.cells < 1 << 24).then_some(paged_filter)
    }
}

/// The page of a paged filter that one key falls in.
pub(super) struct Page<'a> {
    paged_filter: &'a PagedFilter,
    lowest_hash: u64,
    bytes: Arc<Chunk>,
}

impl Page<'_> {
    /// Whether the key may be in segment `number` of the run of that `age`.
    #[inline]
    pub fn passes(&self, key: Key, (age, run): (usize, &Run), number: usize) -> bool {
        let before: usize =
            run.segments[..number].iter().map(|other| self.paged_filter.width(other)).sum();
        let cells = cells_of(&run.segments[number]);
        let within = key.place(cells) - scale(self.lowest_hash, cells);
        let cell =
            self.bytes.as_chunks().0.get(self.paged_filter.starts[age] as usize + before + within);
        cells > 0 && cell.is_some_and(|cell| key.is_in(cell))
    }
}
