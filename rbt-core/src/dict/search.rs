//! Lazy searches, and the flush that forces their answers.
//!
//! Tickets count up over the life of a store. A stored search whose ticket is older than the
//! handle has nobody waiting for it, and is dropped when its run is next merged.

use std::mem;

use super::{Dict, answers::RawAnswer};
use crate::{
    Error, Result,
    run::{Action, Found, Message, Tally},
    tree::{NodeId, ROOT},
};

impl Dict {
    #[inline]
    pub(super) fn search(&mut self, key: &[u8]) -> Result<u64> {
        self.check_usable()?;
        if key.len() > self.plan.record_limit {
            return Err(Error::RecordTooLarge { size: key.len(), limit: self.plan.record_limit });
        }
        let ticket = self.next_ticket;
        if self.tree.store.device.is_read_only {
            self.answer_at_once(ticket, key)?;
        } else {
            self.make_room()?;
            self.inbox.push(self.layout, Message { key, action: Action::Search { ticket } });
        }
        self.next_ticket += 1;
        self.count_read();
        Ok(ticket)
    }

    /// A read-only handle cannot send a search down, nor spill its answer.
    fn answer_at_once(&mut self, ticket: u64, key: &[u8]) -> Result<()> {
        if self.answers.is_full(2 * self.plan.node as usize) {
            return Err(Error::TooManyAnswers);
        }
        let value = self.get(key)?.then_some(&self.value[..]);
        self.answers.push(self.layout, RawAnswer { ticket, key, value });
        Ok(())
    }

    #[inline]
    pub(super) fn answer(&mut self, at: NodeId, ticket: u64, key: &[u8], value: Option<&[u8]>) {
        self.root_hits += u64::from(at == ROOT);
        self.answers.push(self.layout, RawAnswer { ticket, key, value });
        if self.answers.is_full(self.plan.small_share) {
            self.answers.spill(&mut self.tree.store);
        }
    }

    pub(super) fn has_searches(&self, tally: Tally) -> bool {
        tally.newest_ticket >= self.first_ticket
    }

    /// Marks the searches in a node's runs as answered, and drops runs that held nothing else.
    pub(super) fn retire_searches(&mut self, id: NodeId) {
        for mut run in mem::take(&mut self.tree[id].buffer.pending) {
            run.tally.newest_ticket = 0;
            if run.tally.puts + run.tally.deletes > 0 {
                self.tree[id].buffer.pending.push(run);
            } else {
                self.free_segments(&run.segments);
            }
        }
    }

    /// Answers every search and applies every delete.
    pub(super) fn flush(&mut self) -> Result<()> {
        self.pass_inbox_on()?;
        let all = self.tree[ROOT].buffer.subtree();
        // A lookup reads a block or two. For few searches that beats reading whole leaves.
        if all.searches * 4 * self.tree.store.block_size as u64 <= all.bytes {
            self.answer_by_lookups(ROOT)?;
        }
        let all = self.tree[ROOT].buffer.subtree();
        if all.deletes > 0 || self.has_searches(all) {
            self.is_flushing = true;
            self.empty_root()?;
            self.is_flushing = false;
        }
        self.lift_searched()?;
        self.tree.store.throttle()
    }

    fn answer_by_lookups(&mut self, id: NodeId) -> Result<()> {
        if self.has_searches(Tally::of(&self.tree[id].buffer.pending)) {
            for age in 0..self.tree[id].buffer.pending.len() {
                if self.has_searches(self.tree[id].buffer.pending[age].tally) {
                    self.answer_run_by_lookups(id, age)?;
                }
            }
            self.retire_searches(id);
        }
        if self.has_searches(self.tree[id].buffer.below) {
            for child in self.tree.table_mut(id)?.children.clone() {
                self.answer_by_lookups(child)?;
                self.tree.release(child);
            }
            self.summarize(id)?;
        }
        Ok(())
    }

    /// A run's searches come before its writes, so they see only older runs and what lies below.
    fn answer_run_by_lookups(&mut self, id: NodeId, age: usize) -> Result<()> {
        let (layout, descents) = (self.layout, self.descents);
        let mut merge = self.read_whole(vec![self.tree[id].buffer.pending[age].clone()]);
        while merge.advance(&mut self.tree.store, &mut self.cache)? {
            for entry in &merge.window.entries {
                let Some(Message { key, action: Action::Search { ticket } }) =
                    merge.window.message(layout, entry)
                else {
                    continue;
                };
                let drawn = self.drawn(key);
                let found = self.find_from(id, age, key, drawn)?;
                if let Some(Found::Put { raised }) = found {
                    self.promote_looked_up(ticket, key, drawn, raised);
                }
                let value = mem::take(&mut self.value);
                self.answer(
                    id,
                    ticket,
                    key,
                    matches!(found, Some(Found::Put { .. })).then_some(&value),
                );
                self.value = value;
                if mem::replace(&mut self.descents, descents) != descents {
                    self.root_hits -= u64::from(id == ROOT);
                    self.tree.release_children(id);
                }
            }
        }
        Ok(())
    }
}
