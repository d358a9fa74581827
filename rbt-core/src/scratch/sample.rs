//! Splitters for a leaf: quantiles of its highest-priority records.
//!
//! With random priorities those are a uniform sample. A queue needs them for nothing else, so it
//! draws them when it splits a leaf, and keeps no residents in between.

use std::mem;

use bumpalo::Bump;
use rand::{RngExt, rngs::SmallRng};

use super::{RawQueue, fetch::Fetch};
use crate::{
    Result,
    keys::{
        Layout, Splitter,
        order::{compare, separator},
    },
    scratch::nodes::{Cut, NodeId},
};

/// Keys sampled for each piece. Piece sizes then vary by about an eighth.
const OVERSAMPLING: usize = 64;
/// Keys are first sampled up to this length, and longer only if that cannot tell them apart.
const FIRST_KEY_LIMIT: usize = 256;

/// Picks keys at random gaps, each as likely as its record is heavy.
struct Sampler<'a> {
    layout: Layout,
    overhead: usize,
    arena: &'a Bump,
    keys: Vec<&'a [u8]>,
    key_limit: usize,
    /// The bytes that the arena may still take.
    room: usize,
    /// The mean weight between picks, and the weight before the next.
    gap: usize,
    next: usize,
}

impl Sampler<'_> {
    /// Spreads about `wanted` picks over `weight`: fewer, if the keys in `first_run` are long.
    fn aim(&mut self, wanted: usize, weight: usize, first_run: &[u8], rng: &mut SmallRng) {
        let lengths = self
            .layout
            .records(first_run)
            .take(64)
            .map(|record| record.key.len().min(self.key_limit));
        let (count, bytes) = lengths.fold((0, 0), |(count, bytes), len| (count + 1, bytes + len));
        let affordable = self.room / (bytes / count.max(1) + size_of::<&[u8]>());
        self.gap = (weight / wanted.min(affordable).max(2)).max(1);
        self.next = rng.random_range(0..self.gap);
    }

    fn pick_from(&mut self, mut run: &[u8], rng: &mut SmallRng) {
        let only = || self.layout.only_record(run).map(|only| only.bytes.len());
        let width = self.layout.width().or_else(only);
        loop {
            if let Some(width) = width {
                let skipped = (self.next / (width + self.overhead)).min(run.len() / width);
                self.next -= skipped * (width + self.overhead);
                run = &run[skipped * width..];
            }
            let Some(record) = self.layout.first(run) else { return };
            run = &run[record.bytes.len()..];
            let weight = record.bytes.len() + self.overhead;
            if self.next < weight {
                self.keep(&record.key[..record.key.len().min(self.key_limit)]);
                self.next += rng.random_range(1..2 * self.gap);
            }
            self.next = self.next.saturating_sub(weight);
        }
    }

    fn keep(&mut self, key: &[u8]) {
        if let Some(&same) = self.keys.last().filter(|&&last| last == key) {
            self.keys.push(same);
        } else if key.len() <= self.room || self.keys.len() < 2 {
            self.room = self.room.saturating_sub(key.len());
            self.keys.push(self.arena.alloc_slice_copy(key));
        }
    }
}

impl RawQueue {
    pub(super) fn choose_cuts(&mut self, leaf: NodeId, pieces: usize) -> Result<Vec<Cut>> {
        let (pieces, mut key_limit) =
            (pieces.clamp(2, self.plan.limits.fan_out.max(16)), FIRST_KEY_LIMIT);
        self.make_way_for_runs(leaf);
        loop {
            let arena = Bump::new();
            let mut sample = self.draw_sample(leaf, pieces, key_limit, &arena)?;
            sample.sort_unstable_by(|a, b| compare(a, b));
            let splitters = quantiles(self.layout, &sample, pieces);
            if !splitters.windows(2).any(|pair| pair[0].len() == key_limit && pair[0] == pair[1]) {
                return Ok(splitters.into_iter().map(Cut::from).collect());
            }
            if key_limit == self.longest_head {
                break;
            }
            key_limit = key_limit.saturating_mul(32).min(self.longest_head);
        }
        self.choose_long_cuts(leaf, pieces)
    }

    /// Keys from a spread of the runs.
    fn draw_sample<'a>(
        &mut self,
        leaf: NodeId,
        pieces: usize,
        key_limit: usize,
        arena: &'a Bump,
    ) -> Result<Vec<&'a [u8]>> {
        let (buffer, file) = self.tree.buffer_and_file(leaf);
        let stride = (buffer.iter().len() / (2 * pieces)).max(1);
        let runs = buffer.iter().skip(self.rng.random_range(0..stride)).step_by(stride);
        let weight: usize = runs.clone().map(|run| run.amount().weight(self.overhead)).sum();
        let wanted = (pieces * OVERSAMPLING).min(buffer.amount().records / 8).max(32);
        let (layout, overhead, room) = (self.layout, self.overhead, self.plan.sample);
        let mut sampler =
            Sampler { layout, overhead, arena, keys: Vec::new(), key_limit, room, gap: 1, next: 0 };
        for (index, run) in runs.enumerate() {
            let scratch = mem::take(&mut self.scratch);
            let result;
            (self.scratch, result) =
                Fetch::plan(file, std::iter::once(run), scratch, self.plan.batch_room()).finish();
            result?;
            let bytes = &self.scratch[..run.amount().bytes];
            if index == 0 {
                sampler.aim(wanted, weight, bytes, &mut self.rng);
            }
            sampler.pick_from(bytes, &mut self.rng);
        }
        Ok(sampler.keys)
    }
}

/// Cuts a sorted sample evenly. A key that fills a whole piece is given twice, which makes a child
/// for that key alone. So there is always a cut that parts the leaf, or isolates its only key. The
/// key after it is a cut too, so that its later records never have to be parted from others.
fn quantiles(layout: Layout, sample: &[&[u8]], pieces: usize) -> Vec<Splitter> {
    let Some(&(mut previous)) = sample.first() else { return Vec::new() };
    let pieces = pieces.min(sample.len()).max(2);
    let (mut splitters, mut tied): (Vec<Splitter>, _) = (Vec::new(), None);
    for key in (1..pieces).map(|piece| sample[piece * sample.len() / pieces]) {
        if key != previous {
            let below = sample[sample.partition_point(|&other| other < key) - 1];
            let cut = separator(below, key);
            if splitters.last().is_none_or(|last| **last < *cut) {
                splitters.push(cut.into());
            }
        } else if tied.replace(key) != Some(key) {
            let is_fence = matches!(&splitters[..], [.., a, b, _] if a == b);
            splitters.pop_if(|last| !is_fence || **last == *key);
            let tie = Splitter::from(key);
            splitters.extend([tie.clone(), tie]);
            splitters.extend(successor(layout, key).filter(|next| sample.last() >= Some(&&**next)));
        }
        previous = key;
    }
    splitters
}

/// The least key above `key`, if there is one.
fn successor(layout: Layout, key: &[u8]) -> Option<Splitter> {
    if !layout.has_narrow_keys() {
        return Some([key, &[0]].concat().into());
    }
    let last = key.iter().rposition(|&byte| byte < u8::MAX)?;
    Some([&key[..last], &[key[last] + 1]].concat().into())
}
