//! The jobs that wait, and the threads that take them. A thread starts with the first job that finds
//! none free, and ends when it has been idle for a while.
//!
//! Work always goes to the free thread with the lowest number, so that the others can end.

use std::{
    collections::VecDeque,
    mem,
    sync::{Arc, Mutex, MutexGuard, PoisonError, atomic::Ordering::Relaxed},
    thread::{self, Thread},
    time::Duration,
};

use super::{JobKind, Share};
use crate::base::process::{PerProcess, generation};

const IDLE_TIME: Duration = Duration::from_secs(2);

static THREADS: PerProcess<Mutex<Threads>> = PerProcess::new();

pub(super) type Locked = MutexGuard<'static, Threads>;

pub(super) struct Threads {
    queue: VecDeque<QueuedJob>,
    seats: Vec<Seat>,
    /// Set while a thread is on its way. It wakes the next if there is more to do.
    is_waking: bool,
    jobs_given: u64,
    other_cores: usize,
}

impl Default for Threads {
    fn default() -> Self {
        let other_cores = thread::available_parallelism().map_or(1, usize::from) - 1;
        let (queue, seats) = Default::default();
        Self { queue, seats, is_waking: false, jobs_given: 0, other_cores }
    }
}

enum Seat {
    Vacant,
    Idle(Thread),
    Busy,
}

/// What a promise knows its job by.
#[derive(Clone)]
pub(super) struct JobId {
    share: Arc<Share>,
    kind: JobKind,
    generation: u32,
    number: u64,
}

pub(super) struct QueuedJob {
    id: JobId,
    run: Box<dyn FnOnce() + Send>,
}

impl JobId {
    /// Whether it is for the pool of a process that this one was forked from.
    pub fn is_inherited(&self) -> bool {
        self.generation != generation()
    }

    fn is_in_turn(&self) -> bool {
        self.kind != JobKind::Write || !self.share.is_writing.get().load(Relaxed)
    }

    fn suits(&self, seat: usize, other_cores: usize) -> bool {
        let Share { helpers, busy, .. } = &*self.share;
        busy.get().load(Relaxed) < *helpers
            && seat < *helpers.max(&other_cores)
            && self.is_in_turn()
    }

    /// Sleeps until some job of the same user has ended.
    pub fn sleep(&self, pool: Locked) -> Locked {
        self.share.waiters.fetch_add(1, Relaxed);
        let pool = self.share.has_finished.wait(pool).unwrap_or_else(PoisonError::into_inner);
        self.share.waiters.fetch_sub(1, Relaxed);
        pool
    }
}

impl QueuedJob {
    /// Lets go of the lock meanwhile.
    pub fn run(self, pool: Locked) -> Locked {
        let JobId { share, kind, .. } = self.id;
        share.is_writing.get().fetch_or(kind == JobKind::Write, Relaxed);
        Threads::wake(pool);
        (self.run)();
        let pool = Threads::lock();
        share.is_writing.get().fetch_and(kind != JobKind::Write, Relaxed);
        if share.waiters.load(Relaxed) > 0 {
            share.has_finished.notify_all();
        }
        pool
    }
}

impl Threads {
    pub fn lock() -> Locked {
        THREADS.get().lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(share: &Arc<Share>, kind: JobKind, run: Box<dyn FnOnce() + Send>) -> JobId {
        let mut pool = Self::lock();
        pool.jobs_given += 1;
        let (share, number) = (share.clone(), pool.jobs_given);
        let id = JobId { share, kind, generation: generation(), number };
        pool.queue.push_back(QueuedJob { id: id.clone(), run });
        Self::wake(pool);
        id
    }

    /// Takes the oldest job of the lowest rank, among those that have one.
    fn take_by<R: Ord>(&mut self, rank: impl Fn(&JobId) -> Option<R>) -> Option<QueuedJob> {
        let ranked = self.queue.iter().zip(0..).filter_map(|(job, at)| Some((rank(&job.id)?, at)));
        self.queue.remove(ranked.min()?.1)
    }

    /// The job itself, unless it has been begun.
    pub fn take(&mut self, wanted: &JobId) -> Option<QueuedJob> {
        let is_it = |id: &JobId| id.number == wanted.number && !wanted.is_inherited();
        self.take_by(|id| is_it(id).then_some(()))
    }

    /// What a thread should do while it waits for a job: that job, if it can.
    pub fn take_for_waiter(&mut self, wanted: &JobId) -> Option<QueuedJob> {
        let is_queued = self.queue.iter().any(|job| job.id.number == wanted.number);
        self.take_by(|id| match id.kind {
            _ if !Arc::ptr_eq(&id.share, &wanted.share) || !id.is_in_turn() => None,
            JobKind::Write if wanted.kind == JobKind::Write && is_queued => Some(0),
            JobKind::Write => Some(3),
            _ if id.number == wanted.number => Some(0),
            JobKind::Short => Some(1),
            JobKind::Long if wanted.kind == JobKind::Long => Some(2),
            _ => None,
        })
    }

    /// Unlocks the pool, and has a free thread come if there is a job for it.
    pub fn wake(mut pool: Locked) {
        let seat = pool.seats.iter().take_while(|seat| matches!(seat, Seat::Busy)).count();
        if pool.is_waking || !pool.queue.iter().any(|job| job.id.suits(seat, pool.other_cores)) {
            return;
        }
        if seat == pool.seats.len() {
            pool.seats.push(Seat::Vacant);
        }
        pool.is_waking = true;
        if let Seat::Idle(thread) = mem::replace(&mut pool.seats[seat], Seat::Busy) {
            drop(pool);
            thread.unpark();
        } else if thread::Builder::new().name("rbt".into()).spawn(move || serve(seat)).is_err() {
            // The job waits, and whoever needs it runs it.
            (pool.seats[seat], pool.is_waking) = (Seat::Vacant, false);
        }
    }
}

fn serve(seat: usize) {
    let mut pool = Threads::lock();
    let other_cores = pool.other_cores;
    while matches!(pool.seats[seat], Seat::Busy) {
        pool.is_waking = false;
        while let Some(job) = pool.take_by(|id| id.suits(seat, other_cores).then_some(id.kind)) {
            let busy = job.id.share.busy.clone();
            busy.get().fetch_add(1, Relaxed);
            pool = job.run(pool);
            busy.get().fetch_sub(1, Relaxed);
        }
        pool.seats[seat] = Seat::Idle(thread::current());
        Threads::wake(pool);
        thread::park_timeout(IDLE_TIME);
        pool = Threads::lock();
    }
    pool.seats[seat] = Seat::Vacant;
}
