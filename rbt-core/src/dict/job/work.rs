//! What a job works with, and its inner loop: merging runs and folding each key's messages.

use std::{mem, sync::Arc};

use super::{RawAnswer, Spool};
use crate::{
    Result,
    base::wire::Reader,
    dict::{
        Env,
        message::{Action, Effects, Fold, Format, Message, Tally},
        read::Lookup,
        run::{KeyRange, Merge, Reading, Run, RunWriter, Window, tally_of},
        version::Node,
    },
    io::{BlockWriter, Purpose, Span},
};

pub(crate) struct Work {
    pub env: Arc<Env>,
    pub output: BlockWriter,
    pub answers: Spool,
    /// The searches that it has answered without going below its node.
    pub answered: u64,
    pub first_ticket: u64,
    /// What is older than the messages that it folds: so many of a node's pending runs, its residents,
    /// and all below it.
    pub older: Option<(Arc<Node>, usize)>,
    /// The bytes of operands that searches may still take along.
    pub room_for_operands: usize,
    /// Large values beyond this offset are moved, for as long as the bytes beside it last.
    evacuation: (u64, u64),
}

/// The oldest of the messages that a write stands for.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    /// Whether it came from the oldest of the runs that were merged.
    pub is_old: bool,
    /// Whether a newer write has met it.
    pub is_rewritten: bool,
    /// As much of its weight as newer writes have killed, if any has met it.
    pub weight: u64,
}

const NEW: Origin = Origin { is_old: false, is_rewritten: false, weight: 0 };

/// Takes, in order, the searches that are still open and the one write that stands for each key,
/// together with the key's drawn priority.
pub(crate) trait Sink: FnMut(&mut Work, Message, u64, Origin) {}

impl<F: FnMut(&mut Work, Message, u64, Origin)> Sink for F {}

pub(super) fn into_run(writer: &mut RunWriter) -> impl Sink {
    |work: &mut Work, message: Message, drawn, _| writer.push(&mut work.output, message, drawn)
}

/// The last write of an open-ended window, which waits for the next.
#[derive(Default)]
struct Carried(Vec<u8>, Option<Origin>);

/// The work on one key.
struct Folding<'a, S> {
    work: &'a mut Work,
    sink: &'a mut S,
    key: &'a [u8],
    /// Whether a newer write has come, and the most that those can have killed.
    is_rewritten: bool,
    most_killed: u64,
}

impl<S: Sink> Effects for Folding<'_, S> {
    fn read_large(&mut self, span: Span) -> Result<Vec<u8>> {
        self.work.output.disk.read_large(span)
    }

    #[inline(always)]
    fn meet(&mut self, action: Action) {
        self.is_rewritten |= !action.is_search();
        let killed = Message { key: self.key, action }.most_killed();
        self.most_killed = self.most_killed.saturating_add(killed);
    }

    fn drop_large(&mut self, span: Span) {
        self.work.output.drop_extent(span.range());
    }

    #[inline(always)]
    fn is_awaited(&self, ticket: u64) -> bool {
        ticket >= self.work.first_ticket
    }

    #[inline]
    fn answer(&mut self, ticket: u64, key: &[u8], value: Option<&[u8]>) {
        self.work.answer(ticket, key, value);
    }

    fn pass(&mut self, search: Message) {
        let work = &mut *self.work;
        let len = match search.action {
            Action::Search { operand: Some(operand), .. } => operand.len(),
            _ => 0,
        };
        work.room_for_operands = work.room_for_operands.saturating_sub(len);
        // Such an operand has no place in a run, and a lookup is cheap beside it.
        if (len >= work.env.context.large_value() || work.room_for_operands == 0)
            && let Some((node, runs)) = work.older.clone()
        {
            let answered = work.look_up(search, (&node, runs), &mut Lookup::default());
            work.output.note(answered);
            return;
        }
        let drawn = work.env.context.drawn(search.key);
        (self.sink)(work, search, drawn, NEW);
    }
}

impl Work {
    pub fn new(env: &Arc<Env>, first_ticket: u64, answers: Spool) -> Self {
        let output = BlockWriter::new(&env.context.disk, Purpose::Job);
        Self {
            env: env.clone(),
            output,
            answers,
            answered: 0,
            first_ticket,
            older: None,
            room_for_operands: usize::MAX,
            evacuation: (u64::MAX, 1),
        }
    }

    pub(super) fn evacuate_from(&mut self, limit: u64) {
        self.evacuation = (limit, self.env.plan.node);
    }

    /// Whether it has moved all the large values that one job may.
    pub(super) fn has_more_to_evacuate(&self) -> bool {
        self.evacuation.1 == 0
    }

    #[inline]
    pub fn answer(&mut self, ticket: u64, key: &[u8], value: Option<&[u8]>) {
        self.answered += 1;
        // The search of an earlier handle can share a run with those of this one.
        if ticket < self.first_ticket {
            return;
        }
        self.answers.push(RawAnswer { ticket, key, value });
        if self.answers.is_full() {
            let spilled = self.answers.spill();
            self.output.note(spilled);
        }
    }

