//! Processes are killed with SIGKILL, and the job is started again.

use std::{thread, time::Duration};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rbt_core::Store;
use rbt_io::OpenOptions;

use crate::{
    processes::{Orders, Process, SEED},
    workload::{self, EPOCHS, Output},
};

/// The epoch at which each run began, and what it wrote.
type Runs = Vec<(u64, Output)>;

fn resume_epoch(processes: &mut [Process]) -> u64 {
    let epochs: Vec<_> = processes.iter_mut().map(|it| it.wait_for("resumes at ")).collect();
    assert!(epochs.iter().all(|epoch| *epoch == epochs[0]), "{epochs:?}");
    epochs[0].parse().unwrap()
}

/// The number of epochs in the newest savepoint of a process that has one worker.
fn committed(orders: &Orders, worker: usize) -> u64 {
    let path = orders.root.join(format!("{worker}/worker-{worker}.rbt"));
    let file = OpenOptions::default().read_only(true).open(path).unwrap();
    let newest = Store::open(file, Default::default()).unwrap().savepoints().pop().unwrap();
    newest.rsplit(' ').next().unwrap().parse().unwrap()
}

/// Runs the job to its end. Each run must have written the epochs that it completed exactly as the
/// model has them, and beyond those only right lines of the one at which the next run began.
fn finish_and_check(orders: &Orders, mut runs: Runs) {
    let (mut processes, model) = (orders.start(), workload::model(SEED));
    let last = resume_epoch(&mut processes);
    processes.iter_mut().for_each(|process| process.end().unwrap());
    runs.push((last, orders.output()));
    let ends: Vec<_> = runs.iter().skip(1).map(|(start, _)| *start).chain([EPOCHS]).collect();
    assert_eq!(runs[0].0, 0);
    for ((start, mut output), end) in runs.into_iter().zip(ends) {
        assert!(start <= end);
        let repeated = output.remove(&end).unwrap_or_default();
        assert!(repeated.iter().all(|line| model[&end].binary_search(line).is_ok()));
        assert!(output.iter().eq(model.range(start..end)), "epochs {start} to {end}");
    }
}

#[test]
fn a_kill_between_two_commits_repeats_that_epoch() {
    for count in [2, 4] {
        let root = tempfile::tempdir().unwrap();
        let (mut orders, mut runs) = (Orders::new(root.path(), count, 1), Runs::new());
        // Epoch 2 is cut off twice, with another worker behind each time.
        for (laggard, epoch, is_laggard_killed_first) in
            [(1, 0, true), (0, 2, true), (count - 1, 2, false), (0, EPOCHS - 1, false)]
        {
            let expected = orders.stall.replace((laggard, epoch)).map_or(0, |(_, last)| last);
            let mut others = orders.start();
            assert_eq!(resume_epoch(&mut others), expected);
            let mut stalled = others.remove(laggard);
            stalled.wait_for("stalls");
            others.iter_mut().for_each(|process| drop(process.wait_for("has committed")));
            if !is_laggard_killed_first {
                others.remove(0).kill();
            }
            stalled.kill();
            for mut survivor in others {
                let error = survivor.end().unwrap_err();
                assert!(error.starts_with("Network") || error.contains("no connection"), "{error}");
            }
            for worker in 0..count {
                assert_eq!(committed(&orders, worker), epoch + u64::from(worker != laggard));
            }
            runs.push((expected, orders.output()));
            orders.run += 1;
        }
        orders.stall = None;
        finish_and_check(&orders, runs);
    }
}

#[test]
fn kills_at_random_moments_lose_nothing() {
    for (seed, count) in [(1, 2), (2, 3)] {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let root = tempfile::tempdir().unwrap();
        let (mut orders, mut runs) = (Orders::new(root.path(), count, 1), Runs::new());
        for _ in 0..8 {
            let mut processes = orders.start();
            let start = resume_epoch(&mut processes);
            if let Some(before) = orders.run.checked_sub(1) {
                assert!(start >= runs[before].0);
            }
            let mut victim = processes.remove(random.random_range(0..count));
            // Half of the kills come in the second epoch of a run, so that the job gets on.
            if start + 1 < EPOCHS && random.random() {
                victim.wait_for(&format!("begins {}", start + 1));
            }
            thread::sleep(Duration::from_micros(random.random_range(0..40_000)));
            victim.kill();
            // They end well only if the job was over before the kill.
            let is_over = processes.iter_mut().filter_map(|it| it.end().ok()).count() > 0;
            let least = (0..count).map(|worker| committed(&orders, worker)).min().unwrap();
            assert!(!is_over || least == EPOCHS);
            runs.push((start, orders.output()));
            orders.run += 1;
        }
        finish_and_check(&orders, runs);
    }
}

#[test]
fn a_full_disk_stops_all_processes_and_loses_nothing() {
    let root = tempfile::tempdir().unwrap();
    let mut orders = Orders::new(root.path(), 2, 1);
    let mut processes = orders.start_after(|process| ["", "trap '' XFSZ; ulimit -f 800;"][process]);
    let [heard, cause] = [0, 1].map(|process| processes[process].end().unwrap_err());
    assert!(cause.starts_with("Store(DiskFull"), "{cause}");
    assert!(heard.starts_with("Worker { worker: 1,"), "{heard}");
    let runs = vec![(0, orders.output())];
    orders.run += 1;
    finish_and_check(&orders, runs);
}
