//! The smallest records, in memory: a sorted stretch, and a heap of later pushes.
//!
//! The front holds every record below its bound. The tree holds none of those. A push that is among
//! the very least goes into the stretch, before which pops have made room. So a stack needs no heap.

use super::heap::Heap;
use crate::{
    keys::{
        Layout, Record, Splitter,
        order::{compare, word},
    },
    memory::Buffer,
};

/// A push is inserted into the stretch if it belongs among this many first records.
const NEAR: usize = 12;

#[derive(Default)]
pub(super) struct QueueFront {
    pub stretch: Buffer,
    /// The part of the stretch that has not been popped.
    pub rest: std::ops::Range<usize>,
    pub heap: Heap,
    /// The pushes that would have gone before the stretch, had there been room.
    pub cramped_pushes: usize,
    bound: Bound,
    /// The bound's word. A key with a greater one is not covered.
    bound_word: u64,
}

#[derive(Default)]
pub(super) enum Bound {
    #[default]
    Nothing,
    Below(Splitter),
    Everything,
}

impl QueueFront {
    pub fn set_bound(&mut self, bound: Bound) {
        self.bound_word = match &bound {
            Bound::Nothing => 0,
            Bound::Below(key) => word(key),
            Bound::Everything => u64::MAX,
        };
        self.bound = bound;
    }

    /// The bound, if it is a key.
    pub fn bound(&self) -> Option<&Splitter> {
        if let Bound::Below(key) = &self.bound { Some(key) } else { None }
    }

    #[inline(always)]
    pub fn covers(&self, layout: Layout, key: &[u8]) -> bool {
        if layout.has_narrow_keys() {
            return (word(key) < self.bound_word) | matches!(self.bound, Bound::Everything);
        }
        word(key) <= self.bound_word
            && match &self.bound {
                Bound::Nothing => false,
                Bound::Below(bound) => word(key) < self.bound_word || key < &**bound,
                Bound::Everything => true,
            }
    }

    /// Adds a record that the front covers.
    #[inline(always)]
    pub fn push(&mut self, layout: Layout, new: Record) {
        let is_below = |least: Record| compare(new.key, least.key).is_lt();
        // A record of the stretch goes before an equal one of the heap, so it must be older.
        if self.heap.peek(layout).is_none_or(is_below) {
            let (len, passed) = (new.bytes.len(), layout.width().map_or(0, |width| NEAR * width));
            let farthest = self.stretch[self.rest.clone()].get(passed..);
            if farthest.and_then(|rest| layout.first(rest)).is_none_or(is_below) {
                if self.rest.start >= len {
                    return self.insert_near_start(layout, new);
                }
                self.cramped_pushes += 1;
            }
        }
        self.heap.push(layout, new);
    }

    /// Only records of one width are ever passed.
    #[inline(always)]
    fn insert_near_start(&mut self, layout: Layout, new: Record) {
        let len = new.bytes.len();
        self.rest.start -= len;
        let mut rest = &mut self.stretch[self.rest.clone()];
        loop {
            let (hole, later) = rest.split_at_mut(len);
            match layout.first(later).filter(|next| compare(next.key, new.key).is_le()) {
                Some(next) => hole.copy_from_slice(&next.bytes[..len]),
                None => return hole.copy_from_slice(new.bytes),
            }
            rest = later;
        }
    }

    pub fn memory(&self) -> usize {
        self.stretch.len() + self.heap.memory() + self.bound_len()
    }

    pub fn bound_len(&self) -> usize {
        self.bound().map_or(0, |bound| bound.len())
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.rest.is_empty() && self.heap.is_empty()
    }

    #[inline(always)]
    pub fn peek(&self, layout: Layout) -> Option<Record<'_>> {
        if self.is_heap_first(layout) { self.heap.peek(layout) } else { self.stretch_first(layout) }
    }

    #[inline(always)]
    pub fn pop(&mut self, layout: Layout) -> Option<Record<'_>> {
        if self.is_heap_first(layout) {
            return self.heap.pop(layout);
        }
        let record = layout.first(&self.stretch[self.rest.clone()])?;
        self.rest.start += record.bytes.len();
        Some(record)
    }

    #[inline(always)]
    fn stretch_first(&self, layout: Layout) -> Option<Record<'_>> {
        layout.first(&self.stretch[self.rest.clone()])
    }

    // On a tie the stretch goes first, as it is older.
    #[inline(always)]
    fn is_heap_first(&self, layout: Layout) -> bool {
        self.heap.peek(layout).is_some_and(|pushed| {
            self.stretch_first(layout).is_none_or(|sorted| compare(pushed.key, sorted.key).is_lt())
        })
    }
}
