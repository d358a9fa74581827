//! When a node has too many children, and how they are dealt out.

use std::ops::Range;

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub fan_out: usize,
    /// The bytes of all loaded tables, as far as they can be paged out.
    pub table_memory: usize,
    /// The bytes of one table. Long keys and many short runs lower the fan-out through this.
    pub largest_table: usize,
}

impl Limits {
    pub fn new(fan_out: usize, table_memory: usize, budget: usize) -> Self {
        Self { fan_out, table_memory, largest_table: (budget / 20).max(192 << 10) }
    }

    /// Whether a node has to split, with `width` children in a table of `memory` bytes.
    pub fn is_too_wide(&self, width: usize, memory: usize) -> bool {
        width > self.fan_out || width > 3 && memory > self.largest_table
    }

    /// The children that go to each piece of such a node.
    pub fn groups(
        &self,
        width: usize,
        memory: usize,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        let by_memory = memory.div_ceil(self.largest_table / 4 * 3);
        let by_width = width.div_ceil(self.fan_out * 3 / 4);
        let count = by_width.max(by_memory).min(width / 2).max(2);
        (0..count).map(move |piece| piece * width / count..(piece + 1) * width / count)
    }
}
