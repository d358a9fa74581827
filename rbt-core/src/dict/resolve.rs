//! What equal keys do in a dictionary: the newest write wins, and a search sees the write before it.

use super::Dict;
use crate::{
    Result,
    record::wire::Reader,
    run::{
        Action, Format, KeyRange, Merge, Message, Reading, Run, RunWriter, Segment, Tally, Window,
    },
    tree::{NodeId, ROOT},
};

/// Takes, in order, the searches that found no write before them and the last write of each key,
/// together with the key's drawn priority.
pub(super) trait Sink: FnMut(&mut Dict, Message, u64) {}

impl<F: FnMut(&mut Dict, Message, u64)> Sink for F {}

pub(super) fn into_run(writer: &mut RunWriter) -> impl Sink {
    |dict: &mut Dict, message: Message, drawn| writer.push(&mut dict.tree.store, message, drawn)
}

impl Dict {
    /// Merges the runs of node `id`, oldest first, and frees them.
    pub(super) fn consume(&mut self, id: NodeId, runs: Vec<Run>, sink: impl Sink) -> Result<()> {
        let mut spent: Vec<_> =
            runs.iter().flat_map(|run| &run.segments).filter(|s| s.is_written()).cloned().collect();
        spent.iter_mut().for_each(|segment| segment.held = None);
        self.resolve(id, runs, sink)?;
        self.free_segments(&spent);
        Ok(())
    }

    pub(super) fn free_segments(&mut self, segments: &[Segment]) {
        for segment in segments.iter().filter(|segment| segment.is_written()) {
            self.cache.forget(segment, self.tree.store.block_size);
            self.tree.store.free(segment.extent());
            (self.is_changed, self.frees) = (true, self.frees + 1);
        }
    }

    /// Merges runs and leaves them in place.
    pub(super) fn resolve(
        &mut self,
        id: NodeId,
        runs: Vec<Run>,
        mut sink: impl Sink,
    ) -> Result<()> {
        let mut merge = self.read_whole(runs);
        let mut carried = Vec::new();
        while merge.advance(&mut self.tree.store, &mut self.cache)? {
            self.resolve_window(id, &merge.window, &mut carried, &mut sink);
            self.tree.store.throttle()?;
        }
        self.resolve_window(id, &Window::default(), &mut carried, &mut sink);
        Ok(())
    }

    /// A merge of all of `runs`, with the searches that still await an answer.
    pub(super) fn read_whole(&self, runs: Vec<Run>) -> Merge {
        let (range, chunk_size) = (KeyRange::default(), self.plan.chunk_size(runs.len()));
        let first_ticket = self.first_ticket;
        let reading = Reading {
            range,
            is_reverse: false,
            first_ticket,
            first_chunk_size: chunk_size,
            chunk_size,
        };
        Merge::new(self.layout, runs, reading)
    }

    /// The last write of an open-ended window is `carried` to the next.
    #[inline(never)]
    pub(super) fn resolve_window(
        &mut self,
        id: NodeId,
        window: &Window,
        carried: &mut Vec<u8>,
        sink: &mut impl Sink,
    ) {
        let (layout, mut entries, before) =
            (self.layout, &window.entries[..], std::mem::take(carried));
        let mut carried_in = Format::tagged(layout).read(&mut Reader(&before));
        while let Some(mut message) =
            carried_in.take().or_else(|| window.message(layout, entries.split_off_first()?))
        {
            while !message.is_search()
                && entries.first().is_some_and(|next| window.has_key(next, message.key))
            {
                let next = entries.split_off_first().and_then(|next| window.message(layout, next));
                message = next.map_or(message, |next| self.follow(id, message, next));
            }
            if entries.is_empty() && window.is_open_ended && !message.is_search() {
                return Format::tagged(layout).put(carried, message);
            }
            sink(self, message, self.drawn(message.key));
        }
    }

    /// The write that stands once `next` has come after `write`, to the same key.
    #[inline(always)]
    fn follow<'a>(&mut self, id: NodeId, write: Message<'a>, next: Message<'a>) -> Message<'a> {
        match next.action {
            Action::Search { ticket } => {
                self.answer(id, ticket, write.key, write.value());
                if self.promoter.is_some() {
                    self.promote_searched(id, ticket, write)
                } else {
                    write
                }
            }
            // A record that is overwritten is as hot as before.
            Action::Put { value, raised } => Message {
                action: Action::Put { value, raised: raised.max(write.raised()) },
                ..next
            },
            Action::Delete => next,
        }
    }

    /// Ends a delete or a search that has reached its key's home and found nothing there.
    #[inline]
    pub(super) fn end_at_home(&mut self, id: NodeId, message: Message) {
        if let Action::Search { ticket } = message.action {
            self.answer(id, ticket, message.key, None);
        }
    }

    /// A writer for node `id`, for messages of the kinds in `input`.
    pub(super) fn writer(&self, id: NodeId, input: Tally) -> RunWriter {
        let is_tagged = input.needs_tags() || self.promoter.is_some();
        // A root that was written under a larger budget may not fit this one.
        let is_held = id == ROOT && input.bytes <= 2 * self.plan.root_limit();
        let segment = if is_held { self.plan.root_segment } else { self.plan.segment };
        RunWriter::new(Format { layout: self.layout, is_tagged }, segment, is_held)
    }

    /// Merges the pending runs of a node from `start` on into one. Nothing moves down.
    pub(super) fn merge_pending(&mut self, id: NodeId, start: usize) -> Result<()> {
        if start + 1 >= self.tree[id].buffer.pending.len() {
            return Ok(());
        }
        let runs = self.tree[id].buffer.pending.split_off(start);
        let mut writer = self.writer(id, Tally::of(&runs));
        self.consume(id, runs, into_run(&mut writer))?;
        self.append_run(id, &mut writer);
        Ok(())
    }

    pub(super) fn append_run(&mut self, id: NodeId, writer: &mut RunWriter) {
        let run = writer.finish(&mut self.tree.store);
        self.tree[id].buffer.pending.extend(Some(run).filter(|run| !run.is_empty()));
    }
}

/// Where a merge of the newest runs should start: `least` of them, and then each older one that
/// `may_join` and is at most twice their size. A message is thus merged O(log) times.
pub(super) fn tier_start(
    runs: &[Run],
    least: usize,
    may_join: impl Fn(&Run, u64) -> bool,
) -> usize {
    let mut start = runs.len().saturating_sub(least);
    let mut bytes = Tally::of(&runs[start..]).bytes;
    while let Some(older) = runs[..start].last()
        && older.tally.bytes <= 2 * bytes
        && may_join(older, bytes + older.tally.bytes)
    {
        (start, bytes) = (start - 1, bytes + older.tally.bytes);
    }
    start
}
