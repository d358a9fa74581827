//! Making one record of those with equal keys, in a batch that has just been pushed or in a leaf
//! that has just been sorted.

use std::{ops::Range, sync::Arc};

use xxhash_rust::xxh3::xxh3_64;

use super::{
    distinct::{Sighting, Threshold},
    nodes::Amount,
    router::Router,
};
use crate::{
    Codec, Result,
    keys::{Field, Layout, copy_record, order::is_equal},
};

/// Changes an encoded value in place to take in a newer one, with some bytes to work in.
type Absorb = dyn Fn(&mut [u8], &[u8], &mut Vec<u8>) -> Result<()> + Send + Sync;

/// What becomes of records with equal keys: the oldest stays, and may take in the others' values.
#[derive(Clone, Default)]
pub(super) struct Combiner {
    absorb: Option<Arc<Absorb>>,
    encoded: Vec<u8>,
}

impl Combiner {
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
pub(super) fn fold_sorted(
    layout: Layout,
    combiner: &mut Combiner,
    bytes: &mut [u8],
) -> Result<Amount> {
    let (mut kept, mut at) = (Amount::default(), 0);
    let (mut last_key, mut last_value): (Range<usize>, _) = (0..0, 0..0);
    loop {
        let (done, rest) = bytes.split_at_mut(at);
        let Some(record) = layout.first(rest) else { return Ok(kept) };
        let len = record.bytes.len();
        if kept.records > 0 && is_equal(&done[last_key.clone()], record.key) {
            combiner.absorb(&mut done[last_value.clone()], record.value)?;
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
pub(super) struct BatchCombiner {
    /// `None` while batches have too few equal keys to pay for the search.
    pub combiner: Option<Combiner>,
    pub threshold: Threshold,
}

/// A slot of the table has a record's offset in these bits, and some of its hash above them.
const OFFSET_BITS: u32 = 21;

impl BatchCombiner {
    /// Combines most equal keys in the router's batch, and returns the keys that are sampled.
    pub fn combine(mut self, layout: Layout, router: &mut Router) -> Vec<Sighting> {
        let mut sightings = Vec::new();
        let mut note = |sighting| {
            if self.threshold.admits(sighting) {
                sightings.push(sighting);
            }
        };
        // A combiner that fails here will fail again where its error can be given.
        match self
            .combiner
            .as_mut()
            .map(|combiner| fold_unsorted(layout, combiner, router, &mut note))
        {
            Some(Ok(kept)) => {
                router.amount = kept;
                router.pushed.clear();
            }
            _ => layout
                .records(&router.pushed)
                .for_each(|record| note((xxh3_64(record.key), record.bytes.len()))),
        }
        sightings
    }
}

/// Copies the pushed records to the router's buffer, but for those that join an earlier one. The
/// table forgets a key when another takes its slot, so no input can make it slow.
fn fold_unsorted(
    layout: Layout,
    combiner: &mut Combiner,
    router: &mut Router,
    note: &mut impl FnMut(Sighting),
) -> Result<Amount> {
    let mut table = vec![u32::MAX; router.amount.records.next_power_of_two().min(1 << 15)];
    let (mask, output) = (table.len() - 1, &mut router.buffer[..]);
    let (mut kept, mut rest) = (Amount::default(), &router.pushed[..]);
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
            combiner.absorb(&mut output[value], record.value)?;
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
