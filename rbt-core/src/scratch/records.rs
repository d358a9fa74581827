//! Records that are encoded, or read, away from the queue, so that many threads can do it.

use std::{collections::VecDeque, marker::PhantomData, mem};

use super::{RawQueue, nodes::Amount};
use crate::{
    Codec, EncodeAs, Result,
    keys::{Layout, sort::overhead},
};

/// Records reach the inbox in parts of at most this share of it, so that it leaves nearly full.
const PARTS_PER_RUN: usize = 8;

/// Encoded records of `K` and `V`, back to back.
#[derive(Debug)]
pub struct Records<K, V> {
    bytes: Vec<u8>,
    /// The parts, oldest first, and then the one that is growing. Noting them here spares the
    /// queue's thread from parsing the records.
    parts: VecDeque<Amount>,
    last_part: Amount,
    part_weight: usize,
    limit: usize,
    types: PhantomData<fn() -> (K, V)>,
}

impl<K: Codec, V: Codec> Records<K, V> {
    /// Appends a record, unless it is too large for the queue.
    #[inline(always)]
    pub fn push(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        let (layout, start) = (const { Layout::of::<K, V>() }, self.bytes.len());
        layout.encode(&mut self.bytes, self.limit, key, value)?;
        let amount = Amount { bytes: self.bytes.len() - start, records: 1 };
        if self.last_part.plus(amount).weight(overhead(layout)) > self.part_weight {
            self.parts.push_back(mem::take(&mut self.last_part));
        }
        self.last_part = self.last_part.plus(amount);
        Ok(())
    }

    /// Each encoded key and value.
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        const { Layout::of::<K, V>() }.records(&self.bytes).map(|record| (record.key, record.value))
    }

    /// The bytes that the records take.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }
}

impl RawQueue {
    /// No records yet, and room for `size` bytes. The types are those that the queue was made for.
    pub fn records<K, V>(&self, size: usize) -> Records<K, V> {
        Records {
            bytes: Vec::with_capacity(size),
            parts: VecDeque::new(),
            last_part: Amount::default(),
            part_weight: self.plan.run / PARTS_PER_RUN,
            limit: self.plan.record_limit,
            types: PhantomData,
        }
    }

    /// Moves `records` into a queue from which nothing has been popped. After an error, those that
    /// were not added are left.
    pub fn push_records<K, V>(&mut self, records: &mut Records<K, V>) -> Result<()> {
        records.parts.push_back(mem::take(&mut records.last_part));
        let (mut moved, mut result) = (0, Ok(()));
        while let Some(&part) = records.parts.front()
            && result.is_ok()
        {
            let sum = self.inbox.amount().plus(part);
            if sum.weight(self.overhead) > self.plan.run && self.inbox.records > 0 {
                result = self.send_inbox();
                continue;
            }
            self.inbox.bytes.extend_from_slice(&records.bytes[moved..][..part.bytes]);
            self.inbox.records = sum.records;
            self.len += part.records as u64;
            moved += part.bytes;
            records.parts.pop_front();
        }
        records.bytes.drain(..moved);
        self.room = 0;
        result
    }

    /// Replaces `records` by the smallest in the queue: about `size` bytes, or none if it is empty.
    pub fn pop_records<K: Codec, V: Codec>(
        &mut self,
        records: &mut Records<K, V>,
        size: usize,
    ) -> Result<()> {
        let layout = const { Layout::of::<K, V>() };
        records.bytes.clear();
        records.parts.clear();
        records.last_part = Amount::default();
        self.peek::<K, V>()?;
        if self.front.heap.is_empty() {
            let rest = &self.front.stretch[self.front.rest.clone()];
            records.last_part = Amount::of_first(layout, rest, size);
            records.bytes.extend_from_slice(&rest[..records.last_part.bytes]);
            self.front.rest.start += records.last_part.bytes;
        } else if let Some(record) = self.front.pop(layout) {
            records.bytes.extend_from_slice(record.bytes);
            records.last_part = Amount { bytes: record.bytes.len(), records: 1 };
        }
        self.len -= records.last_part.records as u64;
        Ok(())
    }
}
