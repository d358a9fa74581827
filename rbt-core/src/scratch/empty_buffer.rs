//! EMPTYBUFFER for a queue: every record is kept, so emptying only routes.
//!
//! Runs move a batch at a time, oldest first, and are freed once their records are in the children.
//! An error between two batches therefore leaves a valid tree.

use std::{collections::VecDeque, mem};

use super::{
    RawQueue,
    fetch::Fetch,
    nodes::{Runs, UnsortedRun},
    router::Router,
};
use crate::{
    Result,
    sched::{JobKind, Promise},
    scratch::nodes::{NodeId, QueueNode, ROOT},
    tree::{Emptying, empty_node},
};

/// A lone root is split at this weight at the latest, as only then can threads share the routing.
const HEAVIEST_ROOT: usize = 32 << 20;

/// Some of a node's oldest runs on their way to its children: their number, and their router.
type Batch = (usize, Promise<(Router, Result<()>)>);

impl Emptying for (&mut RawQueue, NodeId) {
    fn is_leaf(&mut self) -> bool {
        self.0.tree[self.1].is_leaf()
    }

    fn sprout(&mut self) -> Result<()> {
        self.0.sprout(self.1)
    }

    fn push_down(&mut self) -> Result<()> {
        self.0.push_down(self.1)
    }
}

impl RawQueue {
    /// Empties a node, and then each child that has become due.
    pub(super) fn empty_buffer(&mut self, id: NodeId) -> Result<()> {
        if !empty_node(&mut (&mut *self, id))? {
            return Ok(());
        }
        let mut index = 0;
        while let Some(&child) = self.tree.table_mut(id)?.children.get(index) {
            index += if self.is_due(child) { self.empty_child(id, index)? } else { 1 };
        }
        Ok(())
    }

    /// Empties and balances a child. Returns the number of children that now stand in its place.
    pub(super) fn empty_child(&mut self, parent: NodeId, index: usize) -> Result<usize> {
        let child = self.tree.table_mut(parent)?.children[index];
        self.empty_buffer(child)?;
        self.tree.balance_child(parent, index)
    }

    pub(super) fn empty_root(&mut self) -> Result<()> {
        self.empty_buffer(ROOT)?;
        self.tree.balance_root().map(|()| self.tree.trim())
    }

    pub(super) fn is_due(&self, id: NodeId) -> bool {
        let node = &self.tree[id];
        let is_in_mid_split = node.level == 0 && !node.is_leaf();
        is_in_mid_split || self.weight(id) > self.capacity(id) && node.buffer.iter().len() > 1
    }

    /// The leaf keeps level 0. Balancing then hands its children to its parent.
    fn sprout(&mut self, leaf: NodeId) -> Result<()> {
        if leaf != ROOT && self.shrink_by_combining(leaf)? {
            return Ok(());
        }
        let by_weight = self.weight(leaf).div_ceil(self.plan.leaf / 2);
        let by_share =
            if leaf == ROOT { self.plan.limits.fan_out / 2 } else { self.share_of_root(leaf) };
        self.root_vacancies = self.root_vacancies.saturating_sub(by_share);
        self.sprout_into(leaf, by_weight.max(by_share))
    }

    fn push_down(&mut self, id: NodeId) -> Result<()> {
        let mut routing = VecDeque::new();
        let result = self.move_runs(id, &mut routing);
        for (_, abandoned) in routing {
            self.release_router(abandoned.wait().0);
        }
        result?;
        self.tree[id].buffer = Runs::default();
        if self.tree[id].level == 0 {
            self.cut_ties(id)?;
        }
        Ok(())
    }

    /// The weight at which a node is emptied. What is still in memory moves at no cost in I/O, so
    /// it goes early if it would surely have to be read back for that later.
    fn capacity(&self, id: NodeId) -> usize {
        let (node, plan) = (&self.tree[id], &self.plan);
        if id == ROOT {
            plan.node.min(plan.pool / 8 * 7).min(HEAVIEST_ROOT)
        } else if self.passes_batches_on(id) {
            plan.leaf / 2
        } else if !node.is_leaf() || !node.buffer.is_all_held() || self.combining.is_some() {
            plan.node
        } else if self.share_of_root(id) >= plan.limits.fan_out / 64 + 4 {
            plan.node / 32
        } else if self.tree[ROOT].level == 1 || id == self.filling_leaf {
            plan.node / 4
        } else {
            plan.node
        }
    }

    /// Whether an inner node has got only whole batches, as it does when keys come in order.
    pub(super) fn passes_batches_on(&self, id: NodeId) -> bool {
        let QueueNode { level, buffer, .. } = &self.tree[id];
        *level > 0
            && self.inbox.comes_in_order()
            && buffer.is_all_held()
            && !buffer.has_shared_batches
    }

    /// A queue that was popped while it was small has few leaves. They share the root's vacancies
    /// by their size, so that it gets as many as one that was filled first.
    fn share_of_root(&self, leaf: NodeId) -> usize {
        let records = self.tree[leaf].buffer.amount().records as u64;
        let share = (self.plan.limits.fan_out / 2) as u64 * records / self.len.max(1);
        self.root_vacancies.min(share as usize)
    }

