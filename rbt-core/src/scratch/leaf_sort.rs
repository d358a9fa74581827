//! Sorting the records of a leaf, on any thread, and merging in those that came late.

use std::sync::{Arc, Mutex};

use super::{
    combiner::{Combiner, fold_sorted},
    fetch::Fetch,
    file::ScratchFile,
    nodes::Amount,
};
use crate::{
    Result,
    base::sync::lock,
    keys::{Layout, order::compare, sort::sort_records},
    memory::{Buffer, Pool},
};

/// Idle buffers of a leaf's size. A sort takes its second only when it runs, so that a queued one
/// holds no more than a finished one.
#[derive(Clone)]
pub(super) struct Spares {
    idle: Arc<Mutex<Vec<Buffer>>>,
    memory: Arc<Pool>,
    alignment: usize,
}

impl Spares {
    pub fn new(file: &ScratchFile) -> Self {
        Self { idle: Arc::default(), memory: file.memory.clone(), alignment: file.device.alignment }
    }

    pub fn take(&self, len: usize) -> Buffer {
        let mut buffer = lock(&self.idle).pop().unwrap_or_default();
        buffer.ensure(&self.memory, len, self.alignment);
        buffer
    }

    pub fn drop_longer_than(&self, len: usize) {
        lock(&self.idle).retain(|buffer| buffer.len() <= len);
    }

    pub fn give_back(&self, buffer: Buffer) {
        if !buffer.is_empty() {
            lock(&self.idle).push(buffer);
        }
    }
}

pub(super) struct SortJob {
    pub layout: Layout,
    pub fetch: Fetch,
    pub combiner: Option<Combiner>,
    pub spares: Spares,
    pub room: usize,
}

/// Records in order, at the start of a buffer.
pub(super) struct Sorted {
    pub buffer: Buffer,
    /// Less than was fetched, if equal keys have been combined.
    pub amount: Amount,
}

impl SortJob {
    pub fn run(self) -> Result<Sorted> {
        let Self { layout, fetch, combiner, spares, room } = self;
        let amount = fetch.amount;
        let (mut input, result) = fetch.finish();
        let sorted = result.and_then(|()| {
            let mut buffer = spares.take(room);
            sort_records(layout, &mut input, amount.bytes, amount.records, &mut buffer);
            let amount = match combiner {
                Some(mut combiner) => {
                    fold_sorted(layout, &mut combiner, &mut buffer[..amount.bytes])?
                }
                None => amount,
            };
            Ok(Sorted { buffer, amount })
        });
        spares.give_back(input);
        sorted
    }
}

/// Merges two sorted sequences; on a tie `early` goes first. Quickest when `late` is short.
pub(super) fn merge(layout: Layout, mut early: &[u8], late: &[u8], output: &mut [u8]) {
    let mut at = 0;
    let mut put = |bytes: &[u8]| {
        output[at..][..bytes.len()].copy_from_slice(bytes);
        at += bytes.len();
    };
    for next in layout.records(late) {
        let (before, after) = early.split_at(bytes_up_to(layout, early, next.key));
        put(before);
        put(next.bytes);
        early = after;
    }
    put(early);
}

/// The length of the sorted records whose keys are at most `key`.
#[inline(always)]
fn bytes_up_to(layout: Layout, sorted: &[u8], key: &[u8]) -> usize {
    let is_before = |at: usize| {
        let record = sorted.get(at..).and_then(|rest| layout.first(rest));
        record.filter(|record| compare(record.key, key).is_le())
    };
    let mut end = 0;
    if let Some(width) = layout.width() {
        const STRIDE: usize = 16;
        while is_before(end + (STRIDE - 1) * width).is_some() {
            end += STRIDE * width;
        }
        for step in [8, 4, 2, 1].map(|records| records * width) {
            end += usize::from(is_before(end + step - width).is_some()) * step;
        }
        return end;
    }
    while let Some(record) = is_before(end) {
        end += record.bytes.len();
    }
    end
}
