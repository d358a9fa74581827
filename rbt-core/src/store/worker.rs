//! The second thread. It starts with its first job, so small jobs never have one.

use std::{
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::mpsc::{Receiver, Sender, channel, sync_channel},
    thread::{self, JoinHandle},
};

type Job = Box<dyn FnOnce() + Send>;

pub(crate) struct Worker {
    is_enabled: bool,
    thread: Option<(Sender<Job>, JoinHandle<()>)>,
}

/// The result of a job, once it has run.
pub(crate) struct Promise<T>(Receiver<thread::Result<T>>);

impl Worker {
    pub fn new(is_enabled: bool) -> Self {
        Self { is_enabled, thread: None }
    }

    pub fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    /// Runs jobs in the order given: on the second thread, or at once if there can be none.
    pub fn run<T: Send + 'static>(
        &mut self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Promise<T> {
        let (sender, receiver) = sync_channel(1);
        // A dropped promise means that nobody wants the result.
        let job: Job = Box::new(move || drop(sender.send(catch_unwind(AssertUnwindSafe(job)))));
        match self.jobs() {
            Some(jobs) => jobs.send(job).unwrap_or_else(|unsent| unsent.0()),
            None => job(),
        }
        Promise(receiver)
    }

    fn jobs(&mut self) -> Option<&Sender<Job>> {
        if self.is_enabled && self.thread.is_none() {
            let (sender, jobs) = channel::<Job>();
            let work = move || jobs.into_iter().for_each(|job| job());
            let thread = thread::Builder::new().name("rbt".into()).spawn(work);
            self.is_enabled = thread.is_ok();
            self.thread = thread.ok().map(|thread| (sender, thread));
        }
        self.thread.as_ref().map(|(sender, _)| sender)
    }
}

impl Drop for Worker {
    // The thread shares the backend, whose file must be closed when the handle is gone.
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.thread.take() {
            drop(sender);
            drop(thread.join());
        }
    }
}

impl<T> Promise<T> {
    /// Waits for the job. If it panicked, as a user's backend may, the panic goes on from here.
    pub fn wait(self) -> T {
        match self.0.recv() {
            Ok(result) => result.unwrap_or_else(|panic| resume_unwind(panic)),
            Err(lost) => resume_unwind(Box::new(lost)),
        }
    }
}
