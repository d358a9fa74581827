//! Merging runs whose messages are so long that there is no room for a cursor on each.
//!
//! A pass goes through the runs one at a time, and keeps the first keys that fit a window. The next
//! pass starts behind those. Each reads a block of every run, but nodes hold few such messages, and
//! so have few runs.

use std::{collections::BTreeMap, ops::ControlFlow, sync::Arc};

use super::{BlockReader, Context, Effort, Index, KeyRange, Reading, Run, Segment, Window};
use crate::{
    Fault, Part, Result,
    base::wire::Reader,
    dict::message::{Format, Message},
    memory::Grant,
};

/// A block of keys with a long prefix expands to nine, and a cursor has some more.
const KEYS_IN_A_CURSOR: u64 = 14;
/// From this mean length on, it is the values that take the room.
const LONG_MESSAGE: u64 = 64 << 10;
/// The copies of a key that a pass and its caller have beside the window.
const KEYS_AT_WORK: usize = 32;

pub(super) struct Passes {
    /// Oldest first, each with its place among those of the merge.
    runs: Vec<(usize, Arc<Run>)>,
    /// The bytes of the next window. They double, so that a short scan reads little.
    appetite: usize,
    longest: usize,
    memory: Option<Grant>,
}

/// The first keys that a pass has met, with the source and the tagged action of each message.
struct Pass<'a> {
    context: &'a Context,
    reading: &'a Reading,
    /// It narrows as keys are let go.
    range: KeyRange,
    kept: BTreeMap<Vec<u8>, Vec<(usize, Vec<u8>)>>,
    room: isize,
}

fn mean_len(run: &Run) -> u64 {
    Some(run.tally.bytes / run.tally.messages().max(1))
        .filter(|&len| len >= LONG_MESSAGE)
        .unwrap_or(0)
}

impl Passes {
    /// About the memory that long messages would add to a cursor on `run`.
    #[inline]
    pub fn cursor_size(run: &Run) -> u64 {
        if run.longest_key == 0 && run.tally.bytes < LONG_MESSAGE * run.tally.messages() {
            return 0;
        }
        (KEYS_IN_A_CURSOR * u64::from(run.longest_key)).max(4 * mean_len(run))
    }

    pub fn new(runs: Vec<(usize, Arc<Run>)>) -> Self {
        let lengths = runs.iter().map(|(_, run)| mean_len(run).max(run.longest_key.into()));
        Self { longest: lengths.max().unwrap_or(0) as usize, appetite: 0, runs, memory: None }
    }

    /// Fills `window`, and takes its keys off the range. Returns false at the end.
    pub fn advance(
        &mut self,
        context: &Context,
        reading: &mut Reading,
        window: &mut Window,
    ) -> Result<bool> {
        if reading.range.is_empty() {
            return Ok(false);
        }
        let (disk, most) = (&context.disk, context.disk.ledger.limit() / 32);
        let wanted = if reading.is_long { most } else { 2 * self.appetite.max(2 * self.longest) };
        self.appetite = wanted.min(most);
        if self.memory.is_none() {
            let at_work = self.longest.saturating_mul(KEYS_AT_WORK).min(disk.ledger.limit());
            self.memory = Some(disk.budget.grant(2 * most + at_work));
        }
        window.discard();

        let (range, room) = (reading.range.clone(), self.appetite as isize);
        let mut pass = Pass { context, reading, range, kept: BTreeMap::new(), room };
        self.runs.iter().try_for_each(|(source, run)| pass.read_run(*source, run))?;
        let has_all = pass.range == reading.range;
        let edge =
            if reading.is_reverse { pass.kept.keys().next() } else { pass.kept.keys().last() };
        let edge = edge.filter(|_| !has_all).cloned();
        pass.lay_out(window, self.appetite);
        match edge {
            None => reading.range = KeyRange::EMPTY,
            Some(first) if reading.is_reverse => reading.range.upper = Some(first),
            Some(last) => reading.range.lower = [&last, &[0][..]].concat(),
        }
        Ok(!window.entries.is_empty())
    }
}

