//! Seeded runs beside `BinaryHeap` and a stable sort.

use std::{cmp::Reverse, collections::BinaryHeap, fmt::Debug};

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::MemoryBackend;
use rbt_pq::{Backend, Key, Options, PriorityQueue, Sorter};

use crate::orders::{ORDERS, tiny};

/// Mixes every operation, growing and shrinking in waves. Values count up, so they show the order
/// of ties. Returns the greatest height.
fn run_beside_heap<K: Key + Ord + Clone + Debug>(
    mut queue: PriorityQueue<K, u64>,
    keys: impl Iterator<Item = K>,
    wave: u64,
    seed: u64,
) -> usize {
    let (mut rng, mut model, mut height) = (SmallRng::seed_from_u64(seed), BinaryHeap::new(), 0);
    for (serial, key) in (0..).zip(keys) {
        queue.push(key.clone(), serial).unwrap();
        model.push(Reverse((key.clone(), serial)));
        let pop_chance = [0.0, 0.3, 0.1, 0.5, 0.6][(serial / wave % 5) as usize];
        while rng.random_bool(pop_chance) {
            if rng.random_ratio(1, 10) {
                assert_eq!(queue.peek().unwrap(), model.peek().map(|least| least.0.clone()));
            }
            assert_eq!(queue.pop_min().unwrap(), model.pop().map(|least| least.0));
        }
        if rng.random_range(0..wave) == 0 {
            for item in queue.pop_below(&key).take(wave as usize / 4) {
                assert_eq!(item.as_ref().ok(), model.pop().map(|least| least.0).as_ref());
                assert!(item.unwrap().0 < key);
            }
        }
        if rng.random_range(0..20 * wave) == 0 {
            queue.clear().unwrap();
            model.clear();
        }
        if serial % (wave / 2) == 0 {
            queue.verify().unwrap();
            height = height.max(queue.stats().height);
        }
        assert_eq!(queue.len(), model.len() as u64);
    }
    while let Some(Reverse(least)) = model.pop() {
        assert_eq!(queue.pop_min().unwrap(), Some(least));
    }
    assert_eq!(queue.pop_min().unwrap(), None);
    queue.verify().unwrap();
    height
}

fn in_memory<K: Key>(options: Options) -> PriorityQueue<K, u64> {
    PriorityQueue::with_backend(MemoryBackend::new(), options).unwrap()
}

#[test]
fn fixed_width_items_in_deep_trees() {
    for order in ORDERS {
        let run =
            |seed| run_beside_heap(in_memory(tiny(seed)), order.keys(20_000, seed), 2000, seed);
        assert!((0..3 * crate::effort("RBT_SCALE", 1)).map(run).max() >= Some(4), "{order:?}");
    }
}

#[test]
fn variable_length_items_in_deep_trees() {
    for order in ORDERS {
        for seed in 0..3 * crate::effort("RBT_SCALE", 1) {
            let prefix = "a long common prefix/".repeat(seed as usize % 3 * 2);
            let text = |key: u64| format!("{prefix}{key:0width$}", width = seed as usize * 2);
            run_beside_heap(in_memory(tiny(seed)), order.keys(8000, seed).map(text), 1000, seed);
        }
    }
}

#[test]
fn items_larger_than_a_node() {
    for (seed, order) in (0..).zip(ORDERS) {
        let bytes =
            |key: u64| vec![(key % 3) as u8; (key.wrapping_mul(2_654_435_761) % 3000) as usize];
        run_beside_heap(in_memory(tiny(seed)), order.keys(1500, seed).map(bytes), 300, seed);
    }
}

#[test]
fn default_parameters_in_memory_and_spilling() {
    for (seed, order) in (0..).zip(ORDERS) {
        for memory in [256 << 10, 4 << 20, 1 << 30] {
            let queue = in_memory(Options::default().memory(memory).seed(seed));
            let steps = crate::effort("RBT_MODEL_STEPS", 300_000);
            run_beside_heap(queue, order.keys(steps, seed), steps / 4, seed);
        }
    }
}

#[test]
fn every_backend() {
    let choices = [Backend::File, Backend::Mmap, Backend::Uring]
        .map(|backend| [(backend, false), (backend, true)]);
    for (seed, (backend, direct)) in (0..).zip(choices.concat()) {
        let spilling = Options::default().memory(512 << 10).threads(1 + seed as usize / 2 % 2);
        for (options, count) in [(tiny(seed), 4000), (spilling, 300_000)] {
            match PriorityQueue::new(options.backend(backend).direct(direct)) {
                Ok(queue) => {
                    assert_eq!(queue.stats().backend, backend.to_string());
                    assert!(
                        run_beside_heap(queue, ORDERS[0].keys(count, seed), count / 4, seed) > 1
                    );
                }
                Err(error) if direct || backend != Backend::File => eprintln!("skipped: {error}"),
                Err(error) => panic!("{error}"),
            }
        }
    }
}

#[test]
fn the_sorter_is_stable() {
    for (seed, order) in (0..).zip(ORDERS) {
        let mut items: Vec<(u32, u32)> =
            order.keys(30_000, seed).map(|key| key as u32 % 5000).zip(0..).collect();
        let mut sorter = Sorter::new(tiny(seed)).unwrap();
        sorter.push_all(items.iter().copied()).unwrap();
        items.sort_by_key(|item| item.0);
        assert_eq!(sorter.finish().collect::<Result<Vec<_>, _>>().unwrap(), items);
    }
}
