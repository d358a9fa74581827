//! The root's buffer is the inbox. When it is full it leaves in a router, and the caller goes on.
//!
//! The root's table stays as it is while batches are on their way. Whatever changes it calls
//! `deliver_all` first.

use std::{collections::VecDeque, mem};

use super::{RawQueue, distinct::Sighting, nodes::Amount, router::Router};
use crate::{
    Result,
    memory::discard,
    sched::{JobKind, Promise},
    scratch::nodes::{Cuts, NodeId, ROOT},
};

/// A batch, and the keys of it that a combining sorter samples.
type Routed = (Router, Vec<Sighting>);

#[derive(Default)]
pub(super) struct QueueInbox {
    pub bytes: Vec<u8>,
    pub records: usize,
    /// Oldest first, each with the number of records that left.
    on_the_way: VecDeque<(usize, Promise<Routed>)>,
    has_filled_a_child: bool,
    /// How many batches in a row have each gone to one child.
    undivided_batches: usize,
}

impl Drop for QueueInbox {
    fn drop(&mut self) {
        discard(&mut self.bytes);
    }
}

impl QueueInbox {
    pub fn amount(&self) -> Amount {
        Amount { bytes: self.bytes.len(), records: self.records }
    }

    pub fn comes_in_order(&self) -> bool {
        self.undivided_batches >= 4
    }

    pub fn records_on_the_way(&self) -> usize {
        self.on_the_way.iter().map(|(records, _)| records).sum()
    }
}

impl RawQueue {
    /// Sends the inbox off, and empties whatever is due.
    pub(super) fn send_inbox(&mut self) -> Result<()> {
        let goes_alone = self.plan.routers == 1 || self.plan.is_long(self.inbox.bytes.len());
        self.dispatch()?;
        if goes_alone || self.inbox.has_filled_a_child || self.is_combining_due() {
            self.deliver_all()?;
            self.empty_due_nodes()?;
        }
        Ok(())
    }

    /// Puts all that has been pushed into the root's children.
    pub(super) fn drain_inbox(&mut self) -> Result<()> {
        self.dispatch()?;
        self.deliver_all()?;
        self.empty_due_nodes()
    }

    pub(super) fn deliver_all(&mut self) -> Result<()> {
        while !self.inbox.on_the_way.is_empty() {
            self.deliver_oldest()?;
        }
        Ok(())
    }

    fn empty_due_nodes(&mut self) -> Result<()> {
        self.root_vacancies = match self.tree[ROOT].level {
            1 => {
                (self.plan.limits.fan_out / 2).saturating_sub(self.tree.table(ROOT)?.children.len())
            }
            _ => 0,
        };
        if !self.tree[ROOT].is_leaf() || self.is_due(ROOT) {
            self.empty_root().inspect_err(|_| self.has_met_error = true)?;
        }
        self.inbox.has_filled_a_child = false;
        if self.tree[ROOT].level > 1 && self.inbox.comes_in_order() {
            // At the limit, the next table to be used would go at once, though it is the hottest.
            self.tree.trim_below(self.plan.limits.table_memory / 4 * 3);
        }
        if self.is_combining_due() {
            self.combine_tree().inspect_err(|_| self.has_met_error = true)?;
        }
        Ok(())
    }

    fn dispatch(&mut self) -> Result<()> {
        let amount = self.inbox.amount();
        if amount.records == 0 {
            return Ok(());
        }
        self.make_way_for(amount.bytes);
        self.allow_for(amount.bytes);
        let is_long = self.plan.is_long(amount.bytes);
        while self.inbox.on_the_way.len() >= if is_long { 1 } else { self.plan.routers } {
            self.deliver_oldest()?;
        }
        let cuts = match self.tree[ROOT].level {
            0 => Cuts::default(),
            _ => self.tree.table(ROOT)?.cuts.clone(),
        };
        let (layout, mut router) = (self.layout, self.take_router());
        let combiner = self.combining.as_mut().map(|combining| combining.for_batch());
        let work =
            if is_long || cuts.heads().is_empty() && combiner.is_none() { 0 } else { amount.bytes };
        if combiner.is_some() {
            let room = amount.bytes.max(self.plan.batch_room());
            router.buffer.ensure(&self.tree.file.memory, room, self.tree.file.device.alignment);
        }
        mem::swap(&mut router.pushed, &mut self.inbox.bytes);
        self.inbox.bytes.reserve_exact(self.plan.batch_room());
        (router.amount, router.is_long, self.inbox.records) = (amount, is_long, 0);
        let routed = self.start(JobKind::Short, work, move || {
            let sightings =
                combiner.map(|combiner| combiner.combine(layout, &mut router)).unwrap_or_default();
            router.classify(layout, cuts, false);
            (router, sightings)
        });
        self.inbox.on_the_way.push_back((amount.records, routed));
        Ok(())
    }

    fn deliver_oldest(&mut self) -> Result<()> {
        self.make_pages_available()?;
        // A root that is a leaf, or in mid-split, takes the records itself.
        let children: Vec<NodeId> = match self.tree[ROOT].level {
            0 => vec![ROOT],
            _ => self.tree.table_mut(ROOT)?.children.clone(),
        };
        let Some((records, routed)) = self.inbox.on_the_way.pop_front() else { return Ok(()) };
        let (mut router, sightings) = routed.wait();
        if let Err(error) = self.finish_routing(&mut router) {
            self.inbox.on_the_way.push_front((records, Promise::kept((router, sightings))));
            return Err(error);
        }
        self.deliver(&router, &children);
        self.len -= (records - router.amount.records) as u64;
        if let Some(combining) = &mut self.combining {
            combining.note_batch(records, router.amount, &sightings);
        }
        self.inbox.undivided_batches =
            router.only_child.map_or(0, |_| self.inbox.undivided_batches + 1);
        self.release_router(router);
        self.inbox.has_filled_a_child |= children.iter().any(|&child| self.is_due(child));
        Ok(())
    }
}
