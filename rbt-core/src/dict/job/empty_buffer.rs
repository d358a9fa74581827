//! EMPTYBUFFER for a dictionary.
//!
//! 1. Merge the node's residents and pending runs, and fold the messages of each key.
//! 2. A message whose key is at home here ends here. A put that is hot enough stops here.
//! 3. Every other message joins a new run of the child it belongs to.
//! 4. If residents now take over three quarters of their room, raise the floors to keep half,
//!    and send the others down the same way.
//! 5. If the node has too many children, divide its residents among the nodes that replace it.

use std::{mem, ops::Range, sync::Arc};

use super::{
    Job, Work,
    edit::{Change, Delivery, Emptied},
    leaf,
    residents::ResidentsBuilder,
};
use crate::{
    Result,
    dict::{
        message::{Action, Message},
        policy::{Evidence, KillRate},
        run::{Run, tally_of},
        version::{Node, Residents, Table},
    },
    keys::order::compare,
    tree::{Emptying, empty_node},
};

/// How many sampled messages an estimate from further up is worth, for a node and for a child.
const TRUST_IN_PARENT: f64 = 8.0;
const TRUST_IN_NODE: f64 = 2.0;

struct Emptier<'a> {
    work: &'a mut Work,
    job: &'a Job,
    /// The node as the steps so far have left it.
    node: Node,
    emptied: Emptied,
    /// What a leaf other than the root has become.
    leaves: Option<Change>,
}

pub(super) fn empty_buffer(work: &mut Work, job: &Job) -> Result<Change> {
    let node = (*job.node).clone();
    let mut emptier = Emptier { work, job, node, emptied: Emptied::default(), leaves: None };
    if empty_node(&mut emptier)? && !job.is_at_root() && !job.is_partial {
        emptier.divide_if_too_wide()?;
    }
    let Emptier { node, emptied, leaves, .. } = emptier;
    Ok(leaves.unwrap_or_else(|| Change::Emptied(Box::new(Emptied { node, ..emptied }))))
}

impl Emptying for Emptier<'_> {
    fn is_leaf(&mut self) -> bool {
        self.node.is_leaf()
    }

    fn sprout(&mut self) -> Result<()> {
        if self.job.is_at_root() {
            self.node = leaf::settle_root(self.work, &self.job.node)?;
        } else {
            self.leaves = Some(Change::Leaves(leaf::settle_leaf(self.work, self.job)?));
        }
        Ok(())
    }

    fn push_down(&mut self) -> Result<()> {
        let room = self.work.env.plan.room(self.job.is_at_root());
        // Deletes have made room. Any promoted record may now stay, until the next trim.
        if self.node.residents.hot_bytes < room.hot / 4 {
            self.node.floors.raised = 0;
        }
        // Those of a root that has just got its children are in no version, so no edit frees them.
        if !Arc::ptr_eq(&self.node.residents.run, &self.job.node.residents.run) {
            self.node
                .residents
                .run
                .extents()
                .for_each(|extent| self.work.output.drop_extent(extent));
        }
        let runs: Vec<_> = self.node.runs().cloned().collect();
        let mut builder = self.distribute(&runs)?;
        self.node.pending.clear();
        // Step 4. Records that leave the sample may still be hot, so it can take a second round.
        loop {
            let is_over = builder.has_too_large_a_sample(room);
            let floors = builder.floors_for(room, self.node.floors);
            self.node.residents = builder.finish(&mut self.work.output);
            // On a full disk there is no room to write them a second time.
            if self.node.residents.run.is_written() && self.work.output.disk.is_tight() {
                return Ok(());
            }
            let gives_up_filling = is_over && self.node.fill.take().is_some();
            if mem::replace(&mut self.node.floors, floors) == floors && !gives_up_filling {
                return Ok(());
            }
            let run = self.node.residents.run.clone();
            run.extents().for_each(|extent| self.work.output.drop_extent(extent));
            builder = self.distribute(&[run])?;
        }
    }
}

