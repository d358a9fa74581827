//! The threads that all stores of a process share. They start with the first job that finds none
//! free, and end when they have been idle for a while.

use std::{
    collections::VecDeque,
    mem,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::{
        Arc, Condvar, Mutex, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread::{self, ThreadId},
    time::Duration,
};

use crate::sync::lock;

const IDLE_TIME: Duration = Duration::from_secs(2);

static POOL: Mutex<Pool> =
    Mutex::new(Pool { queue: VecDeque::new(), threads: 0, idle: 0, first: None });
static WORK_HAS_COME: Condvar = Condvar::new();

type Task = Box<dyn FnOnce() + Send>;

struct Pool {
    queue: VecDeque<(Arc<Lane>, Thread, Task)>,
    threads: usize,
    idle: usize,
    first: Option<ThreadId>,
}

/// Which thread may take a job.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Thread {
    Any,
    /// Always the same, for jobs that allocate much: memory that one thread frees is of no use to
    /// the others under most allocators.
    First,
}

/// One user's share of the pool: the most threads that work for it at once.
pub(crate) struct Lane {
    width: usize,
    /// Changed only under the pool's lock.
    busy: AtomicUsize,
}

/// A job, and later its result. Dropping it cancels the job, or waits for it if it has begun.
pub(crate) struct Promise<T>(Arc<Slot<T>>);

struct Slot<T> {
    state: Mutex<State<T>>,
    has_ended: Condvar,
}

enum State<T> {
    Waiting(Box<dyn FnOnce() -> T + Send>),
    Running,
    Done(thread::Result<T>),
    Taken,
}

impl Lane {
    pub fn new(width: usize) -> Arc<Self> {
        Arc::new(Self { width, busy: AtomicUsize::new(0) })
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// Queues a job. `then` runs on the same thread once its result is there.
    pub fn start<T: Send + 'static>(
        self: &Arc<Self>,
        taker: Thread,
        job: impl FnOnce() -> T + Send + 'static,
        then: impl FnOnce() + Send + 'static,
    ) -> Promise<T> {
        let promise = Promise::new(job);
        let slot = promise.0.clone();
        let mut pool = lock(&POOL);
        pool.queue.push_back((
            self.clone(),
            taker,
            Box::new(move || slot.run().then(then).unwrap_or(())),
        ));
        if pool.idle < pool.queue.len() && pool.threads < self.width {
            // Without a thread the job waits, and whoever needs it runs it.
            let thread = thread::Builder::new().name("rbt".into()).spawn(serve);
            pool.threads += usize::from(thread.is_ok());
        }
        if pool.threads == 0 {
            pool.queue.clear();
        }
        WORK_HAS_COME.notify_all();
        promise
    }
}

fn serve() {
    let (mut pool, id) = (lock(&POOL), thread::current().id());
    loop {
        let is_first = *pool.first.get_or_insert(id) == id;
        let next = pool.queue.iter().position(|(lane, taker, _)| {
            lane.busy.load(Relaxed) < lane.width && (is_first || *taker == Thread::Any)
        });
        if let Some((lane, _, job)) = next.and_then(|next| pool.queue.remove(next)) {
            lane.busy.fetch_add(1, Relaxed);
            drop(pool);
            job();
            pool = lock(&POOL);
            lane.busy.fetch_sub(1, Relaxed);
            if !pool.queue.is_empty() {
                WORK_HAS_COME.notify_all();
            }
            continue;
        }
        pool.idle += 1;
        let woken = WORK_HAS_COME.wait_timeout(pool, IDLE_TIME);
        let (guard, wait) = woken.unwrap_or_else(PoisonError::into_inner);
        pool = guard;
        pool.idle -= 1;
        if wait.timed_out() && pool.queue.is_empty() {
            pool.threads -= 1;
            pool.first.take_if(|first| *first == id);
            return;
        }
    }
}

impl<T> Slot<T> {
    /// Runs the job, unless somebody else has begun to.
    fn run(&self) -> bool {
        let mut state = lock(&self.state);
        let job = match mem::replace(&mut *state, State::Running) {
            State::Waiting(job) => job,
            other => {
                *state = other;
                return false;
            }
        };
        drop(state);
        let result = catch_unwind(AssertUnwindSafe(job));
        *lock(&self.state) = State::Done(result);
        self.has_ended.notify_all();
        true
    }

    fn take(&self) -> State<T> {
        let ended =
            self.has_ended.wait_while(lock(&self.state), |state| matches!(state, State::Running));
        mem::replace(&mut ended.unwrap_or_else(PoisonError::into_inner), State::Taken)
    }
}

impl<T> Promise<T> {
    /// A job that no thread has been asked to run.
    pub fn new(job: impl FnOnce() -> T + Send + 'static) -> Self {
        let state = Mutex::new(State::Waiting(Box::new(job)));
        Self(Arc::new(Slot { state, has_ended: Condvar::new() }))
    }

    pub fn is_done(&self) -> bool {
        matches!(*lock(&self.0.state), State::Done(_))
    }

    /// Runs the job on this thread. Returns false if it has already been begun.
    pub fn run_here(&self) -> bool {
        self.0.run()
    }

    /// Runs the job, or waits for it. If it panicked, as a user's backend may, that goes on from here.
    pub fn wait(self) -> T {
        self.0.run();
        match self.0.take() {
            State::Done(result) => result.unwrap_or_else(|panic| resume_unwind(panic)),
            _ => resume_unwind(Box::new("a job's result was taken twice")),
        }
    }
}

impl<T> Drop for Promise<T> {
    // A job shares its store's backend, whose file must be closed when the handle is gone.
    fn drop(&mut self) {
        drop(self.0.take());
    }
}
