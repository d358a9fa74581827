//! The threads that all queues, sorters and stores of a process share.
//!
//! A thread that waits for a job runs queued ones meanwhile. The work therefore balances itself,
//! and working on one thread, the caller's, needs no special case.

mod promise;
mod threads;

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc, Condvar,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
};

pub use promise::Promise;

use self::{promise::Slot, threads::Threads};
use crate::base::process::PerProcess;

/// What kind of work a job is. An idle thread takes them in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum JobKind {
    /// Runs in order and one at a time, as a second would only wait for the backend.
    Write,
    /// About a millisecond of computing.
    Short,
    /// Needs a large buffer, which a waiting thread has only if it waits for such a job.
    Long,
    /// Keeps a dictionary in shape. A waiting thread takes none but its own.
    Upkeep,
}

/// One user's share of the pool.
#[derive(Clone)]
pub struct Workers(Arc<Share>);

/// Counts the pool's threads that work for one budget.
pub(crate) type Headcount = Arc<PerProcess<AtomicUsize>>;

struct Share {
    /// The most threads that work beside the caller's.
    helpers: usize,
    /// The jobs that are queued or running.
    unfinished: AtomicUsize,
    /// These three change only under the pool's lock.
    busy: Headcount,
    is_writing: PerProcess<AtomicBool>,
    waiters: AtomicUsize,
    has_finished: Condvar,
}

/// Counts a job until it has ended or been cancelled.
struct Unfinished(Arc<Share>);

impl Unfinished {
    fn new(share: &Arc<Share>) -> Self {
        share.unfinished.fetch_add(1, SeqCst);
        Self(share.clone())
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        self.0.unfinished.fetch_sub(1, SeqCst);
    }
}

impl Workers {
    /// `threads` includes the caller's. Those who have the same `busy` have their threads in common.
    pub(crate) fn new(threads: usize, busy: Headcount) -> Self {
        let (helpers, (unfinished, is_writing, waiters, has_finished)) =
            (threads - 1, Default::default());
        Self(Arc::new(Share { helpers, unfinished, busy, is_writing, waiters, has_finished }))
    }

    /// A forked child has no thread that would finish a job.
    pub(crate) fn are_idle(&self) -> bool {
        self.0.unfinished.load(SeqCst) == 0
    }

    /// The most threads, the caller's included.
    pub fn threads(&self) -> usize {
        self.0.helpers + 1
    }

    /// Whether a job can run while the caller does something else.
    pub fn is_enabled(&self) -> bool {
        self.0.helpers > 0
    }

    /// Queues a job. It runs at the latest when it is waited for.
    pub fn spawn<T: Send + 'static>(
        &self,
        kind: JobKind,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Promise<T> {
        self.spawn_and_tell(kind, job, || ())
    }

    /// As `spawn`. `tell` runs on the job's thread once its result is there.
    pub(crate) fn spawn_and_tell<T: Send + 'static>(
        &self,
        kind: JobKind,
        job: impl FnOnce() -> T + Send + 'static,
        tell: impl FnOnce() + Send + 'static,
    ) -> Promise<T> {
        let result = Arc::new(Slot::default());
        let (slot, unfinished) = (result.clone(), Unfinished::new(&self.0));
        let run = Box::new(move || {
            slot.fill(catch_unwind(AssertUnwindSafe(job)), unfinished);
            tell();
        });
        Promise::of(result, Threads::add(&self.0, kind, run))
    }
}

impl fmt::Debug for Workers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Workers").field(&self.threads()).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::{
        collections::HashSet,
        panic::resume_unwind,
        sync::{Barrier, Mutex},
        thread,
    };

    use super::*;
    use crate::base::sync::lock;

    fn workers(threads: usize) -> Workers {
        Workers::new(threads, Headcount::default())
    }

    #[test]
    fn writes_run_in_order_whichever_is_waited_for() {
        for threads in [1, 2, 8] {
            let (workers, log) = (workers(threads), Arc::new(Mutex::new(Vec::new())));
            let write = |number| {
                let log = log.clone();
                workers.spawn(JobKind::Write, move || lock(&log).push(number))
            };
            let promises: Vec<_> = (0..500).map(write).collect();
            promises.into_iter().rev().for_each(Promise::wait);
            assert!(lock(&log).iter().copied().eq(0..500));
        }
    }

    #[test]
    fn all_threads_work_at_once_the_waiter_included() {
        let (workers, barrier) = (workers(16), Arc::new(Barrier::new(16)));
        let meet = |_| {
            let barrier = barrier.clone();
            workers.spawn(JobKind::Short, move || barrier.wait().is_leader())
        };
        let promises: Vec<_> = (0..16).map(meet).collect();
        assert_eq!(promises.into_iter().map(Promise::wait).filter(|&leads| leads).count(), 1);
    }

    #[test]
    fn five_hundred_users_have_a_few_threads_and_one_budget_has_its_own_limit() {
        let (busy, at_once) = (Headcount::default(), Arc::new(AtomicUsize::new(0)));
        let start = |_| {
            let at_once = at_once.clone();
            Workers::new(3, busy.clone()).spawn(JobKind::Upkeep, move || {
                let others = at_once.fetch_add(1, SeqCst);
                thread::yield_now();
                at_once.fetch_sub(1, SeqCst);
                (others, thread::current().id())
            })
        };
        let promises: Vec<_> = (0..500).map(start).collect();
        let (others, ids): (Vec<_>, HashSet<_>) = promises.into_iter().map(Promise::wait).unzip();
        assert!(others.iter().all(|&others| others < 3));
        assert!(ids.len() <= 2 * thread::available_parallelism().unwrap().get().max(3));
    }

    #[test]
    fn a_job_that_is_dropped_before_it_begins_never_runs() {
        let runs = Arc::new(AtomicUsize::new(0));
        let counted = runs.clone();
        drop(workers(1).spawn(JobKind::Short, move || counted.fetch_add(1, SeqCst)));
        assert_eq!((Arc::strong_count(&runs), runs.load(SeqCst)), (1, 0));
    }

    #[test]
    fn a_panic_goes_to_the_waiter_and_the_pool_goes_on() {
        let workers = workers(2);
        let failed = workers.spawn(JobKind::Write, || resume_unwind(Box::new(())));
        assert!(catch_unwind(AssertUnwindSafe(|| failed.wait())).is_err());
        assert_eq!(workers.spawn(JobKind::Write, || 7).wait(), 7);
    }
}
