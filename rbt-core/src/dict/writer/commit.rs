//! A tree's side of opening, committing and rolling back. The store calls these on all its trees.

use std::sync::Arc;

use super::{
    Changes, Ends, TreeState, Writer,
    live_tree::LiveTree,
    promote::{Promoter, Promotion},
};
use crate::{
    Fault, Part, PriorityScheme, Result,
    base::wire::Reader,
    dict::{
        job::Spool,
        message::{Action, Format, Message},
        run::KeyRange,
        version::Node,
    },
};

/// The most lookups that one commit makes for records that only lazy searches have named.
const MOST_FETCHES: usize = 1024;

impl Writer {
    /// Readies a tree for its first handle.
    pub fn wake(&mut self, scheme: Option<(Arc<dyn PriorityScheme>, u64)>) -> Result<()> {
        let env = self.env().clone();
        if let Some((scheme, salt)) = scheme.filter(|_| self.promoter.is_none()) {
            let table = (env.context.aliases, env.plan.hot_table, &env.context.disk.ledger.pool);
            self.promoter =
                Some(Promoter::new(scheme, self.state.scheme_state, table, salt).into());
        }
        self.live.merge_replayed_runs()?;
        self.hold_root(&Node::default())?;
        self.live.is_awake = true;
        self.live.resume();
        Ok(())
    }

    /// Its handle has gone. The tree stays in its store, but the next handle gets no answers of this one.
    pub fn release(&mut self) {
        self.has_handle = false;
        if self.live.first_ticket < self.state.next_ticket {
            self.live.dismiss();
            self.live.first_ticket = self.state.next_ticket;
        }
        self.live.answers = Spool::new(self.env());
    }

    fn hold_root(&mut self, former: &Node) -> Result<()> {
        let ledger = &self.live.disk().ledger;
        let spare = ledger.at_ease().saturating_sub(ledger.granted());
        let reused: usize = former.runs().map(|run| run.held_size()).sum();
        let (plan, size) = (&self.env().plan, self.live.root.own().bytes);
        // What is held counts toward emptying the root. That of a larger budget would be due at once.
        let room = if size > 2 * plan.root_limit() { plan.root / 2 } else { 2 * plan.root_limit() };
        self.live.hold_root(former, room.min((spare + reused) as u64))
    }

    /// Applies the writes of a log record that was read from `offset`.
    pub fn replay(&mut self, state: TreeState, writes: &[u8], offset: u64) -> Result<()> {
        let env = self.env().clone();
        let (context, mut reader) = (&env.context, Reader(writes));
        let mut unfolded = Vec::new();
        while !reader.0.is_empty() {
            let write = Format::tagged(context.layout).read(&mut reader);
            let write =
                write.filter(|write| !write.action.is_search() && write.action.large().is_none());
            let write = write.ok_or_else(|| Part::Block.damaged(offset, Fault::Malformed))?;
            // Until the tree is opened with its operator, a merge can share a run with no other
            // write of its key.
            let cannot_fold = !write.action.is_final() && !context.operator.is_known();
            let key = (write.key, context.drawn(write.key));
            if cannot_fold && self.inbox.newest(context, key).is_some() {
                let run = self.live.run_of(&mut self.inbox, |_, _| {})?;
                self.journal.end_batch(run.tally);
                unfolded.push(run.into());
                self.inbox.clear();
            } else if self.inbox.weight() >= env.plan.inbox {
                self.live.add_runs(&mut unfolded);
                self.seal()?;
            }
            self.inbox.push(context.layout, write);
        }
        self.live.add_runs(&mut unfolded);
        self.adopt_state(state);
        Ok(())
    }

    fn adopt_state(&mut self, state: TreeState) {
        self.ends =
            Ends::new(self.env().context.layout, self.env().plan.small_share, &state.bounds);
        self.state =
            TreeState { next_ticket: state.next_ticket.max(self.state.next_ticket), ..state };
        self.live.first_ticket = self.state.next_ticket;
        self.take_stock();
    }

    /// Ends a replay.
    pub fn catch_up(&mut self) -> Result<()> {
        self.seal()?;
        self.inbox = Default::default();
        self.committed(false);
        Ok(())
    }

    /// Whether its contents have changed since the last commit.
    pub fn is_changed(&self) -> bool {
        self.changes != Changes::None
    }

