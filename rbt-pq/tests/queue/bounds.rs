//! Counts of I/O and of space.

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{IoBackend, MemoryBackend};
use rbt_pq::{Key, Options, PriorityQueue, Stats};

use crate::orders::{ORDERS, Order};

/// Pushes all, pops all. Returns the final counts with the height of the full tree.
fn sort<K: Key + Ord>(options: Options, keys: impl Iterator<Item = K>) -> Stats {
    let mut queue = PriorityQueue::<K, u64>::with_backend(MemoryBackend::new(), options).unwrap();
    queue.push_all(keys.zip(0..)).unwrap();
    let (height, mut left, mut last) = (queue.stats().height, queue.len(), None);
    while let Some(item) = queue.pop_min().unwrap() {
        assert!(last.as_ref() < Some(&item));
        (left, last) = (left - 1, Some(item));
    }
    assert_eq!(left, 0);
    let mut stats = queue.stats();
    stats.height = height;
    stats
}

fn assert_within_bound(stats: &Stats, bytes: u64, what: &str) {
    let ratio = stats.block_transfers() as f64 / stats.sorting_bound(bytes);
    assert!(ratio <= 4.0, "{what}: {ratio:.2} n log n, {stats:?}");
    let blocks = (bytes / stats.block_size as u64) as f64;
    assert!(
        stats.height as f64 <= blocks.log(stats.fan_out as f64 / 2.0) + 1.5,
        "{what}: {stats:?}"
    );
}

#[test]
fn every_order_stays_balanced_and_within_four_n_log_n() {
    for (block, fan_out) in [(256, 8), (256, 32), (512, 64)] {
        let options = Options::default()
            .block_size(block)
            .fan_out(fan_out)
            .node_size(4 * block * fan_out)
            .seed(1);
        for count in [1 << 13, 1 << 16, crate::effort("RBT_SCALE", 1) << 17] {
            for order in ORDERS {
                let stats = sort(options.clone(), order.keys(count, 1));
                assert_within_bound(&stats, 16 * count, &format!("{order:?} x {count}"));
            }
        }
    }
}

#[test]
fn a_long_common_prefix_stays_balanced() {
    for order in ORDERS {
        let keys = order.keys(60_000, 2).map(|key| format!("{key:/>200}"));
        let stats = sort(Options::default().memory(256 << 10).seed(2), keys);
        assert_within_bound(&stats, 60_000 * 210, &format!("{order:?}"));
    }
}

#[test]
fn at_twenty_times_the_budget_little_is_written_twice() {
    for memory in [1 << 20, 4 << 20] {
        let bytes = 20 * memory as u64;
        for order in ORDERS {
            let stats = sort(Options::default().memory(memory).seed(3), order.keys(bytes / 16, 3));
            let is_cheap = matches!(
                order,
                Order::Uniform | Order::Ascending | Order::Descending | Order::AllEqual
            );
            let written = stats.bytes_written as f64 / bytes as f64;
            assert!(
                written <= if is_cheap { 1.2 } else { 2.5 },
                "{order:?} in {memory}: {written:.2}"
            );
            assert_within_bound(&stats, bytes, &format!("{order:?} in {memory}"));
        }
    }
}

#[test]
fn a_small_job_does_no_io() {
    let stats = sort(Options::default().memory(usize::MAX / 2), Order::Uniform.keys(500_000, 4));
    assert_eq!((stats.bytes_read, stats.bytes_written), (0, 0));
}

#[test]
fn scratch_space_follows_the_live_size() {
    let (mut scratch, mut rng) = (MemoryBackend::new(), SmallRng::seed_from_u64(5));
    let options = Options::default().memory(256 << 10).seed(5);
    let mut queue = PriorityQueue::<u64, u64>::with_backend(scratch.clone(), options).unwrap();
    queue.push_all((0..400_000).map(|_| (rng.random_range(0..1 << 30), 0))).unwrap();
    for live in [400_000, 30_000] {
        while queue.len() > live {
            queue.pop_min().unwrap();
        }
        for _ in 0..10 * live {
            let (now, _) = queue.pop_min().unwrap().unwrap();
            queue.push(now + rng.random_range(0..1 << 30), 0).unwrap();
        }
        assert!(scratch.size().unwrap() <= 3 * 16 * live, "{live}: {scratch:?}");
    }
}
