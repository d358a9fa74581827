//! Splitters for a leaf: quantiles of its highest-priority records.
//!
//! With random priorities those are a uniform sample. A queue needs them for nothing else, so it
//! draws them when it splits a leaf, and keeps no residents in between.

use std::mem;

use bumpalo::Bump;
use rand::RngExt;

use super::{RawQueue, fetch::Fetch};
use crate::{
    Result,
    record::order::{compare, separator},
    tree::{NodeId, Splitter},
};

/// Keys sampled for each piece. Piece sizes then vary by about an eighth.
const OVERSAMPLING: usize = 64;

impl RawQueue {
    pub(super) fn choose_splitters(
        &mut self,
        leaf: NodeId,
        pieces: usize,
    ) -> Result<Vec<Splitter>> {
        let pieces = pieces.clamp(2, self.plan.limits.fan_out.max(16));
        let arena = Bump::new();
        let mut sample = self.draw_sample(leaf, pieces, &arena)?;
        sample.sort_unstable_by(|a, b| compare(a, b));
        Ok(quantiles(&sample, pieces))
    }

    /// Keys from all held runs and a spread of stored ones, each as likely as its record is heavy.
    fn draw_sample<'a>(
        &mut self,
        leaf: NodeId,
        pieces: usize,
        arena: &'a Bump,
    ) -> Result<Vec<&'a [u8]>> {
        let (buffer, store) = self.tree.buffer_and_store(leaf);
        let stride =
            if buffer.is_all_held() { 1 } else { (buffer.iter().len() / (2 * pieces)).max(1) };
        let runs = buffer.iter().skip(self.rng.random_range(0..stride)).step_by(stride);
        let weight: usize = runs.clone().map(|run| run.amount().weight(self.overhead)).sum();
        let mut wanted = (pieces * OVERSAMPLING).min(buffer.amount().records.div_ceil(8));
        let (mut sample, mut room, mut next) = (Vec::new(), self.plan.sample, None);
        for run in runs {
            let scratch = mem::take(&mut self.scratch);
            let (fetched, result) =
                Fetch::plan(store, std::iter::once(run), scratch, 3 * self.plan.run).finish();
            let bytes = fetched.runs().next().filter(|_| result.is_ok()).unwrap_or_default();
            if next.is_none() {
                // Long keys make a smaller sample, which must still span the whole leaf.
                let key_bytes: usize =
                    self.layout.records(bytes).take(64).map(|r| r.key.len()).sum();
                let each = key_bytes / run.amount().records.min(64) + size_of::<&[u8]>();
                wanted = wanted.min(room / each).max(2);
            }
            let gap = (weight / wanted).max(1);
            let next = next.get_or_insert_with(|| self.rng.random_range(0..gap));
            let mut rest = bytes;
            loop {
                if let Some(width) = self.layout.width() {
                    let skipped = (*next / (width + self.overhead)).min(rest.len() / width);
                    *next -= skipped * (width + self.overhead);
                    rest = &rest[skipped * width..];
                }
                let Some(record) = self.layout.first(rest) else { break };
                rest = &rest[record.bytes.len()..];
                let passed = record.bytes.len() + self.overhead;
                if *next < passed {
                    if record.key.len() <= room || sample.len() < 2 {
                        room = room.saturating_sub(record.key.len());
                        sample.push(&*arena.alloc_slice_copy(record.key));
                    }
                    *next += self.rng.random_range(1..2 * gap);
                }
                *next = next.saturating_sub(passed);
            }
            self.scratch = fetched.buffer;
            result?;
        }
        Ok(sample)
    }
}

/// Cuts a sorted sample evenly. A key that fills a whole piece is given twice, which makes a child
/// for that key alone. So there is always a cut that parts the leaf, or isolates its only key.
fn quantiles(sample: &[&[u8]], pieces: usize) -> Vec<Splitter> {
    let Some(&(mut previous)) = sample.first() else { return Vec::new() };
    let pieces = pieces.min(sample.len()).max(2);
    let mut splitters: Vec<Splitter> = Vec::new();
    for key in (1..pieces).map(|piece| sample[piece * sample.len() / pieces]) {
        if key != previous {
            let below = sample[sample.partition_point(|&other| other < key) - 1];
            splitters.push(separator(below, key).into());
        } else if !matches!(&splitters[..], [.., a, b] if a == b && **b == *key) {
            splitters.pop();
            let tie = Splitter::from(key);
            splitters.extend([tie.clone(), tie]);
        }
        previous = key;
    }
    splitters
}
