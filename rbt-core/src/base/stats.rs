//! What a tree reports about its work.

/// I/O counts since the handle was opened, and the tree's present shape.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The name of the backend in use.
    pub backend: String,
    /// Levels in the tree; a lone root is 1.
    pub height: usize,
    /// The block size B in bytes.
    pub block_size: usize,
    /// The fan-out m.
    pub fan_out: usize,
    /// Bytes read from the backend.
    pub bytes_read: u64,
    /// Bytes written to the backend.
    pub bytes_written: u64,
    /// Read requests, of one or more blocks each.
    pub reads: u64,
    /// Write requests, of one or more blocks each.
    pub writes: u64,
    /// Calls to sync.
    pub syncs: u64,
    /// Bytes of the backend that the tree occupies now.
    pub bytes_stored: u64,
    /// Lookups, immediate or lazy, that the root answered.
    pub root_hits: u64,
    /// Nodes below the root that immediate lookups went through.
    pub descents: u64,
}

impl Stats {
    /// Blocks read plus blocks written: the paper's measure of cost.
    pub fn block_transfers(&self) -> u64 {
        (self.bytes_read + self.bytes_written).div_ceil(self.block_size.max(1) as u64)
    }

    /// The paper's n log<sub>m</sub> n for `input_bytes` of operations, where n counts blocks.
    ///
    /// The logarithm is taken as at least 1. Transfers stay within four times this figure.
    pub fn sorting_bound(&self, input_bytes: u64) -> f64 {
        let blocks = input_bytes.div_ceil(self.block_size.max(1) as u64) as f64;
        blocks * blocks.log(self.fan_out as f64).max(1.0)
    }
}
