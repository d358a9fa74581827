//! The nodes that may need a job, and choosing the next.
//!
//! This is step 3 of EMPTYBUFFER, spread over many calls: when a node has been emptied, its
//! children go on a stack. The root is emptied again only when that is done, so no node runs far
//! over. What reads have asked for comes last.

use std::sync::Arc;

use super::running_jobs::RunningJobs;
use crate::{
    Result,
    dict::{
        Env,
        job::{Applied, Job, join, shed_level},
        policy::{Goal, Task},
        version::{Node, Path, Place},
    },
};

/// How many items are looked at for one that no running job is in the way of.
const LOOKAHEAD: usize = 16;

#[derive(Clone)]
pub(crate) struct Item {
    pub place: Place,
    pub goal: Goal,
    pub reason: Reason,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    /// Its figures have changed.
    Changed,
    /// A child has split.
    Widened,
    /// It has been joined with another, or has become the root.
    Joined,
    /// Reads have asked for it. If it fails, the store is as good as before.
    Requested,
}

impl Item {
    pub fn new(place: Place, goal: Goal) -> Self {
        Self { place, goal, reason: Reason::Changed }
    }
}

/// What choosing a job has to know.
pub(super) struct Scene<'a> {
    pub env: &'a Arc<Env>,
    pub root: &'a mut Arc<Node>,
    pub in_flight: &'a RunningJobs,
    pub first_ticket: u64,
    pub is_disk_full: bool,
    pub failed_tries: u32,
}

#[derive(Default)]
pub(super) struct Agenda {
    stack: Vec<Item>,
}

impl Scene<'_> {
    fn path(&self, place: &Place) -> Result<Path> {
        Path::to(self.root, place, &self.env.context.disk)
    }

    /// One job will have to rewrite both, which a full disk may never have room for.
    fn has_room_to_join(&self, [first, second]: [&Node; 2]) -> bool {
        !self.is_disk_full
            || first.own().bytes + second.own().bytes <= self.env.context.disk.room() / 4
    }

    fn job(&self, path: Path, goal: Goal, task: Task) -> Job {
        let (env, place, first_ticket) = (self.env.clone(), path.place(), self.first_ticket);
        let disk = &env.context.disk;
        // A buffer can hold more than a full disk has room to copy. Its runs then go in turns,
        // and in smaller ones if the room is too scattered for those.
        let part = (task == Task::Empty && !path.node.is_leaf() && disk.is_making_room())
            .then(|| path.node.with_oldest_runs(disk.room() >> (1 + self.failed_tries)))
            .flatten();
        let (is_partial, node) = (part.is_some(), part.unwrap_or(path.node));
        Job { env, task, goal, place, range: path.range, node, is_partial, first_ticket }
    }
}

impl Agenda {
    pub fn is_empty(&self) -> bool {
        self.stack.is_empty()
    }

    pub fn push(&mut self, item: Item) {
        self.stack.push(item);
    }

    /// For an item that cannot be done now.
    pub fn put_last(&mut self, item: Item) {
        self.stack.insert(0, item);
    }

    /// Notes the nodes that an edit of the node at the end of `path` may have made due.
    pub fn follow_up(
        &mut self,
        path: &Path,
        (goal, task): (Goal, Task),
        applied: &Applied,
        scene: &Scene,
    ) -> Result<()> {
        for (lower, node) in applied.rows.iter().rev() {
            let place = Place { level: node.level, key: lower.clone() };
            match (applied.is_unfinished, path.is_root()) {
                (true, _) => self.push(Item::new(place, goal)),
                (false, false) => self.push(Item::new(place, Goal::Upkeep)),
                // The root is looked at whenever the stack is empty.
                (false, true) => {}
            }
            if task == Task::Empty || goal != Goal::Upkeep {
                self.push_children(node, lower, goal, scene)?;
            }
        }
        if let Some(fill) = path.node.fill.as_ref().filter(|_| task == Task::Fill) {
            let key = Ord::max(&fill.next[..], &path.range.lower[..]).into();
            self.push(Item::new(Place { level: path.node.level - 1, key }, Goal::Upkeep));
        }
        if applied.rows.len() > 1 && path.steps.len() > 1 {
            let parent = Place { level: path.node.level + 1, ..path.place() };
            self.push(Item { reason: Reason::Widened, ..Item::new(parent, Goal::Upkeep) });
        }
        Ok(())
    }

    fn push_children(
        &mut self,
        node: &Node,
        lower: &[u8],
        goal: Goal,
        scene: &Scene,
    ) -> Result<()> {
        if !node.is_leaf() {
            let rows: Vec<_> = node.table(&scene.env.context.disk)?.rows(lower.into()).collect();
            for (key, child) in rows.into_iter().rev() {
                self.push(Item::new(Place { level: child.level, key }, goal));
            }
        }
        Ok(())
    }