impl Pass<'_> {
    fn read_run(&mut self, source: usize, run: &Run) -> Result<()> {
        // The searches of a key can begin before the block that has its write.
        let lower = &self.range.lower;
        let before = &lower[..lower.len().saturating_sub(1)];
        let start = if lower.is_empty() { None } else { run.segment_for(before) };
        let mut numbers = start.unwrap_or(0)..self.range.segments_of(run).end;
        while let Some(number) = self.next_of(&mut numbers) {
            if self.read_segment(source, run, &run.segments[number])?.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn next_of(&self, numbers: &mut std::ops::Range<usize>) -> Option<usize> {
        if self.reading.is_reverse { numbers.next_back() } else { numbers.next() }
    }

    fn read_segment(
        &mut self,
        source: usize,
        run: &Run,
        segment: &Segment,
    ) -> Result<ControlFlow<()>> {
        let (disk, effort) = (&*self.context.disk, &mut Effort::default());
        let (index, KeyRange { lower, upper }) = (segment.index(disk, true, effort)?, &self.range);
        let view = Index::new(&index);
        let start = lower.split_last().map_or(0, |(_, before)| view.block_for(before));
        let mut blocks =
            start..upper.as_ref().map_or(view.len(), |upper| view.block_for(upper) + 1);
        while let Some(block) = self.next_of(&mut blocks) {
            let (bytes, mut key) =
                (segment.block(disk, (&index, block), false, effort)?, Vec::new());
            let (format, key) =
                (run.format(self.context.layout), run.is_prefix_coded.then_some(&mut key));
            let (mut reader, mut has_passed) =
                (BlockReader { rest: Reader(&bytes), format, key }, false);
            while !reader.rest.0.is_empty() {
                let malformed =
                    || Part::Block.damaged(view.span(segment, block).offset, Fault::Malformed);
                let (message, _) = reader.read().ok_or_else(malformed)?;
                let is_awaited = run.tally.newest_ticket >= self.reading.first_ticket;
                if self.range.contains(message.key) && (is_awaited || !message.action.is_search()) {
                    self.keep(source, message);
                }
                has_passed |= match self.reading.is_reverse {
                    true => *message.key < *self.range.lower,
                    false => !self.range.reaches(message.key),
                };
            }
            if has_passed {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    fn keep(&mut self, source: usize, message: Message) {
        let mut action = Vec::new();
        Format::tagged(self.context.layout).put_action(&mut action, message.action);
        self.room -= cost(message.key, &action);
        self.kept.entry(message.key.into()).or_default().push((source, action));
        while self.room < 0 && self.kept.len() > 1 {
            let is_reverse = self.reading.is_reverse;
            let farthest = if is_reverse { self.kept.pop_first() } else { self.kept.pop_last() };
            let Some((key, messages)) = farthest else { break };
            self.room += messages.iter().map(|(_, action)| cost(&key, action)).sum::<isize>();
            match is_reverse {
                true => self.range.lower = [&key, &[0][..]].concat(),
                false => self.range.upper = Some(key),
            }
        }
    }

    fn lay_out(self, window: &mut Window, appetite: usize) {
        let layout = self.context.layout;
        let all =
            self.kept.iter().flat_map(|(key, messages)| messages.iter().map(move |one| (key, one)));
        let mut messages: Vec<_> = all.collect();
        messages.sort_by_key(|(_, (source, _))| *source);
        window.bytes.reserve_exact((appetite as isize - self.room) as usize);
        for (key, (source, action)) in messages {
            let action = Format::tagged(layout).read_action(&mut Reader(action));
            action.inspect(|&action| window.push_from(*source, layout, Message { key, action }));
        }
        window.sort(layout);
    }
}

/// With the map's entry and the allocations.
fn cost(key: &[u8], action: &[u8]) -> isize {
    (key.len() + action.len() + 256) as isize
}
