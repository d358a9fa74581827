//! Keys that share so much that the tails of their splitters are in the scratch file.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
    io::ErrorKind,
};

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{Budget, MemoryBackend};
use rbt_io::FaultyBackend;
use rbt_pq::{Error, Options, PriorityQueue, Sorter};

use crate::effort;

const BUDGET: usize = 256 << 10;
/// What a splitter has in memory under that budget, and the length of each piece of its tail.
const HEAD: usize = 4 << 10;
/// With a value of eight bytes.
const LONGEST: usize = BUDGET / 8 - 8;

type Queue = PriorityQueue<Vec<u8>, u64>;
type Model = BinaryHeap<Reverse<(Vec<u8>, u64)>>;

fn key_of(len: usize, rank: u32) -> Vec<u8> {
    let mut key = vec![7; len];
    key[len - 4..].copy_from_slice(&rank.to_be_bytes());
    key
}

/// The seed decides the kind of keys, and how often they repeat.
fn keys(seed: u64) -> impl Iterator<Item = Vec<u8>> {
    let (mut rng, variety) =
        (SmallRng::seed_from_u64(seed), [1, 4, 40, 1 << 30][seed as usize / 7 % 4]);
    (0..).map(move |index: u32| {
        let rank = rng.random_range(0..variety);
        match seed % 7 {
            0 => key_of(LONGEST, rank),
            1 => key_of(HEAD + 100, rank),
            2 => key_of(3 * HEAD, index / (1 + 40 / variety)),
            3 => key_of(2 * HEAD, !index / (1 + 40 / variety)),
            // Each is a prefix of the longer ones, and ends near the edge of a piece.
            4 => vec![7; rng.random_range(1..8) * HEAD + rank as usize % 3 - 1],
            5 => {
                [vec![rng.random_range(0..9)], key_of(rng.random_range(1..8) * HEAD, rank)].concat()
            }
            _ => {
                key_of(if rng.random_ratio(1, 5) { LONGEST } else { rng.random_range(4..40) }, rank)
            }
        }
    })
}

fn options(seed: u64) -> Options {
    let options = Options::default().seed(seed).threads(1 + seed as usize % 2);
    match seed % 5 {
        0 => options.memory(BUDGET).compress(true),
        1 => options.budget(&Budget::new(BUDGET)),
        // A deep tree, whose tables are paged out.
        2 => options.memory(BUDGET).fan_out(4).node_size(16 << 10),
        _ => options.memory(BUDGET),
    }
}

/// Pushes `count` keys among bursts of pops, and drains the queue. Returns the number of errors,
/// after each of which the queue is checked and the call is made again.
fn run_beside_a_model(queue: &mut Queue, seed: u64, count: usize) -> usize {
    let (mut rng, mut model, mut errors) = (SmallRng::seed_from_u64(!seed), Model::new(), 0);
    let mut items = keys(seed).zip(0..).take(count).peekable();
    while items.peek().is_some() || !model.is_empty() {
        let pushes = rng.random_ratio(3, 5);
        for _ in 0..1 << rng.random_range(0..6) {
            let item = items.next_if(|_| pushes);
            let mut attempt = |queue: &mut Queue| match &item {
                Some(item) => {
                    queue.push_ref(&item.0, &item.1).map(|()| model.push(Reverse(item.clone())))
                }
                None => queue
                    .pop_min()
                    .map(|least| assert!(least.map(Reverse) == model.pop(), "seed {seed}")),
            };
            while let Err(error) = attempt(queue) {
                assert!(matches!(error, Error::Io { .. }) && errors < 3, "{error}");
                queue.verify().unwrap();
                errors += 1;
            }
        }
    }
    errors
}

