//! The jobs of a tree that are under way on other threads.

use std::sync::atomic::Ordering::Release;

use rand::{RngExt, rngs::SmallRng};

use super::agenda::Item;
use crate::{
    Result,
    dict::{
        job::{Edit, Job},
        run::KeyRange,
    },
    sched::{JobKind, Promise, Workers},
};

/// Each job has buffers, so only so many run at once, however many threads there are.
const MOST_JOBS: usize = 6;
/// A smaller job is done before another thread could wake up.
const SMALL_JOB: u64 = 64 << 10;

pub(crate) struct RunningJobs {
    workers: Workers,
    running: Vec<Running>,
    /// In tests, jobs run and end on the caller's thread, at moments that this chooses.
    script: Option<SmallRng>,
}

struct Running {
    item: Item,
    range: KeyRange,
    /// The root's oldest pending runs that the job works on.
    claimed_runs: usize,
    promise: Promise<Result<Edit>>,
}

impl RunningJobs {
    pub fn new(workers: Workers, script: Option<SmallRng>) -> Self {
        Self { workers, running: Vec::new(), script }
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_empty()
    }

    /// Whether the caller's thread is the only one.
    pub fn is_absent(&self) -> bool {
        !self.workers.is_enabled() && self.script.is_none()
    }

    /// Whether nobody will set `needs_attention` when a job ends.
    pub fn needs_polling(&self) -> bool {
        self.script.is_some() && !self.is_idle()
    }

    /// Each thread has one job in hand and one waiting, so that it goes on between calls.
    pub fn has_room(&self) -> bool {
        let threads = if self.script.is_some() { 2 } else { self.workers.threads() - 1 };
        self.running.len() < (2 * threads).min(MOST_JOBS)
    }

    pub fn would_take(&self, job: &Job) -> bool {
        let is_welcome = !job.is_at_root() || job.env.plan.empties_root_aside();
        self.has_room() && (self.script.is_some() || is_welcome && job.size() >= SMALL_JOB)
    }

    pub fn is_busy_in(&self, range: &KeyRange) -> bool {
        self.running.iter().any(|running| running.range.overlaps(range))
    }

    pub fn claimed_runs(&self) -> usize {
        self.running.iter().map(|running| running.claimed_runs).sum()
    }

    pub fn start(&mut self, item: Item, job: Job) {
        let claimed_runs = if job.is_at_root() { job.node.pending.len() } else { 0 };
        let (range, needs_attention) = (job.range.clone(), job.env.waste.needs_attention.clone());
        let promise = self.workers.spawn_and_tell(
            JobKind::Upkeep,
            move || job.run(),
            move || needs_attention.store(true, Release),
        );
        self.running.push(Running { item, range, claimed_runs, promise });
    }

    /// A job that has ended.
    pub fn poll(&mut self) -> Option<(Item, Result<Edit>)> {
        let has_ended = |running: &Running| match &mut self.script {
            Some(script) => script.random_ratio(1, 6) && !running.promise.run_here(),
            None => running.promise.is_done(),
        };
        let ended = self.running.iter().position(has_ended)?;
        Some(self.take(ended))
    }

    /// Does a job that no thread has begun, or else waits for the oldest.
    pub fn help(&mut self) -> Option<(Item, Result<Edit>)> {
        let taken_over = self.running.iter().rposition(|running| running.promise.run_here());
        (!self.is_idle()).then(|| self.take(taken_over.unwrap_or(0)))
    }

    fn take(&mut self, index: usize) -> (Item, Result<Edit>) {
        let Running { item, promise, .. } = self.running.remove(index);
        (item, promise.wait())
    }

    /// Gives up a job, and waits for it if it has begun.
    pub fn dismiss_one(&mut self) -> Option<Item> {
        self.running.pop().map(|running| running.item)
    }
}
