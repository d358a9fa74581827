//! Storage: the backend, checksums, compression, free space and I/O counters. It does not know what
//! the bytes mean.

mod backend;
mod blocks;
mod compression;
mod device;
mod disk;
mod handles;
mod space;
mod span;

pub use backend::{Batch, Direction, IoBackend, MemoryBackend, Progress, ReadAt};
pub(crate) use blocks::{Blocks, next_set, ranges_of};
pub(crate) use compression::{
    Compressor, IS_BUILT_IN as CAN_COMPRESS, decompress, decompress_into,
};
pub(crate) use device::{Device, ReadAhead};
pub(crate) use disk::{BlockWriter, Disk, Lease, Purpose, Unwritten};
pub(crate) use space::{Pin, Space};
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use span::IGNORES_CHECKSUMS;
pub(crate) use span::{Span, is_accepted};
