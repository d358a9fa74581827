//! A tree's present version, and the work that keeps it in shape.
//!
//! Only this applies edits, so reads through the writer never see one half done. A call does a
//! bounded amount of that work itself. The rest goes to the other threads, or to later calls.

use std::sync::{
    Arc,
    atomic::Ordering::{Acquire, Relaxed},
};

use super::{
    agenda::{Agenda, Item, Reason, Scene},
    running_jobs::RunningJobs,
};
use crate::{
    Error, Result,
    base::sync::thread_number,
    dict::{
        Env,
        job::{Edit, Job, Spool, balance_root},
        policy::{Goal, KillRate, Task},
        version::{Node, Path, Place},
    },
    io::{BlockWriter, Disk, Purpose, Unwritten},
    memory::Grant,
};

/// What a tree takes beside its root: its writer, its names, and its place in the last commit.
const BARE_TREE: usize = 7 << 9;

pub(crate) struct LiveTree {
    pub env: Arc<Env>,
    pub root: Arc<Node>,
    pub answers: Spool,
    /// The tickets from this one on are this handle's.
    pub first_ticket: u64,
    pub root_hits: u64,
    /// Whether the tree has been opened, and so has its merge operator and can run jobs.
    pub is_awake: bool,
    /// The edits since the last checkpoint that a commit should keep.
    pub edits: u64,
    /// The size of the runs that the root has got since the last commit.
    pub uncommitted_bytes: u64,
    /// The most bytes that a node below the root has had.
    pub(super) largest_child: u64,
    /// Set when the tail of the file has been cleared, which only a checkpoint turns into a gain.
    pub has_evacuated: bool,
    pub(super) kill_rate: KillRate,
    pub(super) in_flight: RunningJobs,
    agenda: Agenda,
    /// Set when a job has found the disk full, or a merge has failed. No job starts meanwhile.
    pub(super) stalled: Option<Error>,
    /// Of the jobs that are to make room, in the present round.
    pub(super) failed_tries: u32,
    tables: Grant,
    description: Grant,
    pub(super) unwritten: Unwritten,
}

impl LiveTree {
    pub fn new(env: Arc<Env>, root: Arc<Node>, first_ticket: u64, in_flight: RunningJobs) -> Self {
        let mut live = Self {
            description: env.context.disk.budget.fixed_grant(),
            answers: Spool::new(&env),
            tables: env.context.disk.budget.grant(0),
            unwritten: Unwritten::new(&env.context.disk),
            env,
            root,
            first_ticket,
            root_hits: 0,
            is_awake: false,
            edits: 0,
            uncommitted_bytes: 0,
            largest_child: 0,
            has_evacuated: false,
            kill_rate: KillRate::default(),
            in_flight,
            agenda: Agenda::default(),
            stalled: None,
            failed_tries: 0,
        };
        live.account_for_description();
        live
    }

    #[inline]
    pub fn disk(&self) -> &Arc<Disk> {
        &self.env.context.disk
    }

    pub fn attend_soon(&self) {
        self.env.waste.needs_attention.store(true, Relaxed);
    }

    pub fn attend_soon_if_due(&self) {
        if self.env.plan.due(&self.root, true, self.disk().is_tight()).is_some() {
            self.attend_soon();
        }
    }

    /// Has a node looked at, in some later call.
    pub fn note(&mut self, place: Place, goal: Goal) {
        self.agenda.put_last(Item::new(place, goal));
        self.attend_soon();
    }

    pub fn is_stalled(&self) -> bool {
        self.stalled.is_some()
    }

    pub fn is_idle(&self) -> bool {
        self.agenda.is_empty() && self.in_flight.is_idle()
    }

    /// Gives up the running jobs, to be started anew.
    pub fn dismiss(&mut self) {
        while let Some(item) = self.in_flight.dismiss_one() {
            self.agenda.push(item);
            self.attend_soon();
        }
    }

    /// Drops all work, and goes on from another version.
    pub fn restart(&mut self, root: Arc<Node>) {
        self.dismiss();
        (self.root, self.agenda, self.kill_rate) = (root, Agenda::default(), KillRate::default());
        self.resume();
    }

