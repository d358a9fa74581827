//! What equal keys do in a dictionary: the newest write wins, and a search sees the write before it.

use super::Dict;
use crate::{
    Result,
    record::{order::compare, wire::Reader},
    run::{
        Action, Format, KeyRange, Merge, Message, Reading, Run, RunWriter, Segment, Tally, Window,
    },
    tree::{NodeId, ROOT},
};

/// Takes, in order, the searches that found no write before them and the last write of each key,
/// together with the key's drawn priority.
pub(super) trait Sink: FnMut(&mut Dict, Message, u64) {}

impl<F: FnMut(&mut Dict, Message, u64)> Sink for F {}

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
            self.is_changed = true;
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

    /// The last write of a window may have more messages coming, so it is `carried` to the next.
    /// An empty window flushes it. Windows that a merge gives are never empty.
    #[inline]
    pub(super) fn resolve_window(
        &mut self,
        id: NodeId,
        window: &Window,
        carried: &mut Vec<u8>,
        sink: &mut impl Sink,
    ) {
        let (layout, mut carried_on) = (self.layout, Vec::new());
        let mut latest = Format::tagged(layout).read(&mut Reader(carried));
        for mut message in window.entries.iter().filter_map(|entry| window.message(layout, entry)) {
            if let Some(done) = latest.take_if(|write| compare(write.key, message.key).is_ne()) {
                sink(self, done, self.drawn(done.key));
            }
            match (&mut message.action, &mut latest) {
                (Action::Search { .. }, None) => sink(self, message, self.drawn(message.key)),
                (Action::Search { ticket }, Some(write)) => {
                    self.answer(id, *ticket, write.key, write.value());
                    self.promote_searched(id, write);
                }
                (action, latest) => {
                    // A record that is overwritten is as hot as before.
                    if let (Action::Put { raised, .. }, Some(older)) = (action, &latest) {
                        *raised = older.raised().max(*raised);
                    }
                    *latest = Some(message);
                }
            }
        }
        match latest {
            Some(last) if window.entries.is_empty() => sink(self, last, self.drawn(last.key)),
            Some(last) => Format::tagged(layout).put(&mut carried_on, last),
            None => {}
        }
        *carried = carried_on;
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
        RunWriter::new(Format { layout: self.layout, is_tagged }, self.plan.segment, id == ROOT)
    }

    /// Merges the pending runs of a node from `start` on into one. Nothing moves down.
    pub(super) fn merge_pending(&mut self, id: NodeId, start: usize) -> Result<()> {
        if start + 1 >= self.tree[id].buffer.pending.len() {
            return Ok(());
        }
        let runs = self.tree[id].buffer.pending.split_off(start);
        let mut writer = self.writer(id, Tally::of(&runs));
        self.consume(id, runs, |dict, message, drawn| {
            writer.push(&mut dict.tree.store, message, drawn)
        })?;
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