    /// Brings everything that a commit should keep into the root and the state.
    pub fn prepare_commit(&mut self) -> Result<()> {
        self.send_promoted()?;
        self.seal()?;
        let plan = self.env().plan;
        if self.live.is_awake {
            if self.is_changed() {
                self.cut_dead_ends()?;
            }
            // Space should come back even if nothing follows this commit. And it is a waste to write a
            // root that is about to be emptied.
            let is_wanted =
                |live: &LiveTree| plan.is_mostly_dead(&live.root) || live.would_write_in_vain();
            self.live.work_while(|live, done| done < plan.memory as u64 && is_wanted(live))?;
            self.judge_failed_merge()?;
        }
        self.state.bounds = self.trim(KeyRange::default());
        Ok(())
    }

    fn send_promoted(&mut self) -> Result<()> {
        let Some(mut promoter) = self.promoter.take() else { return Ok(()) };
        let (env, mut fetches) = (self.env().clone(), 0);
        let mut room = if self.live.disk().is_tight() { 0 } else { env.plan.root_room.hot / 2 };
        for slot in
            promoter.take_listed(self.live.root.floors.raised).into_iter().map(|slot| slot as usize)
        {
            if let Some(Promotion { key, value: None, .. }) =
                promoter.send(slot).filter(|_| fetches < MOST_FETCHES)
            {
                let (key, descents) = (key.to_vec(), self.lookup.descents);
                let is_there = self.find(&key, env.context.drawn(&key))?.is_some();
                let value = Some(&self.lookup.value[..])
                    .filter(|value| is_there && value.len() < env.context.large_value());
                promoter.store(slot, &key, value);
                (fetches, self.lookup.descents) = (fetches + 1, descents);
            }
            let Some(Promotion { key, value: Some(value), raised }) = promoter.send(slot) else {
                continue;
            };
            let Some(left) = room.checked_sub((key.len() + value.len() + 9) as u64) else { break };
            room = left;
            self.inbox
                .push(env.context.layout, Message { key, action: Action::Put { value, raised } });
            self.changes = self.changes.max(Changes::NoGrowth);
            if self.inbox.weight() >= env.plan.inbox {
                self.seal()?;
            }
        }
        if std::mem::replace(&mut self.state.scheme_state, promoter.state) != promoter.state {
            self.changes = self.changes.max(Changes::NoGrowth);
        }
        self.promoter = Some(promoter);
        Ok(())
    }

    /// The writes since the last commit, if a log record can stand for all that has happened.
    pub fn journal(&self) -> Option<&[u8]> {
        self.journal.writes().filter(|_| !self.live.has_evacuated)
    }

    pub fn committed(&mut self, is_checkpoint: bool) {
        self.journal.restart(is_checkpoint);
        (self.changes, self.live.uncommitted_bytes) = (Changes::None, 0);
        if is_checkpoint {
            (self.live.edits, self.live.has_evacuated) = (0, false);
            self.live.resume();
        }
        let live = &self.live;
        self.is_active = live.edits > 0 || live.unwritten_memory() > 0 || live.awaits_answers();
    }

    /// Frees all its space, as it is being dropped.
    pub fn free_everything(&mut self) -> Result<()> {
        self.live.dismiss();
        // Large values in the inbox are live already.
        self.seal()?;
        let root = std::mem::replace(&mut self.live.root, Node::default().seal());
        root.free_subtree(self.live.disk())
    }

    /// Whether it has done work that only a checkpoint turns into free space.
    pub fn wants_checkpoint(&self) -> bool {
        let live = &self.live;
        if self.is_changed() || live.edits == 0 {
            return false;
        }
        let space = live.disk().space();
        let much = (space.live_count() / 2).max((2 << 20) / self.env().plan.block_size);
        space.freed >= much
            || live.has_evacuated && live.is_idle()
            || live.is_stalled() && space.freed > 0
    }

    /// Gives up the searches that have not been answered.
    pub fn forget_searches(&mut self) {
        self.live.dismiss();
        self.inbox.clear();
        self.live.first_ticket = self.state.next_ticket;
        self.live.attend_soon_if_due();
    }

    /// Goes back to a committed version, whose blocks the store makes live again.
    pub fn revert(&mut self, root: Arc<Node>, state: TreeState) -> Result<()> {
        let former = self.live.root.clone();
        self.forget_searches();
        self.live.restart(root);
        if let Some(promoter) = &mut self.promoter {
            promoter.clear();
            promoter.state = state.scheme_state;
        }
        self.adopt_state(state);
        (self.known_len, self.rollbacks) = (None, self.rollbacks + 1);
        self.committed(false);
        if self.live.is_awake { self.hold_root(&former) } else { Ok(()) }
    }
}
