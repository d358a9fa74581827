//! The small heap for pushes that fall below the front's bound.

use std::hint::select_unpredictable;

use super::nodes::Amount;
use crate::{
    keys::{Layout, Record, order::word, radix},
    memory::{discard, shrink},
};

/// The key's word above the record's place in the arena. Places ascend with time, so comparing
/// slots puts equal keys in order of arrival.
type Slot = u128;

/// Four children halve the number of loads that wait for one another.
const ARITY: usize = 4;

#[derive(Default)]
pub(super) struct Heap {
    slots: Vec<Slot>,
    arena: Vec<u8>,
    live_bytes: usize,
}

#[inline(always)]
fn record(layout: Layout, arena: &[u8], slot: Slot) -> Option<Record<'_>> {
    layout.first(&arena[slot as u64 as usize..])
}

#[inline(always)]
fn is_before(layout: Layout, arena: &[u8], a: Slot, b: Slot) -> bool {
    if layout.has_narrow_keys() || a >> 64 != b >> 64 {
        return a < b;
    }
    let key = |slot| record(layout, arena, slot).map(|record| record.key);
    (key(a), a) < (key(b), b)
}

impl Drop for Heap {
    fn drop(&mut self) {
        discard(&mut self.slots);
        discard(&mut self.arena);
    }
}

impl Heap {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// The memory of the records that are still in it.
    pub fn live_memory(&self) -> usize {
        self.live_bytes + size_of_val(&self.slots[..])
    }

    pub fn memory(&self) -> usize {
        self.arena.len() + size_of_val(&self.slots[..])
    }

    /// The most bytes of records that it has made room for.
    pub fn capacity(&self) -> usize {
        self.arena.capacity()
    }

    /// The memory that a record of `len` bytes adds.
    pub const fn cost(len: usize) -> usize {
        len + size_of::<Slot>()
    }

    #[inline(always)]
    pub fn push(&mut self, layout: Layout, new: Record) {
        if self.slots.is_empty() {
            self.arena.clear();
        }
        let slot = Slot::from(word(new.key)) << 64 | self.arena.len() as Slot;
        self.arena.extend_from_slice(new.bytes);
        self.live_bytes += new.bytes.len();
        self.slots.push(slot);
        self.sift_up(layout, self.slots.len() - 1, slot);
    }

    #[inline(always)]
    pub fn peek(&self, layout: Layout) -> Option<Record<'_>> {
        record(layout, &self.arena, *self.slots.first()?)
    }

    #[inline(always)]
    pub fn pop(&mut self, layout: Layout) -> Option<Record<'_>> {
        let (top, last) = (*self.slots.first()?, self.slots.pop()?);
        if !self.slots.is_empty() {
            // The hole sinks to the bottom without a branch; the last slot seldom rises from there.
            let (mut hole, slots) = (0, &mut self.slots[..]);
            let lesser = |a: (Slot, usize), b: (Slot, usize)| {
                select_unpredictable(is_before(layout, &self.arena, b.0, a.0), b, a)
            };
            while let Some(children @ [_, ..]) = slots.get(ARITY * hole + 1..) {
                let child = |index: usize| {
                    (children[index.min(children.len() - 1)], index.min(children.len() - 1))
                };
                let (least, index) = match children.first_chunk() {
                    Some(&[a, b, c, d]) => lesser(lesser((a, 0), (b, 1)), lesser((c, 2), (d, 3))),
                    None => lesser(lesser(child(0), child(1)), child(2)),
                };
                slots[hole] = least;
                hole = ARITY * hole + 1 + index;
            }
            self.sift_up(layout, hole, last);
        }
        let record = record(layout, &self.arena, top)?;
        self.live_bytes -= record.bytes.len();
        Some(record)
    }

    #[inline(always)]
    fn sift_up(&mut self, layout: Layout, mut hole: usize, slot: Slot) {
        while hole > 0 && is_before(layout, &self.arena, slot, self.slots[(hole - 1) / ARITY]) {
            self.slots[hole] = self.slots[(hole - 1) / ARITY];
            hole = (hole - 1) / ARITY;
        }
        self.slots[hole] = slot;
    }

    /// Drops the bytes of popped records, and returns the others in order. Sorted slots are a heap.
    pub fn compact(&mut self, layout: Layout) -> &[u8] {
        let mut old = std::mem::take(&mut self.arena);
        let mut spare = vec![0; self.slots.len()];
        radix::sort(&mut self.slots, &mut spare, false, |&slot| (slot >> 64) as u64);
        for ties in self.slots.chunk_by_mut(|a, b| a >> 64 == b >> 64).filter(|ties| ties.len() > 1)
        {
            ties.sort_unstable();
            if !layout.has_narrow_keys() {
                ties.sort_by_key(|&slot| record(layout, &old, slot).map(|record| record.key));
            }
        }
        self.arena.reserve_exact(old.len());
        for slot in &mut self.slots {
            let bytes = record(layout, &old, *slot).map_or(&[][..], |record| record.bytes);
            *slot = *slot >> 64 << 64 | self.arena.len() as Slot;
            self.arena.extend_from_slice(bytes);
        }
        discard(&mut old);
        &self.arena
    }

    pub fn drop_room_beyond(&mut self, room: usize) {
        if self.is_empty() {
            self.arena.clear();
        }
        if self.arena.capacity() - self.arena.len() > room {
            shrink(&mut self.arena);
        }
    }

    pub fn shrink(&mut self, layout: Layout) {
        self.compact(layout);
        shrink(&mut self.arena);
        shrink(&mut self.slots);
    }

    /// Keeps only the first records of a heap that has just been compacted.
    pub fn truncate(&mut self, kept: Amount) {
        self.slots.truncate(kept.records);
        self.arena.truncate(kept.bytes);
        self.live_bytes = kept.bytes;
    }
}
