//! EMPTYBUFFER for a queue: every record is kept, so emptying only routes.
//!
//! Runs move one at a time, oldest first, and each is freed once its records are in the children.
//! An error between two runs therefore leaves a valid tree.

use std::mem;

use super::{
    RawQueue,
    buffer::{Amount, Run, Runs},
    fetch::Fetch,
};
use crate::{
    Result,
    tree::{Discipline, Node, NodeId, ROOT, Skeleton, Splitter},
};

impl Discipline for RawQueue {
    type Buffer = Runs;

    fn tree(&mut self) -> &mut Skeleton<Runs> {
        &mut self.tree
    }

    fn is_due(&self, id: NodeId) -> bool {
        let node = &self.tree[id];
        let is_in_mid_split = node.level == 0 && !node.is_leaf();
        is_in_mid_split || self.weight(id) > self.plan.node && node.buffer.iter().len() > 1
    }

    fn sprout(&mut self, leaf: NodeId) -> Result<()> {
        let by_weight = self.weight(leaf).div_ceil(self.plan.leaf / 2).max(4);
        let pieces = if leaf == ROOT { self.plan.limits.fan_out / 2 } else { by_weight };
        self.sprout_into(leaf, pieces)
    }

    fn push_down(&mut self, id: NodeId) -> Result<()> {
        self.tree.table_mut(id)?;
        while !self.tree[id].buffer.is_empty() {
            let (buffer, store) = self.tree.buffer_and_store(id);
            let totals = buffer
                .iter()
                .scan(0, |total, run| Some(mem::replace(total, *total + run.amount().bytes)));
            let count = totals.take_while(|&before| before < self.plan.run).count();
            let runs = buffer.iter().take(count);
            let (fetched, result) =
                Fetch::plan(store, runs, mem::take(&mut self.scratch), 3 * self.plan.run).finish();
            let result = result.and_then(|()| {
                fetched.runs().try_for_each(|bytes| self.move_oldest_run(id, bytes))
            });
            self.scratch = fetched.buffer;
            result?;
        }
        self.tree[id].buffer = Runs::default();
        if self.tree[id].level == 0 {
            self.cut_ties(id)?;
        }
        Ok(())
    }
}

impl RawQueue {
    /// Gives a leaf about `pieces` empty children.
    pub(super) fn sprout_into(&mut self, leaf: NodeId, pieces: usize) -> Result<()> {
        let splitters = self.choose_splitters(leaf, pieces)?;
        let children = (0..=splitters.len()).map(|_| self.tree.add(Node::default())).collect();
        self.tree.set_children(leaf, splitters, children);
        Ok(())
    }

    fn move_oldest_run(&mut self, id: NodeId, bytes: &[u8]) -> Result<()> {
        self.make_pages_available()?;
        let only_child = self.route(id, bytes)?;
        let Some(run) = self.tree[id].buffer.pop_oldest() else { return Ok(()) };
        match only_child {
            // It changes hands without being rewritten, unless it is too short to stand alone.
            Some(child) if run.span().is_some() || bytes.len() > self.plan.run / 2 => {
                self.tree[child].buffer.push(run);
                Ok(())
            }
            _ => {
                let records = run.amount().records;
                run.discard(&mut self.tree.store);
                self.deliver(id, only_child, bytes, records)
            }
        }
    }

    /// Finds the child of `id` for each record, and returns it if they all have the same.
    pub(super) fn route(&mut self, id: NodeId, bytes: &[u8]) -> Result<Option<NodeId>> {
        let is_in_mid_split = self.tree[id].level == 0;
        let table = self.tree.table_mut(id)?;
        let only = self.classifier.route(self.layout, &table.splitters, bytes, is_in_mid_split);
        Ok(only.map(|index| table.children[index]))
    }

    /// Copies records that have just been routed to the children of `id`.
    pub(super) fn deliver(
        &mut self,
        id: NodeId,
        only_child: Option<NodeId>,
        bytes: &[u8],
        records: usize,
    ) -> Result<()> {
        if let Some(child) = only_child {
            self.append(child, bytes, records);
            return Ok(());
        }
        let children = self.tree.table_mut(id)?.children.clone();
        let mut classifier = mem::take(&mut self.classifier);
        for (index, bytes, records) in classifier.group(self.layout, bytes) {
            self.append(children[index], bytes, records);
        }
        self.classifier = classifier;
        Ok(())
    }

    pub(super) fn append(&mut self, id: NodeId, bytes: &[u8], records: usize) {
        let (overhead, limit) = (self.overhead, self.plan.run);
        let (buffer, store) = self.tree.buffer_and_store(id);
        buffer.append(store, bytes, records, |sum| sum.weight(overhead) <= limit);
    }

    /// Cuts each child that holds one key alone into leaves that can be loaded, oldest first.
    fn cut_ties(&mut self, id: NodeId) -> Result<()> {
        let (old_splitters, old_children) = self.tree.take_children(id)?;
        let (mut splitters, mut children) = (Vec::new(), Vec::new());
        for (index, &child) in old_children.iter().enumerate() {
            let upper = old_splitters.get(index);
            // Where the leaf began at a tied key, nothing can ever arrive below it.
            if index == 0
                && upper.is_some()
                && self.tree[child].is_leaf()
                && self.weight(child) == 0
            {
                self.tree.remove(child);
                continue;
            }
            let tie = upper
                .filter(|&upper| index > 0 && Splitter::ptr_eq(upper, &old_splitters[index - 1]));
            while let Some(tie) = tie
                && let Some(older) = self.take_loadable(child)
            {
                children.push(self.tree.add(Node::leaf(older)));
                splitters.push(tie.clone());
            }
            children.push(child);
            splitters.extend(upper.cloned());
        }
        self.tree.set_children(id, splitters, children);
        Ok(())
    }

    /// The oldest runs of a leaf that is too heavy to load.
    fn take_loadable(&mut self, leaf: NodeId) -> Option<Runs> {
        if self.is_loadable(leaf) {
            return None;
        }
        let (runs, mut taken) = (&mut self.tree[leaf].buffer, Runs::default());
        let fits = |taken: Amount, run: &Run| {
            taken.plus(run.amount()).weight(self.overhead) <= self.plan.leaf
        };
        while taken.is_empty() || runs.iter().next().is_some_and(|run| fits(taken.amount(), run)) {
            taken.push(runs.pop_oldest()?);
        }
        Some(taken)
    }
}
