//! Timely's own inputs: one that is left open is an error, and no other wait is taken for that.

use std::{cell::Cell, rc::Rc, sync::mpsc, thread, time::Duration};

use rbt_timely::{
    Epoch, Error, Job, Result, Stream, execute,
    timely::{
        Config,
        container::CapacityContainerBuilder,
        dataflow::{
            InputHandleVec,
            operators::{generic::source, vec::UnorderedInput},
        },
    },
};

use crate::setup::{options, run_in};

/// Longer than workers stay idle before they give up on an open input.
const LONG_WAIT: Duration = Duration::from_secs(3);

fn sum<'scope>(epoch: &Epoch<'scope>, keys: Stream<'scope, u32>) -> Rc<Cell<u32>> {
    let total = Rc::new(Cell::new(0));
    let into = total.clone();
    epoch.sink(epoch.distinct("keys", keys), move |key| {
        into.set(into.get() + key);
        Ok(())
    });
    total
}

fn input(epoch: &Epoch) -> (InputHandleVec<u64, u32>, Rc<Cell<u32>>) {
    let mut input = InputHandleVec::new();
    let total = sum(epoch, input.to_stream(epoch.scope()));
    input.send(7);
    (input, total)
}

/// Runs each job on two processes. They all wait side by side.
fn run_all<T: Send + 'static>(jobs: &[fn(&mut Job) -> Result<T>]) -> Vec<Vec<Result<Vec<T>>>> {
    let start =
        |&job| thread::spawn(move || run_in(&[tempfile::tempdir().unwrap().path(); 2], job));
    let running: Vec<_> = jobs.iter().map(start).collect();
    running.into_iter().map(|job| job.join().unwrap()).collect()
}

#[test]
fn an_input_that_is_left_open_is_an_error_in_every_process() {
    let outcomes = run_all(&[
        |job| job.run_epoch(input).map(drop),
        |job| {
            let is_holder = job.index() == 1;
            job.run_epoch(|epoch| is_holder.then_some(input(epoch))).map(drop)
        },
        |job| {
            let mut outside = InputHandleVec::new();
            job.run_epoch(|epoch| drop(sum(epoch, outside.to_stream(epoch.scope()))))
        },
        |job| {
            let unordered = |epoch: &Epoch| {
                let (handle_and_capability, keys) = epoch.scope().new_unordered_input();
                (handle_and_capability, sum(epoch, keys))
            };
            job.run_epoch(unordered).map(drop)
        },
    ]);
    for outcomes in outcomes {
        let errors: Vec<_> = outcomes.into_iter().map(Result::unwrap_err).collect();
        assert!(errors.iter().any(|error| matches!(error, Error::OpenInput)), "{errors:?}");
        assert!(errors.iter().all(|error| error.to_string().contains("InputHandle")), "{errors:?}");
    }
}

#[test]
fn an_epoch_with_an_open_input_is_not_committed() {
    let root = tempfile::tempdir().unwrap();
    let outcome = execute(Config::thread(), options(&root), |job| job.run_epoch(input).map(drop));
    assert!(matches!(outcome, Err(Error::OpenInput)), "{outcome:?}");
    let closed = |job: &mut Job| Ok((job.next_epoch(), job.run_epoch(|it| input(it).1)?.get()));
    assert_eq!(execute(Config::thread(), options(&root), closed).unwrap(), [(0, 7)]);
}

#[test]
fn a_long_wait_for_a_worker_or_another_thread_is_no_error() {
    let outcomes = run_all(&[
        // An operator owns the handle, and drops it late on one worker.
        |job| {
            let wait = LONG_WAIT * job.index() as u32;
            let total = job.run_epoch(|epoch| {
                let (input, total) = input(epoch);
                let mut input = Some(input);
                epoch.sink(epoch.source([Ok(())]), move |()| {
                    thread::sleep(wait);
                    drop(input.take());
                    Ok(())
                });
                total
            });
            Ok(total?.get())
        },
        // The input is closed, and a source waits to be woken.
        |job| {
            let total = job.run_epoch(|epoch| {
                let scope = epoch.scope();
                source::<_, CapacityContainerBuilder<Vec<()>>, _, _>(
                    scope,
                    "Late",
                    |time, info| {
                        let waker = scope.worker().sync_activator_for(info.address.to_vec());
                        let ((sender, receiver), mut time) = (mpsc::channel(), Some(time));
                        thread::spawn(move || {
                            thread::sleep(LONG_WAIT);
                            sender.send(()).unwrap();
                            waker.activate()
                        });
                        move |_| drop(time.take_if(|_| receiver.try_recv().is_ok()))
                    },
                );
                input(epoch).1
            });
            Ok(total?.get())
        },
    ]);
    for outcomes in outcomes {
        assert_eq!(outcomes.into_iter().flat_map(Result::unwrap).sum::<u32>(), 7);
    }
}