    /// Lets jobs try again, after a checkpoint.
    pub fn resume(&mut self) {
        self.env.waste.is_heeded.store(!self.disk().device.is_read_only, Relaxed);
        if self.stalled.take().is_some() {
            self.attend_soon();
        }
    }

    fn is_overloaded(&self) -> bool {
        self.env.plan.root_load(&self.root) >= self.env.plan.root_overload()
    }

    fn is_flooded(&self) -> bool {
        self.env.plan.root_load(&self.root) >= self.env.plan.root_overload() / 4 * 5
    }

    /// Applies what has been done and starts what is due. `allowance` is about the most bytes of
    /// jobs that this thread does itself. If that leaves work, `needs_attention` is set for the next call.
    pub fn see_to_jobs(&mut self, mut allowance: u64) -> Result<()> {
        let waste = &self.env.clone().waste;
        waste.needs_attention.swap(false, Acquire);
        waste.writers_thread.store(thread_number(), Relaxed);
        while let Some((item, edit)) = self.in_flight.poll() {
            self.finish(item, edit)?;
        }
        self.merge_root_on_request()?;
        while self.stalled.is_none() {
            let must_help =
                self.in_flight.is_absent() || self.is_overloaded() || waste.is_piling_up();
            if !must_help && !self.in_flight.has_room() {
                break;
            }
            // One key can be an eighth of the budget, so helping once a call may not be enough.
            if allowance == 0 && !self.is_flooded() {
                self.attend_soon();
                break;
            }
            match self.next_job()? {
                Some((item, job)) if self.in_flight.would_take(&job) => {
                    self.in_flight.start(item, job)
                }
                Some((item, job)) => {
                    allowance = allowance.saturating_sub(job.size() + self.env.plan.block_size);
                    self.finish(item, job.run())?;
                }
                None if must_help && self.help()? => allowance = 0,
                None => break,
            }
        }
        if self.in_flight.needs_polling() {
            self.attend_soon();
        }
        let plan = &self.env.plan;
        let has_no_memory = plan.root_load(&self.root) >= 2 * plan.root_overload();
        self.stalled.take_if(|_| has_no_memory).map_or(Ok(()), |error| self.spill_root(error))
    }

    fn help(&mut self) -> Result<bool> {
        let Some((item, edit)) = self.in_flight.help() else { return Ok(false) };
        self.finish(item, edit).map(|()| true)
    }

    /// Waits for the jobs that are running, and starts none.
    pub fn quiesce(&mut self) -> Result<()> {
        while self.help()? {}
        self.attend_soon();
        Ok(())
    }

    /// Does jobs, with the other threads, while `is_wanted` and until none is due or the disk is
    /// full. Returns their number.
    pub fn work_while(&mut self, mut is_wanted: impl FnMut(&Self, u64) -> bool) -> Result<u64> {
        let (mut jobs, mut bytes) = (0, 0);
        self.attend_soon();
        while self.stalled.is_none() && is_wanted(self, bytes) {
            let Some((item, job)) = self.next_job()? else {
                if self.help()? { continue } else { break }
            };
            (jobs, bytes) = (jobs + 1, bytes + job.size());
            if self.in_flight.would_take(&job) {
                self.in_flight.start(item, job);
            } else {
                self.finish(item, job.run())?;
            }
            while let Some((item, edit)) = self.in_flight.poll() {
                self.finish(item, edit)?;
            }
        }
        Ok(jobs)
    }

    /// Brings the whole tree to `goal`, however long that takes.
    pub fn reach(&mut self, goal: Goal) -> Result<()> {
        match self.sweep(goal) {
            // A write further up may have killed the operand. Settling takes that down to it.
            Err(Error::MergeFailed { .. }) => {
                self.quiesce().and_then(|()| self.sweep(Goal::Settle))
            }
            swept => swept,
        }
    }

    fn sweep(&mut self, goal: Goal) -> Result<()> {
        self.stalled = None;
        // The upkeep that follows a job can send new messages, or move some past the sweep.
        loop {
            self.agenda.push(Item::new(Place::root(), goal));
            let jobs = self.work_while(|_, _| true)?;
            if let Some(cause) = self.stalled.take() {
                return Err(cause);
            }
            if jobs == 0 || matches!(goal, Goal::Evacuate(_)) {
                return Ok(());
            }
        }
    }

