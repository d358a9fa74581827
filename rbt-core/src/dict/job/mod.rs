//! Jobs: EMPTYBUFFER, FILLBUFFER and the chores beside them. A job takes one node of a version and
//! gives an [`Edit`]. It writes only to free blocks, so it can run on any thread, and one that
//! fails leaves nothing behind.

mod answer;
mod answers;
mod edit;
mod empty_buffer;
mod fill_buffer;
mod leaf;
mod reshape;
mod residents;
mod splice;
mod work;

use std::sync::Arc;

pub(crate) use answers::{RawAnswer, Spool};
pub(crate) use edit::{Applied, Edit};
pub(crate) use reshape::{balance_root, join, shed_level};
pub(crate) use work::Work;

use self::edit::Change;
use super::{
    Env,
    policy::{Goal, Task},
    version::{Node, Place},
};
use crate::{
    Result,
    dict::run::{KeyRange, PagedFilter},
};

pub(crate) struct Job {
    pub env: Arc<Env>,
    pub task: Task,
    pub goal: Goal,
    pub place: Place,
    /// While the job runs, no other may touch these keys. Only the root can meanwhile gain runs.
    pub range: KeyRange,
    pub node: Arc<Node>,
    /// Whether `node` lacks the newest runs. They stay pending, so the node cannot split.
    pub is_partial: bool,
    /// Searches with lower tickets have nobody waiting for them.
    pub first_ticket: u64,
}

impl Job {
    pub fn is_at_root(&self) -> bool {
        self.place.is_root()
    }

    /// About the bytes that it reads.
    pub fn size(&self) -> u64 {
        let (node, plan) = (&self.node, &self.env.plan);
        match self.task {
            Task::Empty | Task::Answer => node.own().bytes + node.width * plan.block_size,
            Task::Fill => node.below.bytes.min(plan.node),
            Task::MergeRuns(start) => crate::dict::run::tally_of(&node.pending[start..]).bytes,
            Task::BuildFilter => PagedFilter::input_size(&node.pending) as u64,
        }
    }

    pub fn run(self) -> Result<Edit> {
        let mut work = Work::new(&self.env, self.first_ticket, Spool::new(&self.env));
        if let Goal::Evacuate(limit) = self.goal {
            work.evacuate_from(limit);
        }
        let older_runs = if let Task::MergeRuns(start) = self.task { start } else { 0 };
        work.older = Some((self.node.clone(), older_runs));
        let (_turn, budget) = (self.env.take_turn(), &self.env.context.disk.budget);
        let _buffers = budget.grant(self.env.plan.work_area());
        let change = self.make_change(&mut work);
        // A write that has failed comes first: reading it back would look like damage.
        work.output.check()?;
        Ok(Edit { change: change?, job: self, work })
    }

    fn make_change(&self, work: &mut Work) -> Result<Change> {
        let (node, plan) = (&self.node, &self.env.plan);
        // The policy cannot see where large values lie. Rewriting their node in vain would fill the tail.
        if let Goal::Evacuate(limit) = self.goal
            && !node.reaches_beyond(limit, &self.env.context.disk)?
        {
            return Ok(Change::Pending(0..0, Vec::new()));
        }
        Ok(match self.task {
            Task::Empty
                if node.is_leaf()
                    && self.goal == Goal::Upkeep
                    && !self.is_at_root()
                    && plan.can_answer_in_place(node, self.first_ticket) =>
            {
                answer::answer(work, node)?
            }
            Task::Empty => empty_buffer::empty_buffer(work, self)?,
            Task::Fill => fill_buffer::fill_buffer(work, self)?,
            Task::Answer => answer::answer(work, node)?,
            Task::BuildFilter => {
                Change::Filtered(PagedFilter::build(&node.pending, &mut work.output)?)
            }
            Task::MergeRuns(start) => {
                let run = work.merge_runs(&node.pending[start..], false)?;
                Change::Pending(start..node.pending.len(), vec![run.into()])
            }
        })
    }
}
