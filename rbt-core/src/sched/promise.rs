//! A job as its owner holds it.

use std::{
    fmt,
    panic::resume_unwind,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread,
};

use super::{
    Unfinished,
    threads::{JobId, Threads},
};
use crate::base::sync::lock;

pub(super) struct Slot<T> {
    result: Mutex<Option<thread::Result<T>>>,
    is_filled: AtomicBool,
}

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self { result: Mutex::new(None), is_filled: false.into() }
    }
}

impl<T> Slot<T> {
    /// In this order, so that a fork finds the job finished if its owner has, and then no lock held.
    pub fn fill(&self, result: thread::Result<T>, unfinished: Unfinished) {
        *lock(&self.result) = Some(result);
        drop(unfinished);
        self.is_filled.store(true, SeqCst);
    }
}

/// A job, and later its result. Dropping it cancels the job, or waits for it if it has begun.
pub struct Promise<T> {
    slot: Arc<Slot<T>>,
    /// Absent once there is nothing to wait for.
    id: Option<JobId>,
    /// The job itself, if no thread but its owner's is to run it.
    deferred: Mutex<Option<Box<dyn FnOnce() -> T + Send>>>,
}

impl<T> Promise<T> {
    pub(super) fn of(slot: Arc<Slot<T>>, id: JobId) -> Self {
        Self { slot, id: Some(id), deferred: Mutex::default() }
    }

    /// For a job too small to hand over, which the caller has done itself.
    pub fn kept(result: T) -> Self {
        let slot = Slot { result: Mutex::new(Some(Ok(result))), is_filled: true.into() };
        Self { slot: slot.into(), id: None, deferred: Mutex::default() }
    }

    /// For a job that runs when it is waited for. No pool knows of it, so it outlasts a fork.
    pub(crate) fn deferred(job: impl FnOnce() -> T + Send + 'static) -> Self {
        Self { slot: Arc::default(), id: None, deferred: Mutex::new(Some(Box::new(job))) }
    }

    /// A child takes over only handles whose jobs had all finished.
    pub(crate) fn is_done(&self) -> bool {
        self.slot.is_filled.load(SeqCst) || self.id.as_ref().is_some_and(JobId::is_inherited)
    }

    /// Runs the job on this thread. Returns false if it has already been begun.
    pub(crate) fn run_here(&self) -> bool {
        let mut pool = Threads::lock();
        let job = self.id.as_ref().and_then(|id| pool.take(id));
        job.map(|job| drop(job.run(pool))).is_some()
    }

    /// Waits for the job. If it panicked, as a user's backend may, the panic goes on from here.
    pub fn wait(mut self) -> T {
        let deferred = lock(&self.deferred).take();
        if let Some(job) = deferred {
            return job();
        }
        let is_done = self.is_done();
        if let Some(id) = self.id.take().filter(|_| !is_done) {
            let mut pool = Threads::lock();
            while !self.is_done() {
                pool = match pool.take_for_waiter(&id) {
                    Some(job) => job.run(pool),
                    None => id.sleep(pool),
                };
            }
            // A write that has ended here may have let the next take its turn.
            Threads::wake(pool);
        }
        let result = lock(&self.slot.result).take();
        let result = result.unwrap_or_else(|| Err(Box::new("a job has left no result")));
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }
}

impl<T> Drop for Promise<T> {
    // A job shares its backend, whose file must be closed when the handle is gone.
    fn drop(&mut self) {
        let Some(id) = self.id.as_ref().filter(|id| !id.is_inherited()) else {
            return;
        };
        let mut pool = Threads::lock();
        let cancelled = pool.take(id);
        while cancelled.is_none() && !self.is_done() {
            pool = id.sleep(pool);
        }
        drop(pool);
        let _result = lock(&self.slot.result).take();
    }
}

impl<T> fmt::Debug for Promise<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Promise").finish_non_exhaustive()
    }
}