    fn scene(&mut self, is_disk_full: bool) -> (&mut Agenda, Scene<'_>) {
        let (first_ticket, failed_tries) = (self.first_ticket, self.failed_tries);
        let Self { agenda, env, root, in_flight, .. } = self;
        (agenda, Scene { env, root, in_flight, first_ticket, is_disk_full, failed_tries })
    }

    fn next_job(&mut self) -> Result<Option<(Item, Job)>> {
        let before = self.root.clone();
        let (agenda, mut scene) = self.scene(self.disk().is_tight());
        let next = agenda.next(&mut scene);
        self.edits += u64::from(!Arc::ptr_eq(&before, &self.root));
        next
    }

    fn finish(&mut self, item: Item, edit: Result<Edit>) -> Result<()> {
        let is_optional =
            item.reason == Reason::Requested || matches!(item.goal, Goal::Evacuate(_));
        match edit.and_then(Edit::find_room) {
            Ok(edit) if self.disk().is_making_room() && edit.swells_a_leaf() => Ok(()),
            Ok(edit) => self.apply(edit),
            // The read that asked for it has nothing to do with that damage, or needs no space.
            Err(Error::DiskFull { .. } | Error::Damaged { .. } | Error::MergeFailed { .. })
                if is_optional =>
            {
                self.env.waste.is_heeded.store(false, Relaxed);
                Ok(())
            }
            Err(error @ Error::DiskFull { .. }) if !self.disk().is_growing.load(Relaxed) => {
                self.agenda.put_last(item);
                self.stalled = Some(error);
                Ok(())
            }
            // The node is due again when its parent is emptied, which may bring a delete of the key.
            Err(error @ Error::MergeFailed { .. }) => {
                self.stalled = Some(error);
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    fn apply(&mut self, edit: Edit) -> Result<()> {
        let (place, goal, task) = (edit.job.place.clone(), edit.job.goal, edit.job.task);
        let path = Path::to(&self.root, &place, self.disk())?;
        let applied = edit.apply(&path, &mut self.answers)?;
        self.root_hits += if path.is_root() { applied.answered } else { 0 };
        self.edits += u64::from(task != Task::Answer || !path.is_root());
        self.has_evacuated |= matches!(goal, Goal::Evacuate(_));
        self.root = applied.root.clone();
        for table in applied.rows.iter().filter_map(|(_, node)| node.branch.loaded.as_ref()) {
            table.children.iter().for_each(|child| self.note_size_of(child));
        }
        let (agenda, scene) = self.scene(false);
        agenda.follow_up(&path, (goal, task), &applied, &scene)?;
        self.root = balance_root(&self.env, self.root.clone());
        // On a full disk, the jobs that follow must not take the room that the commit needs.
        if self.disk().is_tight() { self.write_out() } else { self.page_out_tables(&path) }
    }

    /// Changed tables are written once they outgrow their share. The path in use is spared.
    fn page_out_tables(&mut self, path: &Path) -> Result<()> {
        let on_path: usize = path.steps.iter().map(|(_, table, _)| table.memory).sum();
        let limits = &self.env.plan.limits;
        if self.root.table_memory()
            > limits.table_memory + on_path + path.node.table_memory().min(limits.largest_table)
        {
            let mut output = BlockWriter::new(self.disk(), Purpose::Commit);
            let root = self.root.with_tables_written(&mut output, Some(&path.range.lower));
            output.adopt()?;
            self.root = root;
        }
        self.account();
        Ok(())
    }

    fn unwritten_run_sizes(&self) -> impl Iterator<Item = usize> {
        self.root.runs().filter(|run| !run.is_written()).map(|run| run.size())
    }

    /// The runs and tables that are nowhere else.
    pub fn unwritten_memory(&self) -> usize {
        let tables = self.root.branch.stored.map_or_else(|| self.root.table_memory(), |_| 0);
        self.unwritten_run_sizes().sum::<usize>() + tables
    }

    pub fn account(&mut self) {
        let padding = self.env.plan.block_size / 2;
        let bytes = self.unwritten_run_sizes().map(|size| size as u64 + padding).sum();
        self.unwritten.set(bytes);
        self.tables.set(self.root.table_memory() + self.answers.memory());
        self.account_for_description();
    }

    fn account_for_description(&mut self) {
        self.description.set(BARE_TREE + self.root.memory());
    }
}
