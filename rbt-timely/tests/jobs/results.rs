//! However a job is spread, its output is the model's.

use rbt_timely::{
    execute,
    timely::{CommunicationConfig, Config},
};

use crate::{
    processes::{self, Orders, SEED},
    setup::options,
    workload,
};

#[test]
fn threads_give_the_models_output() {
    let binary =
        Config { communication: CommunicationConfig::ProcessBinary(2), ..Config::thread() };
    for (seed, config) in (0..).zip([Config::thread(), binary, Config::process(3)]) {
        let root = tempfile::tempdir().unwrap();
        let output = root.path().join("output");
        let work = move |job: &mut rbt_timely::Job| {
            workload::run(job, seed, &output, |_| ())?;
            Ok((job.store().savepoints().len(), job.store().list().len()))
        };
        let left = execute(config, options(&root), work).unwrap();
        assert!(workload::read(&root.path().join("output"), left.len()) == workload::model(seed));
        // One savepoint; the job's three trees and its identity, and no scratch tree.
        assert_eq!(left, vec![(1, 4); left.len()]);
    }
}

#[test]
fn processes_give_the_models_output() {
    processes::obey_if_child();
    for (processes, threads) in [(2, 1), (2, 2), (4, 1)] {
        let root = tempfile::tempdir().unwrap();
        let orders = Orders::new(root.path(), processes, threads);
        orders.start().iter_mut().for_each(|process| process.end().unwrap());
        assert!(orders.output() == workload::model(SEED), "{processes} x {threads}");
    }
}

/// Stores outlive builds, so this must never change.
#[test]
fn keys_have_fixed_owners() {
    let root = tempfile::tempdir().unwrap();
    let owned = execute(Config::process(3), options(&root), |job| {
        job.run_epoch(|epoch| drop(epoch.distinct("keys", epoch.source((0..12u32).map(Ok)))))?;
        let mut keys = job.store().tree::<u32, ()>("keys")?;
        keys.iter().map(|entry| Ok(entry?.0)).collect::<Result<Vec<_>, _>>()
    });
    assert_eq!(owned.unwrap(), [vec![0, 9, 10, 11], vec![1, 3, 4, 5, 7, 8], vec![2, 6]]);
}