    /// Answers a search from what is `older` than it.
    pub(super) fn look_up(
        &mut self,
        search: Message,
        older: (&Node, usize),
        lookup: &mut Lookup,
    ) -> Result<()> {
        let Action::Search { ticket, operand } = search.action else { return Ok(()) };
        let descents = lookup.descents;
        lookup.begin();
        if let Some(operand) = operand {
            lookup.meet(self.env.context.layout, Action::Merge { operand });
        }
        lookup.below(&self.env, older, search.key)?;
        let hit = lookup.finish(&self.env, search.key)?;
        self.answer(ticket, search.key, hit.map(|_| &lookup.value[..]));
        self.answered -= u64::from(lookup.descents != descents);
        Ok(())
    }

    /// Ends a delete or a search that has reached its key's home and found nothing there.
    #[inline]
    pub(super) fn end_at_home(&mut self, message: Message) {
        if let Action::Search { ticket, operand } = message.action {
            self.answer(ticket, message.key, operand);
        }
    }

    /// A writer for messages of the kinds in `input`.
    pub fn writer(&self, input: Tally, is_in_root: bool) -> RunWriter {
        RunWriter::new(&self.env.context, self.env.plan.style(&self.env.context, input, is_in_root))
    }

    /// A merge of all of `runs`, with the searches that still await an answer.
    pub(super) fn read_whole(&self, runs: &[Arc<Run>]) -> Merge {
        let (range, chunk_size) =
            (KeyRange::default(), self.env.plan.chunk_size(&self.env.context, runs.len()));
        let first_ticket = self.first_ticket;
        let reading = Reading { range, is_reverse: false, first_ticket, is_long: true, chunk_size };
        Merge::new(&self.env.context, runs.iter(), reading)
    }

    /// One run for `runs`, which follow one another in a node.
    pub fn merge_runs(&mut self, runs: &[Arc<Run>], is_in_root: bool) -> Result<Run> {
        let mut writer = self.writer(tally_of(runs), is_in_root);
        self.resolve(runs, into_run(&mut writer))?;
        Ok(writer.finish(&mut self.output))
    }

    /// Merges `runs`, oldest first.
    pub fn resolve(&mut self, runs: &[Arc<Run>], mut sink: impl Sink) -> Result<()> {
        let (env, mut merge, mut carried) =
            (self.env.clone(), self.read_whole(runs), Carried::default());
        while merge.advance(&env.context)? {
            self.fold_window(&merge.window, &mut carried, &mut sink)?;
        }
        self.fold_window(&Window::default(), &mut carried, &mut sink)
    }

    /// As `resolve`, for messages that are sorted in memory.
    pub fn resolve_window(&mut self, window: &Window, mut sink: impl Sink) -> Result<()> {
        self.fold_window(window, &mut Carried::default(), &mut sink)
    }

    #[inline(never)]
    fn fold_window(
        &mut self,
        window: &Window,
        carried: &mut Carried,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let (env, Carried(before, mut carried_origin)) = (self.env.clone(), mem::take(carried));
        let (context, layout) = (&env.context, env.context.layout);
        let (mut entries, mut fold) = (&window.entries[..], Fold::default());
        let (mut carried_in, oldest_end) =
            (Format::tagged(layout).read(&mut Reader(&before)), window.oldest_end());
        loop {
            let (mut message, mut origin);
            if let Some(write) = carried_in.take() {
                (message, origin) = (write, carried_origin.take().unwrap_or(NEW));
            } else if let Some(entry) = entries.split_off_first() {
                let Some(first) = window.message(layout, entry) else { continue };
                let is_old = crate::keys::sort::key_range(entry).end <= oldest_end;
                (message, origin) = (first, Origin { is_old, ..NEW });
            } else {
                return self.output.check();
            }
            if message.action.is_search() {
                sink(self, message, context.drawn(message.key), NEW);
                continue;
            }
            if entries.first().is_some_and(|next| window.has_key(next, message.key)) {
                let count =
                    entries.iter().take_while(|next| window.has_key(next, message.key)).count();
                let newer = entries.split_off(..count).unwrap_or_default().iter();
                let newer = newer.filter_map(|next| Some(window.message(layout, next)?.action));
                let killed_before = if origin.is_rewritten { origin.weight } else { 0 };
                origin.weight = if origin.is_rewritten { origin.weight } else { message.weight() };
                let (key, is_rewritten) = (message.key, origin.is_rewritten);
                let mut folding = Folding { work: self, sink, key, is_rewritten, most_killed: 0 };
                message.action = fold.key(&context.operator, message, newer, &mut folding)?;
                origin.is_rewritten = folding.is_rewritten;
                origin.weight = origin.weight.min(folding.most_killed.max(killed_before));
            }
            if entries.is_empty() && window.is_open_ended {
                Format::tagged(layout).put(&mut carried.0, message);
                carried.1 = Some(origin);
                return self.output.check();
            }
            if let Some(span) = message.action.large() {
                message.action = message.action.moved_to(self.evacuated(span)?);
            }
            sink(self, message, context.drawn(message.key), origin);
        }
    }

    #[inline(never)]
    fn evacuated(&mut self, span: Span) -> Result<Span> {
        let (limit, allowance) = self.evacuation;
        if span.range().end <= limit || allowance == 0 {
            return Ok(span);
        }
        let moved = self.output.write(&self.output.disk.read_large(span)?);
        self.output.drop_extent(span.range());
        // If it found no room further down, neither would the next.
        self.evacuation = match moved.range().end <= limit {
            true => (limit, allowance.saturating_sub(span.len.into())),
            false => (u64::MAX, allowance),
        };
        Ok(moved)
    }
}
