//! How large the front should be.
//!
//! A large front is cheap to refill, but every push below its bound goes through the heap. So the
//! front shrinks when the heap is crowded, and grows back by what has been popped in calm. That
//! also pays for giving a front back: it is never much larger than what was popped before it.

use super::{heap::Heap, plan::QueuePlan};
use crate::keys::Record;

/// A heap of this many records still fits the fastest cache.
const MOST_RECORDS: usize = 2048;
/// A smaller front costs more in refills than it saves in the heap.
const SMALLEST_FRONT: usize = 16 << 10;

pub(super) struct Pace {
    /// The weight to aim at.
    limit: usize,
    smallest: usize,
    /// The most memory for the heap's live records.
    heap_memory: usize,
    /// The weight of the present front when it was loaded.
    loaded: usize,
    /// The fullest that the heap has been since, in eighths.
    fullest: usize,
}

impl Pace {
    pub fn new(plan: &QueuePlan) -> Self {
        let heap_memory = plan.heap / 2;
        let smallest = SMALLEST_FRONT.min(heap_memory);
        Self { limit: usize::MAX, smallest, heap_memory, loaded: 0, fullest: 0 }
    }

    pub fn loaded(&self) -> usize {
        self.loaded
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Whether a leaf of this weight is near enough to the limit to be left whole.
    pub fn allows(&self, weight: usize) -> bool {
        weight / 2 <= self.limit
    }

    /// The bytes that may be pushed between two looks at the heap.
    pub fn check_interval(&self) -> usize {
        (self.heap_memory / 2).min(SMALLEST_FRONT)
    }

    /// Takes a look at the heap, and says whether it has overflowed.
    pub fn overflows(&mut self, heap: &Heap) -> bool {
        self.fullest = self.fullest.max(self.eighths(heap));
        self.eighths(heap) >= 8
    }

    /// How many records the heap keeps when the bound comes down: an eighth of a full heap.
    pub fn kept_of(&self, heap: &Heap) -> usize {
        heap.len() / self.eighths(heap).max(1)
    }

    /// How many of those it has room for. A long one among them would keep it overflowing.
    pub fn fitting_of<'a>(&self, least: impl Iterator<Item = Record<'a>>) -> usize {
        let mut total = 0;
        let fits = |record: &Record| {
            total += Heap::cost(record.bytes.len());
            total <= self.heap_memory
        };
        least.take_while(fits).count()
    }

    fn eighths(&self, heap: &Heap) -> usize {
        (8 * heap.len() / MOST_RECORDS).max(8 * heap.live_memory() / self.heap_memory)
    }

    pub fn note_loaded(&mut self, weight: usize) {
        (self.loaded, self.fullest) = (weight, 0);
    }

    /// The front has been popped to its end.
    pub fn note_spent(&mut self) {
        let spent = std::mem::take(&mut self.loaded);
        match std::mem::take(&mut self.fullest) {
            0..2 => self.limit = self.limit.saturating_add(spent / 2),
            2..6 => {}
            _ => self.limit = self.limit.min(spent / 2).max(self.smallest),
        }
    }

    /// The heap has overflowed with `unpopped` of the front's weight left.
    pub fn note_overflow(&mut self, unpopped: usize) {
        self.limit = self.limit.min(self.loaded.saturating_sub(unpopped) / 2).max(self.smallest);
    }
}
