//! Mixes of pushes and pops that land below or near the front's bound.

use std::{cmp::Reverse, collections::BinaryHeap, fmt::Debug};

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::MemoryBackend;
use rbt_pq::{Key, Options, PriorityQueue, Stats};

use crate::orders::tiny;

/// Where a new key lies.
#[derive(Clone, Copy, Debug)]
enum Keys {
    /// Up to so many bits after the key popped last.
    Ahead(u32),
    /// Below every key so far, give or take so many bits.
    Falling(u32),
    /// One of so many.
    Classes(u64),
    Anywhere,
}

/// Bursts of pushes and of pops, in turn.
#[derive(Clone, Copy, Debug)]
struct Phase {
    keys: Keys,
    pushes: u64,
    pops: u64,
}

const START: u64 = 1 << 40;

fn random_phase(rng: &mut SmallRng) -> Phase {
    let keys = match rng.random_range(0..6) {
        0..3 => Keys::Ahead(rng.random_range(0..36)),
        3 => Keys::Falling(rng.random_range(0..12)),
        4 => Keys::Classes(rng.random_range(1..20)),
        _ => Keys::Anywhere,
    };
    let burst = 1 << (rng.random_range(0..14u32).saturating_sub(3));
    Phase { keys, pushes: burst * rng.random_range(1..5), pops: burst * rng.random_range(0..4) }
}

/// Pushes `each` items in every phase, beside a `BinaryHeap`, and drains the queue.
fn run<K: Key + Ord + Clone + Debug>(
    options: Options,
    phases: &[Phase],
    each: u64,
    to_key: impl Fn(u64) -> K,
) -> Stats {
    let mut queue = PriorityQueue::<K, u64>::with_backend(MemoryBackend::new(), options).unwrap();
    let (mut rng, mut model) = (SmallRng::seed_from_u64(each), BinaryHeap::new());
    let (mut now, mut lowest, mut serial) = (START, START, 0);
    for phase in phases {
        for pushed in 1..=each {
            let key = match phase.keys {
                Keys::Ahead(bits) => now + rng.random_range(0..1 << bits),
                Keys::Falling(bits) => {
                    lowest -= 1;
                    lowest + rng.random_range(0..1 << bits)
                }
                Keys::Classes(count) => START + (rng.random_range(0..count) << 30),
                Keys::Anywhere => START + rng.random_range(0..1 << 36),
            };
            queue.push(to_key(key), serial).unwrap();
            model.push(Reverse((key, serial)));
            serial += 1;
            for _ in 0..if pushed % phase.pushes == 0 { phase.pops } else { 0 } {
                let least = model.pop().map(|least| least.0);
                let expected = least.map(|(key, serial)| (to_key(key), serial));
                assert_eq!(queue.pop_min().unwrap(), expected, "{phase:?}");
                now = least.map_or(now, |least| least.0);
            }
        }
    }
    let stats = queue.stats();
    queue.verify().unwrap();
    let checking = queue.stats().bytes_read - stats.bytes_read;
    while let Some(Reverse((key, serial))) = model.pop() {
        assert_eq!(queue.pop_min().unwrap(), Some((to_key(key), serial)));
    }
    assert!(queue.is_empty());
    let mut stats = queue.stats();
    stats.bytes_read -= checking;
    stats
}

/// A phase that fills the queue, and three at random.
fn seeded_phases(seed: u64) -> Vec<Phase> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let fill = Phase { keys: Keys::Anywhere, pushes: 1, pops: 0 };
    [fill].into_iter().chain((0..3).map(|_| random_phase(&mut rng))).collect()
}

/// Keys in the same order, with a shared prefix and of many lengths.
fn text(key: u64) -> String {
    format!("https://example.org/{key:014}{}", "/".repeat(key as usize % 23))
}

fn assert_within_bound(stats: &Stats, bytes: u64, phases: &[Phase]) {
    let ratio = stats.block_transfers() as f64 / stats.sorting_bound(bytes);
    assert!(ratio <= 4.0, "{ratio:.2} n log n: {phases:?}");
}

#[test]
fn seeded_mixes_in_deep_trees() {
    for seed in 0..crate::effort("RBT_SEEDS", 15) {
        run(tiny(seed), &seeded_phases(seed), 3000, |key| key);
        run(tiny(seed), &seeded_phases(seed), 1000, text);
    }
}

#[test]
fn seeded_mixes_stay_within_four_n_log_n_at_small_budgets() {
    for seed in 0..crate::effort("RBT_MIX_SEEDS", 12) {
        let (phases, each) = (seeded_phases(seed), 100_000);
        let options = Options::default().memory(256 << 10 << (seed % 3)).seed(seed);
        match seed % 4 {
            0 => {
                assert_within_bound(&run(options, &phases, each / 2, text), each * 2 * 54, &phases)
            }
            _ => assert_within_bound(&run(options, &phases, each, |key| key), each * 64, &phases),
        }
    }
}

#[test]
fn steps_of_any_length_do_not_thrash() {
    for bits in (12..32).step_by(3) {
        let fill = Phase { keys: Keys::Anywhere, pushes: 1, pops: 0 };
        let hold = Phase { keys: Keys::Ahead(bits), pushes: 1, pops: 1 };
        let options = Options::default().memory(256 << 10).threads(1).seed(1);
        let stats = run(options, &[fill, hold, hold], 200_000, |key| key);
        assert_within_bound(&stats, 16 * 600_000, &[hold]);
    }
}

#[test]
fn a_stack_is_written_once() {
    for noise in [0, 8] {
        let phases = [Phase { keys: Keys::Falling(noise), pushes: 3, pops: 1 }];
        let stats = run(Options::default().memory(1 << 20).seed(1), &phases, 900_000, |key| key);
        assert!(stats.bytes_written <= 16 * 600_000 * 5 / 4, "{noise}: {stats:?}");
    }
}

#[test]
fn one_to_sixteen_threads_give_the_same_results() {
    for threads in (1..=16).step_by(crate::effort("RBT_STRIDE", 5) as usize) {
        let options = Options::default().memory(16 << 20).threads(threads).seed(1);
        let phases = seeded_phases(threads as u64);
        let stats = match threads % 2 {
            0 => run(options, &phases, 150_000, text),
            _ => run(options, &phases[..2], 500_000, |key| key),
        };
        assert!(stats.bytes_written > 0);
    }
}

#[test]
fn a_seed_repeats_the_io_however_threads_are_scheduled() {
    let options = Options::default().memory(16 << 20).threads(8).seed(1);
    let [first, second] = [(); 2].map(|()| run(options.clone(), &seeded_phases(3), 150_000, text));
    assert_eq!(first, second);
}
