//! Making one record of those with equal keys, in a batch that has just been pushed or in a leaf
//! that has just been sorted.

use std::{ops::Range, sync::Arc};

use xxhash_rust::xxh3::xxh3_64;

use super::{
    buffer::Amount,
    distinct::{Sighting, Threshold},
    lane::Lane,
};
use crate::{
    Codec, Result,
    record::{Field, Layout, copy_record, order::is_equal},
};

/// Changes an encoded value in place to take in a newer one, with some bytes to work in.
type Absorb = dyn Fn(&mut [u8], &[u8], &mut Vec<u8>) -> Result<()> + Send + Sync;

/// What becomes of records with equal keys: the oldest stays, and may take in the others' values.
#[derive(Clone, Default)]
pub(super) struct Fold {
    absorb: Option<Arc<Absorb>>,
    encoded: Vec<u8>,
}

impl Fold {
    /// `V` has a fixed width, so that a record can change where it lies.
    pub fn with<V: Codec>(combine: impl Fn(V, V) -> V + Send + Sync + 'static) -> Self {
        let absorb = move |older: &mut [u8], newer: &[u8], encoded: &mut Vec<u8>| {
            let combined = combine(V::decode_last(older)?, V::decode_last(newer)?);
            encoded.clear();
            Field(V::WIDTH).encode(encoded, |out| combined.encode_last(out))?;
            older.copy_from_slice(encoded);
            Ok(())
        };
        Self { absorb: Some(Arc::new(absorb)), encoded: Vec::new() }
    }

    #[inline(always)]
    pub fn absorb(&mut self, older: &mut [u8], newer: &[u8]) -> Result<()> {
        self.absorb.as_ref().map_or(Ok(()), |absorb| absorb(older, newer, &mut self.encoded))
    }
}

/// Combines sorted records in place, and returns what is left at the start of `bytes`.
pub(super) fn fold_sorted(layout: Layout, fold: &mut Fold, bytes: &mut [u8]) -> Result<Amount> {
    let (mut kept, mut at) = (Amount::default(), 0);
    let (mut last_key, mut last_value): (Range<usize>, _) = (0..0, 0..0);
    loop {
        let (done, rest) = bytes.split_at_mut(at);
        let Some(record) = layout.first(rest) else { return Ok(kept) };
        let len = record.bytes.len();
        if kept.records > 0 && is_equal(&done[last_key.clone()], record.key) {
            fold.absorb(&mut done[last_value.clone()], record.value)?;
        } else {
            let key_start = kept.bytes + layout.key.header_len(record.key.len());
            last_key = key_start..key_start + record.key.len();
            last_value = kept.bytes + len - record.value.len()..kept.bytes + len;
            if kept.bytes < at {
                bytes.copy_within(at..at + len, kept.bytes);
            }
            kept = kept.plus(Amount { bytes: len, records: 1 });
        }
        at += len;
    }
}

/// What a thread does to a pushed batch before it is routed.
pub(super) struct Sieve {
    /// `None` while batches have too few equal keys to pay for the search.
    pub fold: Option<Fold>,
    pub threshold: Threshold,
}

/// A slot of the table has a record's offset in these bits, and some of its hash above them.
const OFFSET_BITS: u32 = 21;

impl Sieve {
    /// Combines most equal keys in the lane's batch, and returns the keys that are sampled.
    pub fn sift(mut self, layout: Layout, lane: &mut Lane) -> Vec<Sighting> {
        let mut sightings = Vec::new();
        let mut note = |sighting| {
            if self.threshold.admits(sighting) {
                sightings.push(sighting);
            }
        };
        // A fold that fails here will fail again where its error can be given.
        match self.fold.as_mut().map(|fold| fold_unsorted(layout, fold, lane, &mut note)) {
            Some(Ok(kept)) => {
                lane.amount = kept;
                lane.pushed.clear();
            }
            _ => layout
                .records(&lane.pushed)
                .for_each(|record| note((xxh3_64(record.key), record.bytes.len()))),
        }
        sightings
    }
}

/// Copies the pushed records to the lane's buffer, but for those that join an earlier one. The
/// table forgets a key when another takes its slot, so no input can make it slow.
fn fold_unsorted(
    layout: Layout,
    fold: &mut Fold,
    lane: &mut Lane,
    note: &mut impl FnMut(Sighting),
) -> Result<Amount> {
    let mut table = vec![u32::MAX; lane.amount.records.next_power_of_two().min(1 << 15)];
    let (mask, output) = (table.len() - 1, &mut lane.buffer[..]);
    let (mut kept, mut rest) = (Amount::default(), &lane.pushed[..]);
    while let Some(record) = layout.first(rest) {
        let (hash, len) = (xxh3_64(record.key), record.bytes.len());
        let (slot, tag) = (&mut table[hash as usize & mask], hash as u32 >> OFFSET_BITS);
        let offset = (*slot & ((1 << OFFSET_BITS) - 1)) as usize;
        if *slot >> OFFSET_BITS == tag
            && let Some(older) = output.get(offset..kept.bytes).and_then(|at| layout.first(at))
            && is_equal(older.key, record.key)
        {
            let end = offset + older.bytes.len();
            let value = end - older.value.len()..end;
            fold.absorb(&mut output[value], record.value)?;
        } else {
            // Only its last record takes a batch beyond a run, so offsets fit.
            *slot = tag << OFFSET_BITS | kept.bytes as u32;
            copy_record(&mut output[kept.bytes..], rest, len);
            kept = kept.plus(Amount { bytes: len, records: 1 });
            note((hash, len));
        }
        rest = &rest[len..];
    }
    Ok(kept)
}