    /// Gives a leaf about `pieces` empty children.
    pub(super) fn sprout_into(&mut self, leaf: NodeId, pieces: usize) -> Result<()> {
        let cuts = self.choose_cuts(leaf, pieces)?;
        self.drop_swollen_buffers();
        let children = (0..=cuts.len()).map(|_| self.tree.add(QueueNode::default())).collect();
        self.tree.set_children(leaf, cuts, children);
        Ok(())
    }

    fn move_runs(&mut self, id: NodeId, routing: &mut VecDeque<Batch>) -> Result<()> {
        self.tree.table_mut(id)?;
        self.make_way_for_runs(id);
        loop {
            let started: usize = routing.iter().map(|(runs, _)| runs).sum();
            let is_long = |run: &UnsortedRun| self.plan.is_long(run.amount().bytes);
            let runs = self.tree[id].buffer.iter();
            let has_more = started < runs.len();
            let routers = if runs.take(started + 1).any(is_long) { 1 } else { self.plan.routers };
            if has_more && routing.len() < routers {
                routing.push_back(self.route_runs(id, started)?);
                continue;
            }
            let Some((runs, routed)) = routing.pop_front() else { return Ok(()) };
            let (mut router, result) = routed.wait();
            let result = result.and_then(|()| self.deliver_runs(id, runs, &mut router));
            self.release_router(router);
            result?;
        }
    }

    /// Starts on a batch of the runs after the first `skip`.
    fn route_runs(&mut self, id: NodeId, skip: usize) -> Result<Batch> {
        let (layout, is_in_mid_split) = (self.layout, self.tree[id].level == 0);
        let cuts = self.tree.table(id)?.cuts.clone();
        let mut router = self.take_router();
        let (buffer, file) = self.tree.buffer_and_file(id);
        let runs = buffer.iter().skip(skip);
        let count = Runs::count_within(runs.clone(), self.overhead, self.plan.run);
        let room = self.plan.batch_room();
        let fetch = Fetch::plan(file, runs.take(count), mem::take(&mut router.buffer), room);
        (router.amount, router.is_long) = (fetch.amount, self.plan.is_long(fetch.amount.bytes));
        let work = if router.is_long { 0 } else { self.tree[id].buffer.amount().bytes };
        let job = move || {
            let result;
            (router.buffer, result) = fetch.finish();
            if result.is_ok() {
                router.classify(layout, cuts, is_in_mid_split);
            }
            (router, result)
        };
        Ok((count, self.start(JobKind::Short, work, job)))
    }

    /// Moves the `count` oldest runs of `id`, which have been routed in `router`, to its children.
    fn deliver_runs(&mut self, id: NodeId, count: usize, router: &mut Router) -> Result<()> {
        self.finish_routing(router)?;
        self.make_pages_available()?;
        let (children, mut rest) = (self.tree.table_mut(id)?.children.clone(), router.bytes());
        for _ in 0..count {
            let Some(run) = self.tree[id].buffer.pop_oldest() else { break };
            let amount = run.amount();
            let bytes;
            (bytes, rest) = rest.split_at(amount.bytes);
            let is_long = amount.weight(self.overhead) > self.plan.run / 2;
            match router.only_child.map(|index| children[index]) {
                // It changes hands without being rewritten, unless it is too short to stand alone.
                Some(child) if is_long || run.span().is_some() => self.tree[child].buffer.push(run),
                only_child => {
                    run.discard(&mut self.tree.file);
                    only_child.inspect(|&child| self.append(child, bytes, amount.records));
                }
            }
        }
        match router.only_child {
            Some(index) => self.note_whole_batch(children[index]),
            None => self.deliver(router, &children),
        }
        Ok(())
    }

    /// Cuts each child that holds one key alone into leaves that can be loaded, oldest first.
    fn cut_ties(&mut self, id: NodeId) -> Result<()> {
        let (old_cuts, old_children) = self.tree.take_children(id)?;
        let (mut cuts, mut children) = (Vec::new(), Vec::new());
        for (index, &child) in old_children.iter().enumerate() {
            let upper = old_cuts.get(index);
            // Where the leaf began at a tied key, nothing can ever arrive below it.
            if index == 0
                && let Some(upper) = upper
                && self.tree[child].is_leaf()
                && self.weight(child) == 0
            {
                self.tree.remove(child);
                upper.clone().discard(&mut self.tree.file);
                continue;
            }
            let tie = upper.filter(|&upper| index > 0 && upper.is_same(&old_cuts[index - 1]));
            // The first pieces may be the next fronts.
            let mut limit = if self.is_popping { self.pace.limit() } else { usize::MAX };
            while let Some(tie) = tie
                && let Some(older) = self.take_oldest(child, limit.min(self.plan.leaf))
            {
                limit = limit.saturating_mul(2);
                children.push(self.tree.add(QueueNode::leaf(older)));
                cuts.push(tie.repeat());
            }
            children.push(child);
            cuts.extend(upper.cloned());
        }
        self.tree.set_children(id, cuts, children);
        Ok(())
    }

    /// The oldest runs of a leaf that are within `limit`, unless that is all of them.
    fn take_oldest(&mut self, leaf: NodeId, limit: usize) -> Option<Runs> {
        let (runs, mut taken) = (&mut self.tree[leaf].buffer, Runs::default());
        let count = Runs::count_within(runs.iter(), self.overhead, limit);
        if count >= runs.iter().len() {
            return None;
        }
        (0..count).filter_map(|_| runs.pop_oldest()).for_each(|run| taken.push(run));
        Some(taken)
    }
}
