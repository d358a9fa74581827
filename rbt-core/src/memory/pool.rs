//! A budget's own pages. What one thread gives back serves any other, for any purpose.
//!
//! Free memory that is still resident is of two kinds. *Idle* pages can go back to the system, and do
//! before the pool takes others. *Crumbs* share a page with a buffer, so they count against the budget.
#![allow(unsafe_code)]

use std::{
    ops::{Deref, DerefMut, Range},
    ptr::NonNull,
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use super::{
    extents::Extents,
    system::{Region, page_size, release},
};
use crate::base::process::PerProcess;

/// Buffers are multiples of this, so that no two share a line of the processor's cache.
const GRAIN: usize = 64;
/// Fresh pages are taken so many bytes at a time, so that small buffers lie close.
const STRIDE: usize = 64 << 10;
/// Each region is as large as all before it, within these.
const REGION_SIZES: (usize, usize) = (1 << 20, 1 << 30);

pub(crate) struct Pool {
    /// So many bytes may always be idle, as few holes would seldom have one that fits.
    slack: usize,
    state: PerProcess<Mutex<State>>,
    idle: AtomicUsize,
    crumbs: AtomicUsize,
}

/// It counts in places, which run through the regions in order. Addresses differ from one run to
/// the next, and with them a schedule would not replay.
#[derive(Default)]
struct State {
    /// Each with its first place.
    regions: Vec<(usize, Region)>,
    resident: Extents,
    vacant: Extents,
}

impl Pool {
    pub fn new(slack: usize) -> Arc<Self> {
        let (state, idle, crumbs) = Default::default();
        Arc::new(Self { slack, state, idle, crumbs })
    }

    #[inline]
    pub fn crumbs(&self) -> usize {
        self.crumbs.load(Relaxed)
    }

    /// A buffer with any contents. `alignment` is a power of two.
    pub fn take(self: &Arc<Self>, len: usize, alignment: usize) -> Buffer {
        if len == 0 {
            return Buffer::default();
        }
        let size = len.next_multiple_of(GRAIN);
        let start = self.change(|state| state.take(size, alignment, self.slack));
        let bytes = NonNull::slice_from_raw_parts(start, len);
        Buffer { bytes, source: Source::Pool(self.clone()) }
    }

    /// Gives the system all but about `bytes` of the idle pages.
    #[inline]
    pub fn keep_idle(&self, bytes: usize) {
        if self.idle.load(Relaxed) > bytes.saturating_add(self.slack) {
            self.change(|state| state.keep_idle(bytes + self.slack / 2));
        }
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let state = &mut *self.state.lock_inherited();
        let result = change(state);
        self.idle.store(state.idle(), Relaxed);
        self.crumbs.store(state.resident.bytes - state.idle(), Relaxed);
        result
    }
}

impl State {
    fn idle(&self) -> usize {
        self.resident.bytes_of_whole_pages
    }

    fn take(&mut self, size: usize, alignment: usize, slack: usize) -> NonNull<u8> {
        // An aligned buffer should fit again the hole that another like it has left.
        self.take_within(size, size, alignment).unwrap_or_else(|| {
            let room = size + alignment.saturating_sub(GRAIN);
            loop {
                match self.take_within(room, size, alignment) {
                    Some(start) => return start,
                    None => self.grow(room, slack),
                }
            }
        })
    }

    /// Takes `size` bytes out of the best fit for `room`, if they can be aligned there.
    fn take_within(&mut self, room: usize, size: usize, alignment: usize) -> Option<NonNull<u8>> {
        let found = self.resident.best_fit(room)?;
        let start = found.start + self.address(found.start).align_offset(alignment);
        (start + size <= found.end).then(|| {
            self.resident.cut_out(found, start..start + size);
            self.address(start)
        })
    }

    /// Adds `len` resident bytes in a row, in exchange for idle pages.
    fn grow(&mut self, len: usize, slack: usize) {
        let len = len.next_multiple_of(page_size());
        let found = self.vacant.best_fit(len).unwrap_or_else(|| self.add_region(len));
        let pages = found.start..found.end.min(found.start + len.max(STRIDE));
        self.vacant.cut_out(found, pages.clone());
        self.keep_idle(self.idle().saturating_sub(pages.len()).max(slack));
        self.resident.insert(pages);
    }

    fn add_region(&mut self, least: usize) -> Range<usize> {
        // The gap keeps ranges of two regions from joining.
        let first = self.regions.last().map_or(0, |(first, last)| first + last.len() + page_size());
        let len = first.clamp(REGION_SIZES.0, REGION_SIZES.1).max(least);
        self.regions.push((first, Region::new(len)));
        self.vacant.insert(first..first + len);
        first..first + len
    }

    fn keep_idle(&mut self, bytes: usize) {
        while let excess @ 1.. = self.idle().saturating_sub(bytes)
            && let Some(pages) = self.resident.take_pages(excess)
        {
            // SAFETY: the pages were free, so no buffer has them.
            unsafe { release(self.address(pages.start).as_ptr(), pages.len()) };
            self.vacant.insert(pages);
        }
    }

    fn address(&self, place: usize) -> NonNull<u8> {
        let (first, region) = &self.regions[self.regions.partition_point(|one| one.0 <= place) - 1];
        // SAFETY: every place that is handed around lies in a region, and this is the one.
        unsafe { region.start.add(place - first) }
    }

    /// A forked child may have had to start anew, and then knows no buffer of its parent's.
    fn places_of(&self, bytes: NonNull<[u8]>) -> Option<Range<usize>> {
        self.regions.iter().rev().find_map(|(first, region)| {
            let offset = bytes.addr().get().wrapping_sub(region.start.addr().get());
            let start = first + Some(offset).filter(|&offset| offset < region.len())?;
            Some(start..start + bytes.len().next_multiple_of(GRAIN))
        })
    }
}

/// Bytes that stay in place when it moves. Those of a pool go back to it on drop.
pub(crate) struct Buffer {
    bytes: NonNull<[u8]>,
    source: Source,
}

enum Source {
    Pool(Arc<Pool>),
    Heap(Vec<u8>),
}

// SAFETY: it alone has its bytes, as a `Vec` does.
unsafe impl Send for Buffer {}
// SAFETY: as above.
unsafe impl Sync for Buffer {}

impl Buffer {
    /// Zeroed, for what belongs to no budget or is gone in a moment.
    pub fn on_the_heap(len: usize, alignment: usize) -> Self {
        let mut all = vec![0; len + alignment - 1];
        let start = all.as_ptr().addr().wrapping_neg() % alignment;
        Self { bytes: NonNull::from(&mut all[start..][..len]), source: Source::Heap(all) }
    }

    /// The vector that it was made of, if any.
    #[inline]
    pub fn into_vec(mut self) -> Option<Vec<u8>> {
        if let Source::Heap(all) = &mut self.source { Some(std::mem::take(all)) } else { None }
    }

    /// Makes it at least `len` long. Its contents may be lost.
    pub fn ensure(&mut self, pool: &Arc<Pool>, len: usize, alignment: usize) {
        if self.len() < len {
            // First, so that the two never count against the budget together.
            *self = Self::default();
            *self = pool.take(len, alignment);
        }
    }
}

impl From<Vec<u8>> for Buffer {
    #[inline]
    fn from(mut all: Vec<u8>) -> Self {
        Self { bytes: NonNull::from(&mut all[..]), source: Source::Heap(all) }
    }
}

impl Default for Buffer {
    #[inline]
    fn default() -> Self {
        Vec::new().into()
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        if let Source::Pool(pool) = &self.source {
            pool.change(|state| state.places_of(self.bytes).map(|all| state.resident.insert(all)));
        }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are initialised, nobody else has them, and `source` keeps them alive.
        unsafe { self.bytes.as_ref() }
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `deref`.
        unsafe { self.bytes.as_mut() }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    const SLACK: usize = 256 << 10;

    fn resident(pool: &Pool) -> usize {
        let state = pool.state.lock_inherited();
        state.regions.iter().map(|(_, region)| region.len()).sum::<usize>() - state.vacant.bytes
    }

    #[test]
    fn buffers_keep_their_bytes_and_the_pool_grows_only_when_little_is_idle() {
        let (pool, mut rng) = (Pool::new(SLACK), SmallRng::seed_from_u64(1));
        let mut live = Vec::<(Buffer, u8)>::new();
        for step in 0..30_000 {
            // Small and large ones take turns, so that the holes of one kind fit none of the other.
            let longest = [300, 6000, 300_000][step / 2000 % 3];
            let (len, alignment) = (rng.random_range(1..longest), 1 << rng.random_range(0..15));
            let before = resident(&pool);
            let mut buffer = pool.take(len, alignment);
            assert!(buffer.len() == len && buffer.as_ptr().addr().is_multiple_of(alignment));
            buffer.fill(step as u8);
            live.push((buffer, step as u8));
            let mut bytes: usize = live.iter().map(|one| one.0.len().next_multiple_of(GRAIN)).sum();
            assert_eq!(resident(&pool), bytes + pool.crumbs() + pool.idle.load(Relaxed));
            assert!(pool.idle.load(Relaxed) <= SLACK + 2 * STRIDE || resident(&pool) <= before);
            while bytes > 4 << 20 || live.len() > 1500 {
                let (buffer, filling) = live.swap_remove(rng.random_range(0..live.len()));
                assert!(buffer.iter().all(|&byte| byte == filling));
                bytes -= buffer.len().next_multiple_of(GRAIN);
            }
        }
        live.clear();
        pool.keep_idle(0);
        assert_eq!((pool.crumbs(), resident(&pool)), (0, SLACK / 2));
    }

    #[test]
    fn buffers_of_just_over_a_page_lie_close() {
        let pool = Pool::new(SLACK);
        let buffers: Vec<_> = (0..1000).map(|_| pool.take(page_size() + GRAIN, 1)).collect();
        assert!(resident(&pool) < buffers.len() * page_size() / 10 * 11);
    }
}