    /// The next job that can start beside those that are running.
    pub fn next(&mut self, scene: &mut Scene) -> Result<Option<(Item, Job)>> {
        let mut blocked = 0;
        while blocked < LOOKAHEAD.min(self.stack.len()) {
            let index = self.stack.len() - 1 - blocked;
            let path = scene.path(&self.stack[index].place)?;
            if scene.in_flight.is_busy_in(&path.range) {
                blocked += 1;
                continue;
            }
            let item = self.stack.remove(index);
            let depth = self.stack.len();
            if let Some(job) = self.examine(&item, path, scene)? {
                return Ok(Some((item, job)));
            }
            blocked = if self.stack.len() == depth { blocked } else { 0 };
        }
        if !self.is_empty() {
            return Ok(None);
        }
        if scene.in_flight.is_idle() {
            let item = Item::new(Place::root(), Goal::Upkeep);
            match self.examine(&item, scene.path(&item.place)?, scene)? {
                Some(job) => return Ok(Some((item, job))),
                None if !self.is_empty() => return self.next(scene),
                None => {}
            }
        } else if scene.env.plan.due(scene.root, true, scene.is_disk_full).is_some() {
            return Ok(None);
        }
        Self::next_request(scene)
    }

    fn examine(&mut self, item: &Item, path: Path, scene: &mut Scene) -> Result<Option<Job>> {
        if self.reshape(item.goal, &path, scene)? {
            return Ok(None);
        }
        let (plan, node) = (&scene.env.plan, &path.node);
        if let Some(task) = plan.toward(item.goal, node, scene.first_ticket) {
            return Ok(Some(scene.job(path, item.goal, task)));
        }
        let must_empty = match item.reason {
            Reason::Widened => {
                !node.is_leaf()
                    && !path.is_root()
                    && node.table(&scene.env.context.disk)?.is_too_wide(&plan.limits)
            }
            Reason::Joined => plan.should_empty_joined(node, path.is_root()),
            Reason::Changed | Reason::Requested => false,
        };
        if !node.is_leaf() && item.goal.reaches_into(node.below, scene.first_ticket) {
            self.push(Item { goal: Goal::Upkeep, ..item.clone() });
            return self.push_children(node, &path.range.lower, item.goal, scene).map(|()| None);
        }
        let task = must_empty
            .then_some(Task::Empty)
            .or_else(|| plan.due(node, path.is_root(), scene.is_disk_full));
        Ok(task.map(|task| scene.job(path, Goal::Upkeep, task)))
    }

    /// Joins the node with a neighbour, or lets the root shed a level. Returns whether it has.
    fn reshape(&mut self, goal: Goal, path: &Path, scene: &mut Scene) -> Result<bool> {
        let joined = |place| Item { place, goal, reason: Reason::Joined };
        let Some((_, table, index)) = path.steps.last() else {
            return self.shed(goal, scene);
        };
        for left in
            (index.saturating_sub(1)..=*index).filter(|left| left + 1 < table.children.len())
        {
            let pair = [&*table.children[left], &*table.children[left + 1]];
            if !scene.env.plan.should_join(pair) || !scene.has_room_to_join(pair) {
                continue;
            }
            if scene.in_flight.is_busy_in(&path.range_of_siblings(left..left + 2)) {
                continue;
            }
            if let Some(root) = join(scene.env, path, left)? {
                *scene.root = root;
                if path.steps.len() > 1 {
                    self.push(Item::new(
                        Place { level: path.node.level + 1, ..path.place() },
                        Goal::Upkeep,
                    ));
                }
                self.push(joined(path.place()));
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn shed(&mut self, goal: Goal, scene: &mut Scene) -> Result<bool> {
        if !scene.env.plan.should_shed(scene.root) {
            return Ok(false);
        }
        let child = scene.root.table(&scene.env.context.disk)?.children[0].clone();
        if !scene.has_room_to_join([scene.root, &child]) {
            return Ok(false);
        }
        let mut place = Place::root();
        self.push(Item::new(Place::root(), goal));
        // A delete that FILLBUFFER has sent must stay below the root, or it would end there.
        if child.is_leaf() || child.pending_tally().deletes == 0 {
            *scene.root = shed_level(scene.env, scene.root)?;
        } else {
            place.level = child.level;
        }
        self.push(Item { place, goal: Goal::Upkeep, reason: Reason::Joined });
        Ok(true)
    }

    fn next_request(scene: &Scene) -> Result<Option<(Item, Job)>> {
        let waste = &scene.env.waste;
        while let Some(request) = waste.take() {
            let path = scene.path(&request.place)?;
            let is_for_the_writer = path.is_root() && request.task != Task::Empty;
            if scene.is_disk_full || is_for_the_writer || path.node.pending.len() < request.runs {
                continue;
            }
            if scene.in_flight.is_busy_in(&path.range) {
                waste.put_back(request);
                break;
            }
            let item = Item { place: request.place, goal: Goal::Upkeep, reason: Reason::Requested };
            return Ok(Some((item, scene.job(path, Goal::Upkeep, request.task))));
        }
        Ok(None)
    }
}