#[test]
fn they_leave_in_order_and_equal_ones_as_they_came() {
    for seed in 0..effort("RBT_SEEDS", 28) {
        let mut queue = Queue::with_backend(MemoryBackend::new(), options(seed)).unwrap();
        assert_eq!(run_beside_a_model(&mut queue, seed, 500), 0);
        queue.verify().unwrap();
        queue.push_all(keys(seed).zip(0..300)).unwrap();
        queue.pop_min().unwrap();
        queue.verify().unwrap();
    }
}

#[test]
fn a_sorter_combines_them() {
    for seed in 0..effort("RBT_MIX_SEEDS", 28) {
        let sorter = Sorter::with_backend(MemoryBackend::new(), options(seed)).unwrap();
        // It is associative, and tells the order of the values.
        let span = |(first, _, a): (u16, u16, u32), (_, last, b)| (first, last, a + b);
        let (mut sorter, mut model) = (sorter.combine(span).unwrap(), BTreeMap::new());
        for (key, index) in keys(seed).zip(0..300) {
            let value = (index, index, 1);
            sorter.push(key.clone(), value).unwrap();
            model.entry(key).and_modify(|older| *older = span(*older, value)).or_insert(value);
        }
        assert!(sorter.finish().map(Result::unwrap).eq(model), "seed {seed}");
    }
}

#[test]
fn an_error_at_any_call_loses_nothing() {
    for seed in [7, 9, 12, 20, 21, 24] {
        let run = |failing: u64| {
            let disk = FaultyBackend::new();
            disk.fail_call(failing, ErrorKind::Other);
            let mut queue = Queue::with_backend(disk.clone(), options(seed).threads(1)).unwrap();
            (run_beside_a_model(&mut queue, seed, 60), disk.calls())
        };
        let calls = (0..run(u64::MAX).1).step_by(effort("RBT_STRIDE", 37) as usize);
        assert!(calls.map(|call| run(call).0).sum::<usize>() > 0, "seed {seed}");
    }
}

#[test]
fn a_full_disk_refuses_pushes_and_still_gives_everything_back() {
    for seed in 0..effort("RBT_MIX_SEEDS", 28) {
        let (disk, capacity) =
            (FaultyBackend::new(), [4, 12, 40][seed as usize % 3] * BUDGET as u64);
        disk.set_capacity(Some(capacity));
        let options = Options::default().memory(BUDGET).seed(seed);
        let (mut queue, mut model) = (Queue::with_backend(disk, options).unwrap(), Model::new());
        let push = |item: (Vec<u8>, u64)| {
            queue.push_ref(&item.0, &item.1).map(|()| model.push(Reverse(item)))
        };
        let error = keys(seed).zip(0..).try_for_each(push);
        assert!(matches!(error, Err(Error::DiskFull { .. })), "{error:?}");
        queue.verify().unwrap();
        while let Some(Reverse(item)) = model.pop() {
            let least = queue.pop_min().unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            assert!(least == Some(item), "seed {seed}");
        }
        queue.verify().unwrap();
    }
}

#[test]
fn transfers_and_space_follow_the_data() {
    for seed in (0..7).chain(21..28) {
        let costs = [250, 2000].map(|count| {
            let options = Options::default().memory(BUDGET).seed(seed);
            let (mut queue, mut bytes) =
                (Queue::with_backend(MemoryBackend::new(), options).unwrap(), 0);
            queue
                .push_all(keys(seed).inspect(|key| bytes += key.len() as u64).zip(0..count))
                .unwrap();
            let mut stored = 0;
            while queue.pop_min().unwrap().is_some() {
                stored = queue.stats().bytes_stored.max(stored);
            }
            let stats = queue.stats();
            assert!(
                stored <= bytes * 9 / 4 && stats.bytes_stored < BUDGET as u64,
                "seed {seed}: {stored} for {bytes}, {stats:?}"
            );
            (stats.bytes_read + stats.bytes_written) as f64 / bytes as f64
        });
        assert!(costs[1] <= 30.0 && costs[1] <= 2.0 * costs[0], "seed {seed}: {costs:?}");
    }
}
