//! Starting the workers of one process, and collecting what they return.

use std::{
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::Arc,
    time::Duration,
};

use timely::{execute::execute_from, worker::Worker};

use crate::{
    Error, Job, Options, Result,
    checkpoint::Report,
    control::Control,
    network::{Layout, Network},
};

/// A process that is sure to refuse its folder waits only so long to tell the others why.
const WAIT_TO_REFUSE: Duration = Duration::from_secs(5);

/// Runs `work` on each worker of this process, and gives their results in order.
///
/// The workers first check their folders together, and go back to the last epoch that all have
/// committed. If any worker fails or any process dies, this returns an error in every process. A
/// panic in `work` stops the others likewise, and then goes on in the caller.
pub fn execute<T: Send + 'static>(
    config: timely::Config,
    options: Options,
    work: impl Fn(&mut Job) -> Result<T> + Send + Sync + 'static,
) -> Result<Vec<T>> {
    options.validate()?;
    let layout = Layout::of(&config.communication)?;
    let stores = options.stores(layout);
    let refusal = layout.own_workers().find_map(|index| {
        Report::survey(&options, &stores, index).ok()?.check(index, layout.workers()).err()
    });
    let timeout = options.connect_timeout;
    let timeout = if refusal.is_some() { timeout.min(WAIT_TO_REFUSE) } else { timeout };
    let network = Arc::new(Network::default());
    let (allocators, threads) =
        network.start(config.communication, timeout).map_err(|error| refusal.unwrap_or(error))?;

    let run = move |worker: &mut Worker| {
        let mut control = Control::new(worker, network.clone());
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let mut job = Job::resume(&mut control, &options, &stores)?;
            let value = work(&mut job)?;
            job.finish().map(|()| value)
        }));
        match &outcome {
            Ok(Ok(_)) => {}
            Ok(Err(error)) => control.stop(error.to_string()),
            Err(_) => control.stop("it has panicked".into()),
        }
        control.close();
        outcome
    };
    let workers = execute_from(allocators, threads, config.worker, run).map_err(Error::config)?;
    let results = layout.own_workers().zip(workers.join()).map(|(worker, joined)| match joined {
        Ok(outcome) => outcome.unwrap_or_else(|panic| resume_unwind(panic)),
        Err(reason) => Err(Error::Worker { worker, reason }),
    });
    let mut results: Vec<_> = results.collect();
    // The cause comes before the errors of those who only heard of it.
    results.sort_by_key(|result| matches!(result, Err(Error::Worker { .. })));
    results.into_iter().collect()
}
