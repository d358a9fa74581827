//! What a job has made, and how that becomes a new version.
//!
//! An edit is applied to the version of that moment, not to the one that its job saw. In between,
//! other key ranges may have changed, tables may have been written, and the root may have new runs.

use std::{ops::Range, slice, sync::Arc};

use super::{Job, Spool, Work};
use crate::{
    Error, Result,
    dict::{
        policy::Plan,
        run::{PagedFilter, Run},
        version::{Dead, Fill, Node, Path, Residents, Row, Table},
    },
    io::Disk,
    keys::Splitter,
};

pub(crate) struct Edit {
    pub job: Job,
    pub(super) change: Change,
    pub(super) work: Work,
}

pub(super) enum Change {
    /// These take the place of a leaf.
    Leaves(Vec<Row>),
    Emptied(Box<Emptied>),
    /// These take the place of some pending runs.
    Pending(Range<usize>, Vec<Arc<Run>>),
    Filtered(PagedFilter),
    /// A step of FILLBUFFER. It was the last if there is no `next` key.
    Lifted {
        residents: Residents,
        deletes: Option<Delivery>,
        next: Option<Splitter>,
    },
}

#[derive(Default)]
pub(super) struct Emptied {
    /// Has the new residents and floors; and the first table, if the root has just got one.
    pub node: Node,
    pub deliveries: Vec<Delivery>,
    /// If the node splits: the children and the residents of each piece.
    pub pieces: Vec<(Range<usize>, Residents)>,
}

/// A new run for a child.
pub(super) struct Delivery {
    pub child: usize,
    pub run: Arc<Run>,
    pub dead: Dead,
}

impl Delivery {
    pub fn deliver(deliveries: &[Self], table: &Table, plan: &Plan) -> Table {
        let mut children = table.children.clone();
        for Self { child, run, dead } in deliveries {
            let mut node = (*children[*child]).clone();
            if node.capacity == 0 {
                let lower = table.bounds(*child).0.unwrap_or_default();
                node.capacity = plan.capacity(lower, node.own().bytes / 4 * 3);
            }
            node.pending.push(run.clone());
            node.dead = node.dead.plus(*dead);
            children[*child] = node.seal();
        }
        Table::new(table.splitters.clone(), children)
    }
}

/// What an edit has put in the place of its node.
pub(crate) struct Applied {
    pub root: Arc<Node>,
    pub rows: Vec<Row>,
    /// Whether the job has to be done once more, to reach its goal.
    pub is_unfinished: bool,
    pub answered: u64,
}

impl Edit {
    /// Checks that the next commit has room for what applying it leaves in memory. On a full disk
    /// it writes that now: free blocks lie scattered, and a job can wait where a commit cannot.
    pub fn find_room(mut self) -> Result<Self> {
        if let Change::Emptied(emptied) = &mut self.change {
            let (run, disk) = (&mut emptied.node.residents.run, &self.job.env.context.disk);
            disk.check_room(run.held_size() as u64)?;
            if disk.is_tight() {
                *run = match self.work.output.attempt(|output| run.written(output)) {
                    // Its segments were cut to fit holes that the job has filled since.
                    Err(Error::DiskFull { .. }) => {
                        self.work.merge_runs(slice::from_ref(run), false)?.into()
                    }
                    written => written?,
                };
                self.work.output.check()?;
            }
        }
        Ok(self)
    }

    /// Whether it takes more blocks than it frees, as a leaf can that is cut to fit small holes.
    pub fn swells_a_leaf(&self) -> bool {
        matches!(self.change, Change::Leaves(_))
            && self.work.output.outweighs(self.job.node.extents())
    }

    /// `path` leads to the job's node in the present version. `answers` gets the job's.
    pub fn apply(self, path: &Path, answers: &mut Spool) -> Result<Applied> {
        let Self { job, change, mut work } = self;
        let (disk, old) = (&*job.env.context.disk, &path.node);
        let (lower, mut node) = (Splitter::from(&path.range.lower[..]), (**old).clone());
        let rows = match change {
            Change::Leaves(rows) => rows,
            Change::Emptied(emptied) => emptied.apply(node, &job, lower)?,
            Change::Pending(range, runs) => {
                // A paged filter knows runs by their filters, so it outlives their being marked as answered.
                let paged_filter = node.paged_filter.clone().filter(|_| runs.len() == range.len());
                node.splice_pending(range, runs);
                node.paged_filter = node.paged_filter.or(paged_filter);
                vec![(lower, node.seal())]
            }
            Change::Filtered(paged_filter) => {
                node.paged_filter = Some(paged_filter.into());
                vec![(lower, node.seal())]
            }
            Change::Lifted { residents, deletes, next } => {
                deliver_to(&mut node, deletes.as_slice(), &job.env.plan, disk)?;
                node.residents = residents;
                advance_fill(&mut node, next);
                vec![(lower, node.seal())]
            }
        };
        work.output.adopt()?;
        old.free_beside(rows.iter().map(|(_, node)| &**node), disk);
        answers.absorb(&mut work.answers)?;
        let is_unfinished = job.is_partial || work.has_more_to_evacuate();
        let root = path.replace(rows.clone(), disk);
        Ok(Applied { root, rows, is_unfinished, answered: work.answered })
    }
}

fn deliver_to(node: &mut Node, deliveries: &[Delivery], plan: &Plan, disk: &Disk) -> Result<()> {
    let table = Delivery::deliver(deliveries, &*node.table(disk)?, plan);
    node.free_table(disk);
    node.set_table(table);
    Ok(())
}

fn advance_fill(node: &mut Node, next: Option<Splitter>) {
    let floor = node.fill.take().map_or(node.floors.drawn, |fill| fill.floor);
    match next {
        Some(next) => node.fill = Some(Fill { next, floor }.into()),
        None => (node.floors.drawn, node.peak, node.stock) = (floor, 0, 0),
    }
}

impl Emptied {
    fn apply(self, mut node: Node, job: &Job, lower: Splitter) -> Result<Vec<Row>> {
        let (plan, disk, new) = (&job.env.plan, &*job.env.context.disk, self.node);
        node.splice_pending(0..job.node.pending.len(), []);
        node.dead = node.dead.minus(job.node.dead);
        if node.is_leaf() {
            (node.branch, node.level) = (new.branch, new.level);
        }
        if !node.is_leaf() {
            deliver_to(&mut node, &self.deliveries, plan, disk)?;
        }
        if new.floors.drawn != node.floors.drawn {
            node.stock = 0;
        }
        (node.residents, node.floors, node.fill) = (new.residents, new.floors, new.fill);
        node.capacity = if job.is_at_root() { plan.root } else { plan.capacity(&lower, 0) };
        if self.pieces.is_empty() {
            let mut node = Arc::unwrap_or_clone(node.seal());
            if let Some(floor) = plan.floor_to_fill(&node, job.is_at_root()) {
                node.fill = Some(Fill { next: lower.clone(), floor }.into());
            }
            return Ok(vec![(lower, node.into())]);
        }
        let rows: Vec<Row> = node.table(disk)?.rows(lower).collect();
        let piece = |(children, residents): (Range<usize>, Residents)| {
            let lower = rows[children.start].0.clone();
            let capacity = plan.capacity(&lower, 0);
            let mut piece = node.clone();
            (piece.residents, piece.capacity, piece.peak, piece.stock) =
                (residents, capacity, 0, 0);
            piece.set_table(Table::of_rows(rows[children].iter().cloned()));
            (lower, piece.seal())
        };
        Ok(self.pieces.into_iter().map(piece).collect())
    }
}
