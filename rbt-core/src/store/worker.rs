//! A pool of threads. They start as jobs pile up, so small tasks never have one.
//!
//! A thread that waits for a job runs queued ones meanwhile. The work therefore balances itself,
//! and a pool of one thread, the caller's, needs no special case.

use std::{
    collections::VecDeque,
    fmt,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread::{self, JoinHandle},
};

/// What kind of work a job is. An idle thread takes them in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    /// Runs in order and one at a time, as a second would only wait for the backend.
    Write,
    /// About a millisecond of computing.
    Short,
    /// Needs a large buffer, which a waiting thread has only if it waits for such a job.
    Long,
}

/// A handle on the pool. Its threads end with the last handle.
#[derive(Clone)]
pub struct Workers(Arc<Owner>);

/// The result of a job, once it has run.
pub struct Promise<T> {
    result: Arc<Mutex<Option<thread::Result<T>>>>,
    queued: Option<(Arc<Shared>, Task, u64)>,
}

struct Owner {
    shared: Arc<Shared>,
    threads: usize,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    has_work: Condvar,
    has_finished: Condvar,
}

#[derive(Default)]
struct State {
    /// One for each [`Task`].
    queues: [VecDeque<Job>; 3],
    jobs_given: u64,
    is_writing: bool,
    threads: Vec<JoinHandle<()>>,
    idle_threads: usize,
    waiters: usize,
    is_closed: bool,
}

struct Job {
    number: u64,
    task: Task,
    run: Box<dyn FnOnce() + Send>,
}

/// Jobs catch their panics, so no lock here is ever held by one.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Workers {
    /// A pool of `threads`, the caller's included.
    pub fn new(threads: usize) -> Self {
        Self(Arc::new(Owner { shared: Arc::default(), threads }))
    }

    /// The most threads, the caller's included.
    pub fn threads(&self) -> usize {
        self.0.threads
    }

    /// Whether a job can run while the caller does something else.
    pub fn is_enabled(&self) -> bool {
        self.threads() > 1
    }

    /// Queues a job. It runs at the latest when it is waited for.
    pub fn spawn<T: Send + 'static>(
        &self,
        task: Task,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Promise<T> {
        let (shared, result) = (&self.0.shared, Arc::new(Mutex::new(None)));
        let slot = result.clone();
        let run = Box::new(move || {
            let outcome = catch_unwind(AssertUnwindSafe(job));
            *lock(&slot) = Some(outcome);
        });
        let mut state = lock(&shared.state);
        state.jobs_given += 1;
        let number = state.jobs_given;
        state.queues[task as usize].push_back(Job { number, task, run });
        let queued: usize = state.queues.iter().map(VecDeque::len).sum();
        if queued > state.idle_threads && state.threads.len() + 1 < self.threads() {
            let shared = shared.clone();
            // Where no thread can be had, the waiter does the job.
            let thread = thread::Builder::new().name("rbt".into()).spawn(move || shared.serve());
            state.threads.extend(thread.ok());
        }
        let must_wake = state.idle_threads > 0;
        drop(state);
        if must_wake {
            shared.has_work.notify_one();
        }
        Promise { result, queued: Some((shared.clone(), task, number)) }
    }
}

impl State {
    fn take_oldest(&mut self, task: Task) -> Option<Job> {
        if task == Task::Write && self.is_writing {
            return None;
        }
        let job = self.queues[task as usize].pop_front()?;
        self.is_writing |= task == Task::Write;
        Some(job)
    }

    /// What a thread should do while it waits for job `number`: that job, if it can.
    fn take_for_waiter(&mut self, task: Task, number: u64) -> Option<Job> {
        let queue = &mut self.queues[task as usize];
        let own = match queue.iter().position(|job| job.number == number) {
            Some(_) if task == Task::Write => self.take_oldest(task),
            Some(index) => queue.remove(index),
            None => None,
        };
        own.or_else(|| self.take_oldest(Task::Short))
            .or_else(|| self.take_oldest(task))
            .or_else(|| self.take_oldest(Task::Write))
    }
}

