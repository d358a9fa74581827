//! An error in one worker reaches the caller in every process, and its epoch leaves no trace.

use std::{
    panic::catch_unwind,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use rbt_core::{Codec, CodecError, merge::Sum};
use rbt_timely::{
    Epoch, Error, Job, Result, execute,
    timely::{Config, dataflow::operators::vec::Map},
};

use crate::setup::{options, run_in};

/// Adds 1 to the count of each of some keys, from every worker.
fn count(epoch: &Epoch) {
    epoch.aggregate("counts", Sum, epoch.source((0..5000u32).map(|key| Ok((key, 1u64)))));
}

/// Runs a good epoch, and then one with `fault` in it. Gives the error of worker 1, which has it.
fn error_of(fault: fn(&Epoch, bool)) -> Error {
    let root = tempfile::tempdir().unwrap();
    let folders = [root.path(); 2];
    let mut outcomes = run_in(&folders, move |job| {
        job.run_epoch(count)?;
        let is_faulty = job.index() == 1;
        let failed = job.run_epoch(|epoch| (count(epoch), fault(epoch, is_faulty)));
        assert!(job.run_epoch(count).is_err() && job.gather(&()).is_err());
        failed
    });
    let [error, heard] = [(); 2].map(|()| outcomes.pop().unwrap().unwrap_err());
    assert!(
        matches!(&heard, Error::Worker { worker: 1, reason, .. } if *reason == error.to_string())
    );

    let totals = run_in(&folders, |job| {
        assert_eq!(job.next_epoch(), 1);
        let mut counts = job.store().tree::<u32, u64>("counts")?;
        counts.iter().map(|entry| Ok(entry?.1)).sum::<Result<u64>>()
    });
    assert_eq!(totals.into_iter().flat_map(Result::unwrap).sum::<u64>(), 10_000);
    error
}

fn fail_if(is_faulty: bool) -> Result<()> {
    if is_faulty { Err(Error::program("bad luck")) } else { Ok(()) }
}

#[test]
fn errors_of_the_program() {
    let faults: [fn(&Epoch, bool); 3] = [
        |epoch, is_faulty| {
            let keys = (0..9000u32).map(move |key| fail_if(is_faulty && key == 8000).map(|()| key));
            epoch.sink(epoch.distinct("keys", epoch.source(keys)), |_| {
                panic!("a part is no answer")
            });
        },
        |epoch, is_faulty| epoch.sink(epoch.source([Ok(())]), move |()| fail_if(is_faulty)),
        |epoch, is_faulty| epoch.before_commit(move || fail_if(is_faulty)),
    ];
    for fault in faults {
        assert!(
            matches!(error_of(fault), Error::Program(error) if error.to_string() == "bad luck")
        );
    }
}

#[test]
fn errors_of_a_store() {
    use rbt_core::Error::{InUse, NoSuchName, RecordTooLarge};
    let error = error_of(|epoch, is_faulty| {
        epoch.scan::<u32, u64>(if is_faulty { "cuonts" } else { "counts" });
    });
    assert!(matches!(error, Error::Store(NoSuchName { .. })), "{error:?}");
    let error = error_of(|epoch, is_faulty| {
        epoch.insert(if is_faulty { "counts" } else { "other" }, epoch.source([Ok((1u32, 1u64))]));
    });
    assert!(matches!(error, Error::Store(InUse { .. })), "{error:?}");
    let error = error_of(|epoch, is_faulty| {
        epoch.sort(epoch.source([Ok((1u32, vec![1u8; if is_faulty { 1 << 20 } else { 1 }]))]));
    });
    assert!(matches!(error, Error::Store(RecordTooLarge { .. })), "{error:?}");
}

#[test]
fn a_record_that_cannot_be_sent_holds_back_all_output() {
    struct Picky(bool);
    impl Codec for Picky {
        const WIDTH: Option<usize> = Some(0);

        fn name() -> String {
            "Picky".into()
        }

        fn encode(&self, _: &mut Vec<u8>) -> Result<(), CodecError> {
            if self.0 { Err(CodecError::new("not this one")) } else { Ok(()) }
        }

        fn decode(_: &mut &[u8]) -> Result<Self, CodecError> {
            Ok(Self(false))
        }
    }
    static SEEN: AtomicUsize = AtomicUsize::new(0);
    let error = error_of(|epoch, is_faulty| {
        let records = epoch.source((0..100u32).map(Ok)).map(move |key| (key, Picky(is_faulty)));
        epoch.sink(epoch.sort(records), |_| {
            SEEN.fetch_add(1, Relaxed);
            Ok(())
        });
    });
    assert!(matches!(error, Error::Store(rbt_core::Error::Codec(_))), "{error:?}");
    assert_eq!(SEEN.load(Relaxed), 0);
}

#[test]
fn workers_that_are_out_of_step_do_not_hang() {
    let root = tempfile::tempdir().unwrap();
    let work = |job: &mut Job| (0..=job.index()).try_for_each(|_| job.run_epoch(count));
    for outcome in run_in(&[root.path(); 2], work) {
        assert!(matches!(outcome, Err(Error::OutOfStep { worker: 1, .. })), "{outcome:?}");
    }
}

#[test]
fn the_cause_is_preferred_and_a_panic_reaches_the_caller() {
    let root = tempfile::tempdir().unwrap();
    let outcome = execute(Config::process(3), options(&root), |job| {
        fail_if(job.index() == 2)?;
        job.run_epoch(count)
    });
    assert!(matches!(outcome, Err(Error::Program(_))), "{outcome:?}");

    let panicked = catch_unwind(|| {
        execute(Config::process(3), options(&root), |job| {
            let index = job.index();
            job.run_epoch(|epoch| {
                count(epoch);
                epoch.sink(
                    epoch.source([Ok(index)]),
                    |at| if at == 1 { panic!("oh") } else { Ok(()) },
                );
            })
        })
    });
    assert_eq!(panicked.unwrap_err().downcast_ref(), Some(&"oh"));
}
