//! The dictionary's invariant checker. It reads every byte that the tree refers to.

use super::{Dict, buffer::Messages, header::Headers};
use crate::{
    Error, Fault, Part, Result,
    options::FAN_OUTS,
    record::{Layout, wire::Reader},
    run::{Format, Index, Message, Run, Segment, Tally, may_contain},
    store::Store,
    tree::{Skeleton, Visit},
};

/// What [`Tree::verify`](crate::Tree::verify) found in a sound store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// The nodes that were checked.
    pub nodes: u64,
    /// The messages that were checked, overwritten and deleted records among them.
    pub messages: u64,
    /// The offset of a copy of the header that is damaged, or was torn by a crash. The other copy
    /// is in use, and the next commit mends this one.
    pub damaged_header_copy: Option<u64>,
}

#[derive(Clone, Copy)]
struct Rules {
    layout: Layout,
    seed: u64,
}

impl Dict {
    pub(super) fn verify(&mut self) -> Result<Verified> {
        self.prepare_scan()?;
        let headers = Headers::of(&self.tree.store.device)?.ok_or(Error::NotAStore)?;
        let damaged_header_copy = headers.is_spare_damaged.then_some(headers.spare_slot);
        let mut verified = Verified { damaged_header_copy, ..Verified::default() };
        self.tree.store.read(self.header.root, Part::Table)?;
        // Another handle's budget may have allowed a greater fan-out than this one's.
        self.tree.check_shape(self.header.fan_out.unwrap_or(*FAN_OUTS.end()))?;
        self.verify_space()?;
        let rules = Rules { layout: self.layout, seed: self.header.seed };
        self.tree.walk(&mut |tree, at| {
            verified.nodes += 1;
            verified.messages += Tally::of(tree[at.id].buffer.runs()).messages();
            rules.check_node(tree, at)
        })?;
        Ok(verified)
    }

    fn verify_space(&mut self) -> Result<()> {
        let is_read_only = self.tree.store.device.is_read_only;
        let mut space =
            self.used_space(if is_read_only { self.header.file_size } else { u64::MAX })?;
        let is_right = if is_read_only {
            space.used() == self.header.used_blocks
        } else {
            self.claim_answers(&mut space);
            space.has_same_blocks(&self.tree.store.space)
        };
        if is_right { Ok(()) } else { Err(Part::Header.damaged(0, Fault::Space)) }
    }
}

impl Rules {
    fn check_node(self, tree: &mut Skeleton<Messages>, at: Visit) -> Result<()> {
        let damaged = |fault| Err(Part::Table.damaged(at.described_at, fault));
        let ceiling = at.parent.map(|parent| tree[parent].buffer.floors.drawn);
        let children =
            if tree[at.id].is_leaf() { Vec::new() } else { tree.table(at.id)?.children.clone() };
        let below = children
            .iter()
            .map(|&child| tree[child].buffer.subtree())
            .fold(Tally::default(), Tally::plus);
        if let Some(home) = tree[at.id].home() {
            tree.store.read(home, Part::Table)?;
        }
        let (buffer, store) = tree.buffer_and_store(at.id);
        let floors = buffer.floors;
        if ceiling.is_some_and(|ceiling| floors.drawn > ceiling)
            || children.is_empty() && floors.drawn != 0
        {
            return damaged(Fault::HeapOrder);
        }
        let mut hot_bytes = 0;
        for (age, run) in buffer.runs().enumerate() {
            let tally = self.check_run(store, run, |message, drawn, len| {
                let is_hot = age == 0 && drawn < floors.drawn;
                hot_bytes += if is_hot { len as u64 } else { 0 };
                if at.lower.is_some_and(|lower| message.key < lower)
                    || at.upper.is_some_and(|upper| message.key >= upper)
                {
                    return Err(Fault::KeyOrder);
                }
                let is_misplaced = age == 0 && message.value().is_none()
                    || is_hot && message.raised() <= floors.raised;
                // An answered search may linger below a home that has since moved up.
                let is_below_home =
                    !message.is_search() && ceiling.is_some_and(|ceiling| drawn >= ceiling);
                if is_misplaced || is_below_home { Err(Fault::HeapOrder) } else { Ok(()) }
            })?;
            if (Tally { newest_ticket: run.tally.newest_ticket, ..tally }) != run.tally {
                return damaged(Fault::Count);
            }
        }
        if (below, children.len() as u64, hot_bytes)
            != (buffer.below, buffer.width, buffer.residents.hot_bytes)
        {
            return damaged(Fault::Count);
        }
        Ok(())
    }

    /// Checks a run's checksums, order, indexes and filters, and puts each message to `check`.
    fn check_run(
        self,
        store: &mut Store,
        run: &Run,
        mut check: impl FnMut(Message, u64, usize) -> Result<(), Fault>,
    ) -> Result<Tally> {
        let format = Format { layout: self.layout, is_tagged: run.is_tagged };
        let mut tally = Tally::default();
        // The key before, and whether it was a write, after which the key must change.
        let (mut last_key, mut was_write) = (Vec::new(), false);
        for segment in &run.segments {
            let mut segment: Segment = segment.clone();
            if segment.is_written() {
                store.require_written(segment.extent())?;
                segment.hold(store)?;
            }
            let part = |span| segment.held_part(span).unwrap_or_default();
            let (index, filter) =
                (Index::new(part(segment.index_span())), part(segment.filter_span()));
            for block in 0..index.len() {
                let span = index.span(&segment, block);
                let damaged = |fault| Part::Block.damaged(span.offset, fault);
                let separator = if block == 0 { segment.first() } else { index.separator(block) };
                if separator < &last_key[..] || was_write && separator == last_key {
                    return Err(damaged(Fault::KeyOrder));
                }
                separator.clone_into(&mut last_key);
                was_write = false;
                let mut reader = Reader(part(span));
                while !reader.0.is_empty() {
                    let message =
                        format.read(&mut reader).ok_or_else(|| damaged(Fault::Malformed))?;
                    let drawn = super::drawn(message.key, self.seed);
                    if message.key < &last_key[..] || was_write && message.key == last_key {
                        return Err(damaged(Fault::KeyOrder));
                    }
                    if !message.is_search() && !may_contain(filter, drawn) {
                        return Err(
                            Part::Filter.damaged(segment.filter_span().offset, Fault::Malformed)
                        );
                    }
                    check(message, drawn, format.len(message)).map_err(damaged)?;
                    tally.count(message, format.len(message));
                    message.key.clone_into(&mut last_key);
                    was_write = !message.is_search();
                }
            }
        }
        Ok(tally)
    }
}
