//! Looking for one key in runs: paged filter or filter, index, block.

use std::{ops::ControlFlow, sync::Arc};

use super::{
    Context, Effort, Index, PagedFilter, Run, Segment, block, filter::Key, segment::inflated,
};
use crate::{
    Fault, Part, Result,
    dict::message::Action,
    io::{Disk, Span},
    memory::{Bytes, CacheKey, Chunk, Class, FilterPlace},
};

/// A filter up to this size is read for one lookup, even if the cache will not keep it.
const SMALL_FILTER: u32 = 4096;

pub(crate) struct Probe<'a> {
    context: &'a Context,
    key: &'a [u8],
    hash: Key,
    pub effort: Effort,
}

/// The one block of a run that may hold the key's write.
pub(crate) struct Candidate<'r> {
    run: &'r Run,
    segment: &'r Segment,
    index: Bytes,
    block: usize,
}

/// A block that is not in memory, for reading many at once.
#[derive(Clone, Copy)]
pub(crate) struct Missing {
    pub span: Span,
    key: CacheKey,
    is_compressed: bool,
}

impl<'a> Probe<'a> {
    #[inline]
    pub fn new(context: &'a Context, key: &'a [u8], drawn: u64) -> Self {
        Self { context, key, hash: Key::new(drawn), effort: Effort::default() }
    }

    /// Gives `each` the candidates among `runs`, newest first, until it breaks. The runs are
    /// oldest first.
    #[inline]
    pub fn candidates<'r>(
        &mut self,
        (runs, paged_filter): (&'r [Arc<Run>], Option<&PagedFilter>),
        place: FilterPlace,
        mut each: impl FnMut(Candidate<'r>, &mut Self) -> Result<ControlFlow<()>>,
    ) -> Result<ControlFlow<()>> {
        let (disk, mut page) = (&*self.context.disk, None);
        for (age, run) in runs.iter().enumerate().rev() {
            let Some(number) = run.segment_for(self.key) else { continue };
            let segment = &run.segments[number];
            self.effort.0 += Effort::FILTER;
            if let Some(paged_filter) =
                paged_filter.filter(|paged_filter| page.is_none() && age < paged_filter.runs())
            {
                page = Some(paged_filter.page_for(self.hash, place, disk, &mut self.effort)?);
            }
            let passes = match &page {
                Some(page) => page.passes(self.hash, (age, run), number),
                None => self.passes_filter(segment, place)?,
            };
            if passes {
                let index = segment.index(disk, true, &mut self.effort)?;
                let block = Index::new(&index).warmed().block_for(self.key);
                self.effort.0 += Effort::SEEK;
                if each(Candidate { run, segment, index, block }, self)?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    #[inline]
    fn passes_filter(&mut self, segment: &Segment, place: FilterPlace) -> Result<bool> {
        let (disk, span, hash) = (&*self.context.disk, segment.filter_span(), self.hash);
        let passes = |filter: &[u8]| hash.is_in(hash.cell_in(filter));
        if let Some(held) = segment.held_part(span) {
            return Ok(passes(held));
        }
        self.effort.0 += 4 * Effort::FILTER;
        if let Some(cached) = disk.cache.get_filter(disk.cache_key(segment.offset())) {
            return Ok(passes(&cached));
        }
        let class = disk.cache.class_for_filter(span.len as usize, place);
        if class.is_none() && (place == FilterPlace::Last || span.len > SMALL_FILTER) {
            // A segment of searches alone has no filter.
            return Ok(span.len > 0);
        }
        let filter = segment.read_filter(disk)?;
        self.effort.add_read(span.len);
        if let Some(class) = class {
            disk.cache.insert_bytes(class, disk.cache_key(segment.offset()), &filter, 0);
        }
        Ok(passes(&filter))
    }

    /// Gives `found` the key's write in a candidate, if it has one.
    #[inline]
    pub fn look<T>(
        &mut self,
        Candidate { run, segment, index, block }: Candidate,
        is_wanted_again: bool,
        found: impl FnOnce(Action) -> T,
    ) -> Result<Option<T>> {
        let Context { disk, layout, .. } = self.context;
        let bytes = segment.block(disk, (&index, block), is_wanted_again, &mut self.effort)?;
        let write = block::find(&bytes, run.format(*layout), run.is_prefix_coded, self.key);
        let offset = || Index::new(&index).span(segment, block).offset;
        let found =
            write.ok_or_else(|| Part::Block.damaged(offset(), Fault::Malformed))?.map(found);
        bytes.recycle();
        Ok(found)
    }
}

impl Candidate<'_> {
    pub fn missing(&self, disk: &Disk) -> Option<Missing> {
        let (index, key) = (Index::new(&self.index), (self.index.chunk.serial, self.block as u64));
        let span = index.span(self.segment, self.block);
        let is_missing = self.segment.held.is_none()
            && disk.cache.would_keep_block(span.len as usize)
            && disk.cache.get::<Chunk>(Class::Block, key).is_none();
        is_missing.then(|| Missing { span, key, is_compressed: index.is_compressed(self.block) })
    }
}

impl Missing {
    /// Checks the bytes that were read for it, and caches them.
    pub fn arrive(self, stored: &[u8], disk: &Disk) -> Result<()> {
        self.span.verify(stored, Part::Block)?;
        let plain = self.is_compressed.then(|| inflated(stored, self.span)).transpose()?;
        disk.cache.insert_bytes(Class::Block, self.key, plain.as_deref().unwrap_or(stored), 0);
        Ok(())
    }
}
