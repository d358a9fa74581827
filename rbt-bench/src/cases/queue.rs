//! The cases of the queue and the sorter.

use super::{BUFFERED, Case, Contender, DIRECT, ONE_THREAD, PLAIN, Target, contender, rbt, target};
use crate::{engine::Engine, worker::PATTERNS};

const MIB: u64 = 1 << 20;
const ROOMY: (&str, &str) = ("rbt, 4 GiB", "--memory 4294967296");
const MANY_THREADS: (&str, &str) = ("rbt, 16 threads", "--threads 16");

pub fn all(divisor: u64) -> Vec<Case> {
    let count = (1 << 26) / divisor;
    let mut cases = Vec::from(PATTERNS.map(|(work, what)| beside_stxxl(work, what, count)));
    cases.extend(backends(count));
    cases.push(sorter(count));
    cases.extend(in_memory((1 << 24) / divisor));
    cases
}

fn stxxl(label: &str, work: &str, count: u64, threads: u8, direct: &str) -> Contender {
    let command = format!("OMP_NUM_THREADS={threads} {work} {count} {{dir}} {direct}");
    contender(label, Engine::Stxxl, command)
}

fn case(
    name: &str,
    what: &str,
    count: u64,
    contenders: &[Vec<Contender>],
    targets: Vec<Target>,
) -> Case {
    let description = format!("{count} of (u64, u64): {what}");
    Case { targets, ..Case::new(name, description, count, 16 * count, contenders.concat()) }
}

fn beside_stxxl(work: &str, what: &str, count: u64) -> Case {
    let (count, ratio, variants): (_, _, &[_]) = match work {
        "random" => {
            (count, 6.0, &[PLAIN, ONE_THREAD, MANY_THREADS, ROOMY, BUFFERED[0], BUFFERED[1]])
        }
        "hold" => (count, 5.0, &[PLAIN, ONE_THREAD]),
        "ascending" => (count, 2.0, &[PLAIN, ONE_THREAD]),
        "sanders" => (count / 2, 3.0, &[PLAIN]),
        "classes" => (count / 2, 2.0, &[PLAIN]),
        "stack" => (count / 2, 1.2, &[PLAIN]),
        _ => (count / 2, 2.5, &[PLAIN]),
    };
    let mut targets = vec![target(&["rbt"], ratio, &["STXXL"])];
    if work == "random" {
        targets.extend([target(&["rbt"], 1.7, &[ONE_THREAD.0]), target(&[ROOMY.0], 1.0, &["rbt"])]);
    }
    let contenders = [
        rbt(&format!("{work} {count} {{dir}}"), variants),
        vec![stxxl("STXXL", work, count, 1, "off")],
    ];
    case(&format!("queue/{work}"), what, count, &contenders, targets)
}

fn backends(count: u64) -> [Case; 3] {
    let ours =
        |flags: &str, variants: &[_]| rbt(&format!("random {count} {{dir}} {flags}"), variants);
    let random =
        |name, contenders: &[_], targets| case(name, PATTERNS[0].1, count, contenders, targets);
    let ring_ahead = || vec![target(&[DIRECT[1].0], 1.3, &[DIRECT[0].0])];
    let peer = vec![stxxl("STXXL, direct", "random", count, 1, "on")];
    [
        random("queue/direct", &[ours("", &DIRECT), peer], ring_ahead()),
        random("queue/direct-one-thread", &[ours("--threads 1", &DIRECT)], ring_ahead()),
        random("queue/latency", &[ours("--latency", &[PLAIN])], Vec::new()),
    ]
}

fn sorter(count: u64) -> Case {
    const PEERS: [&str; 4] = ["STXXL", "STXXL, one thread", "extsort", "extsort, one thread"];
    let extsort = |label, threads: u8| {
        let command = format!("worker extsort sort {count} {{dir}} --threads {threads}");
        contender(label, Engine::PeerWorker, command)
    };
    let contenders = [
        rbt(&format!("sort {count} {{dir}}"), &[PLAIN, ONE_THREAD]),
        vec![stxxl(PEERS[0], "sort", count, 2, "off"), stxxl(PEERS[1], "sort", count, 1, "off")],
        vec![extsort(PEERS[2], 2), extsort(PEERS[3], 1)],
    ];
    case("sorter", "in random order", count, &contenders, vec![target(&["rbt"], 3.0, &PEERS)])
}

fn in_memory(count: u64) -> Vec<Case> {
    let case = |name: String, work: &str, held: u64| {
        let work = format!("{work} {count} {{dir}} --held {held} --memory {}", 1024 * MIB);
        let heap = contender("BinaryHeap", Engine::Worker, format!("worker binary-heap {work}"));
        let description = format!("{count} of (u64, u64) through a queue of {held}, in memory");
        Case {
            targets: vec![target(&["rbt"], 1.0, &["BinaryHeap"])],
            ..Case::new(&name, description, count, 0, [rbt(&work, &[PLAIN]), vec![heap]].concat())
        }
    };
    let holds =
        [100, 10_000, 1_000_000].map(|held| case(format!("memory/hold-{held}"), "hold", held));
    [case("memory/random".into(), "random", count)].into_iter().chain(holds).collect()
}
