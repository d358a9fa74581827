//! Records do not pile up behind a slow worker, and an epoch may be far larger than memory.

use std::{
    fs,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use rbt_core::merge::Sum;
use rbt_timely::{
    Epoch, Options, Result, Stream, execute,
    timely::{
        Config,
        dataflow::operators::{Exchange, Inspect, vec::Map},
    },
};

use crate::{
    processes::Orders,
    setup::{addresses, cluster, run_each},
};

const RECORDS: u64 = 100_000;
/// Two workers have four batches of 4 KiB each, and a record takes eight bytes or more.
const IN_ALL_WINDOWS: u64 = 2 * 4 * 512;

type Operator = for<'scope> fn(&Epoch<'scope>, Stream<'scope, u64>) -> Stream<'scope, u64>;

/// Worker 0 has all the input, and worker 1 is slow to take all the output. Gives the most records
/// that were ever between the operator and there.
fn most_under_way(operator: Operator) -> u64 {
    let (root, addresses) = (tempfile::tempdir().unwrap(), addresses(2));
    let options = Options::new("pressure", root.path()).memory(1 << 20);
    let [sent, taken, most] = [(); 3].map(|()| Arc::new(AtomicU64::new(0)));
    let counters = (sent, taken.clone(), most.clone());
    let processes = [0, 1].map(|process| (cluster(&addresses, process, 1), options.clone()));
    let outcomes = run_each(processes, move |job| {
        let ((sent, taken, most), count) = (counters.clone(), [RECORDS, 0][job.index()]);
        job.run_epoch(|epoch| {
            epoch.insert("table", epoch.source((0..count).map(|key| Ok((key, ())))))
        })?;
        job.run_epoch(|epoch| {
            let counted = sent.clone();
            let output = operator(epoch, epoch.source((0..count).map(Ok)))
                .inspect(move |_| _ = counted.fetch_add(1, SeqCst));
            epoch.sink(output.exchange(|_| 1), move |_| {
                let before = taken.fetch_add(1, SeqCst);
                most.fetch_max(sent.load(SeqCst) - before, SeqCst);
                if before % 1000 == 0 {
                    thread::sleep(Duration::from_millis(if before == 0 { 100 } else { 1 }));
                }
                Ok(())
            });
        })
    });
    outcomes.into_iter().for_each(|outcome| drop(outcome.unwrap()));
    assert_eq!(taken.load(SeqCst), RECORDS);
    most.load(SeqCst)
}

#[test]
fn a_slow_worker_holds_back_sources_and_operators() {
    let operators: [(&str, Operator); 6] = [
        ("source", |_, keys| keys),
        ("scan", |epoch, _| epoch.scan("table").map(|(key, ())| key)),
        ("distinct", |epoch, keys| epoch.distinct("seen", keys)),
        ("aggregate", |epoch, keys| {
            epoch.aggregate("sums", Sum, keys.map(|key| (key, 1u64))).map(|(key, _)| key)
        }),
        ("lookup", |epoch, keys| {
            epoch.lookup::<_, _, ()>("table", keys.map(|key| (key, ()))).map(|(key, ..)| key)
        }),
        ("sort", |epoch, keys| epoch.sort(keys.map(|key| (key, ()))).map(|(key, ())| key)),
    ];
    for (name, operator) in operators {
        let most = most_under_way(operator);
        println!("{name}: at most {most} records under way");
        assert!(most <= IN_ALL_WINDOWS, "{name}: {most}");
    }
}

const HUGE_BUDGET: usize = 8 << 20;
const HUGE_RECORDS: u64 = 120_000;

/// Sorts and stores six times the budget in each process, and prints that process's peak RSS.
pub fn run_huge_epoch(config: Config, folder: &Path) -> Result<()> {
    execute(config, Options::new("huge", folder).memory(HUGE_BUDGET), |job| {
        let first = job.index() as u64 * HUGE_RECORDS;
        job.run_epoch(|epoch| {
            let scattered = |number: u64| number.wrapping_mul(0x9E37_79B9_7F4A_7C15);
            let record = move |number| Ok((scattered(number), vec![1u8; 412]));
            let sorted = epoch.sort(epoch.source((first..first + HUGE_RECORDS).map(record)));
            let keys = sorted.clone().flat_map(|(key, _)| [key, key]);
            epoch.aggregate("count", Sum, epoch.distinct("seen", keys).map(|_| (0u8, 1u64)));
            epoch.insert("records", sorted);
        })?;
        let count = job.store().tree::<u8, u64>("count")?.get(&0)?;
        println!("has counted {}", job.gather(&count)?.into_iter().flatten().sum::<u64>());
        Ok(())
    })?;
    print!("{}", fs::read_to_string("/proc/self/status")?);
    Ok(())
}

#[test]
#[cfg(target_os = "linux")]
fn one_epoch_far_larger_than_memory_stays_within_the_bound() {
    let root = tempfile::tempdir().unwrap();
    let orders = Orders { task: "huge", ..Orders::new(root.path(), 2, 1) };
    for mut process in orders.start() {
        assert_eq!(process.wait_for("has counted "), (2 * HUGE_RECORDS).to_string());
        let [peak, code] = ["VmHWM:", "RssFile:"].map(|field| {
            process.wait_for(field).trim_end_matches("kB").trim().parse::<usize>().unwrap() << 10
        });
        // The code of all these tests is larger than a program's, which gets half of the 8 MiB.
        assert!(peak - code <= HUGE_BUDGET / 10 * 11 + (4 << 20), "{peak} with {code} of code");
        process.end().unwrap();
    }
}