impl Emptier<'_> {
    /// Steps 1 to 3. The first run is the residents. The new ones are left unfinished, for step 4.
    fn distribute(&mut self, runs: &[Arc<Run>]) -> Result<ResidentsBuilder> {
        let (node, input) = (&self.node, tally_of(runs));
        let table = node.table(&self.work.env.context.disk)?;
        let mut residents = ResidentsBuilder::new(self.work, input, self.job.is_at_root());
        let (mut writer, mut child) = (self.work.writer(input, false), 0);
        let mut evidence = Evidence::new(table.children.len(), self.job.is_at_root());
        let mut delivered = Vec::new();
        self.work.resolve(runs, |work, message, drawn, origin| {
            while table
                .splitters
                .get(child)
                .is_some_and(|upper| compare(upper, message.key).is_le())
            {
                delivered.push((child, writer.finish(&mut work.output)));
                child += 1;
            }
            if drawn < node.floor_for(message.key) {
                return match message.action.raised() > node.floors.raised {
                    true => residents.push(&mut work.output, message, drawn, false),
                    false => writer.push(&mut work.output, message, drawn),
                };
            }
            if origin.is_old {
                evidence.meet_resident(drawn);
            }
            if !message.action.is_search() && (origin.is_rewritten || !origin.is_old) {
                let killed = if origin.is_rewritten { origin.weight } else { 0 };
                evidence.count(child, drawn, message.action == Action::Delete, killed);
            }
            match message.action.at_home() {
                action if action.is_put() => {
                    residents.push(&mut work.output, Message { action, ..message }, drawn, true)
                }
                _ => work.end_at_home(message),
            }
        })?;
        delivered.push((child, writer.finish(&mut self.work.output)));
        // Residents that are sent down alone kill nothing.
        let prior = KillRate::of_estimate(node.dead, tally_of(&runs[1..]));
        let (kill_rate, kill_rates) = evidence.finish();
        let kill_rate = kill_rate.leaning_on(prior, TRUST_IN_PARENT);
        for (child, run) in delivered.into_iter().filter(|(_, run)| !run.is_empty()) {
            let dead = kill_rates[child].leaning_on(kill_rate, TRUST_IN_NODE).estimate(run.tally);
            self.emptied.deliveries.push(Delivery { child, run: run.into(), dead });
        }
        Ok(residents)
    }

    /// Step 5.
    fn divide_if_too_wide(&mut self) -> Result<()> {
        let env = self.work.env.clone();
        let table = Delivery::deliver(
            &self.emptied.deliveries,
            &*self.node.table(&env.context.disk)?,
            &env.plan,
        );
        if table.is_too_wide(&env.plan.limits) {
            let groups: Vec<_> =
                env.plan.limits.groups(table.children.len(), table.memory).collect();
            let shares = self.divide(&table, &groups)?;
            self.emptied.pieces = groups.into_iter().zip(shares).collect();
        }
        Ok(())
    }

    fn divide(&mut self, table: &Table, groups: &[Range<usize>]) -> Result<Vec<Residents>> {
        let (node, mut shares) = (&self.node, Vec::new());
        let run = node.residents.run.clone();
        let mut builder = ResidentsBuilder::new(self.work, run.tally, false);
        run.extents().for_each(|extent| self.work.output.drop_extent(extent));
        self.work.resolve(&[run], |work, put, drawn, _| {
            while table
                .splitters
                .get(groups[shares.len()].end - 1)
                .is_some_and(|cut| **cut <= *put.key)
            {
                shares.push(builder.finish(&mut work.output));
            }
            builder.push(&mut work.output, put, drawn, drawn >= node.floor_for(put.key));
        })?;
        shares.resize_with(groups.len(), || builder.finish(&mut self.work.output));
        Ok(shares)
    }
}