impl Shared {
    fn serve(&self) {
        let mut state = lock(&self.state);
        while !state.is_closed {
            let tasks = [Task::Write, Task::Short, Task::Long];
            if let Some(job) = tasks.into_iter().find_map(|task| state.take_oldest(task)) {
                state = self.run(state, job);
            } else {
                state.idle_threads += 1;
                state = self.has_work.wait(state).unwrap_or_else(PoisonError::into_inner);
                state.idle_threads -= 1;
            }
        }
    }

    fn run<'a>(&'a self, state: MutexGuard<'a, State>, job: Job) -> MutexGuard<'a, State> {
        drop(state);
        (job.run)();
        let mut state = lock(&self.state);
        if job.task == Task::Write {
            state.is_writing = false;
            if state.idle_threads > 0 && !state.queues[Task::Write as usize].is_empty() {
                self.has_work.notify_one();
            }
        }
        if state.waiters > 0 {
            self.has_finished.notify_all();
        }
        state
    }
}

impl Drop for Owner {
    // Jobs share the backend, whose file must be closed when the handle is gone.
    fn drop(&mut self) {
        let mut state = lock(&self.shared.state);
        state.is_closed = true;
        let threads = std::mem::take(&mut state.threads);
        drop(state);
        self.shared.has_work.notify_all();
        threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}

impl<T> Promise<T> {
    /// For a job too small to hand over, which the caller has done itself.
    pub fn kept(result: T) -> Self {
        Self { result: Arc::new(Mutex::new(Some(Ok(result)))), queued: None }
    }

    /// Waits for the job. If it panicked, as a user's backend may, the panic goes on from here.
    pub fn wait(self) -> T {
        loop {
            if let Some(result) = lock(&self.result).take() {
                return result.unwrap_or_else(|panic| resume_unwind(panic));
            }
            let Some((shared, task, number)) = &self.queued else { continue };
            let mut state = lock(&shared.state);
            if lock(&self.result).is_some() {
                continue;
            }
            if let Some(job) = state.take_for_waiter(*task, *number) {
                drop(shared.run(state, job));
            } else {
                state.waiters += 1;
                state = shared.has_finished.wait(state).unwrap_or_else(PoisonError::into_inner);
                state.waiters -= 1;
            }
        }
    }
}

impl fmt::Debug for Workers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Workers").field(&self.threads()).finish()
    }
}

impl<T> fmt::Debug for Promise<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Promise").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn writes_run_in_order_whichever_is_waited_for() {
        for threads in [1, 2, 8] {
            let (workers, log) = (Workers::new(threads), Arc::new(Mutex::new(Vec::new())));
            let write = |number| {
                let log = log.clone();
                workers.spawn(Task::Write, move || lock(&log).push(number))
            };
            let promises: Vec<_> = (0..500).map(write).collect();
            promises.into_iter().rev().for_each(Promise::wait);
            assert!(lock(&log).iter().copied().eq(0..500));
        }
    }

    #[test]
    fn all_threads_work_at_once_the_waiter_included() {
        let (workers, barrier) = (Workers::new(16), Arc::new(Barrier::new(16)));
        let meet = |_| {
            let barrier = barrier.clone();
            workers.spawn(Task::Short, move || barrier.wait().is_leader())
        };
        let promises: Vec<_> = (0..16).map(meet).collect();
        assert_eq!(promises.into_iter().map(Promise::wait).filter(|&leads| leads).count(), 1);
    }

    #[test]
    fn a_panic_goes_to_the_waiter_and_the_pool_goes_on() {
        let workers = Workers::new(2);
        let failed = workers.spawn(Task::Write, || resume_unwind(Box::new(())));
        assert!(catch_unwind(AssertUnwindSafe(|| failed.wait())).is_err());
        assert_eq!(workers.spawn(Task::Write, || 7).wait(), 7);
    }
}
