//! Sorters that drop or combine equal keys.

use std::{collections::BTreeMap, io::ErrorKind};

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::MemoryBackend;
use rbt_io::FaultyBackend;
use rbt_pq::{Error, Options, Sorter};

use crate::orders::{ORDERS, Order, tiny};

/// The map x -> ax + b. Composing such maps is associative, and shows any change of order.
type Affine = (u32, u32);

fn compose((a, b): Affine, (c, d): Affine) -> Affine {
    (a.wrapping_mul(c), b.wrapping_mul(c).wrapping_add(d))
}

fn affine(serial: u32) -> Affine {
    (2 * serial + 3, serial)
}

fn grouped<K: Ord>(keys: impl Iterator<Item = K>) -> Vec<(K, Affine)> {
    let mut groups = BTreeMap::new();
    for (key, value) in keys.zip((0..).map(affine)) {
        groups.entry(key).and_modify(|older| *older = compose(*older, value)).or_insert(value);
    }
    groups.into_iter().collect()
}

#[test]
fn values_are_combined_in_the_order_they_came() {
    for (seed, order) in (0..).zip(ORDERS) {
        let shared = Options::default().memory(8 << 20).threads(1 + 2 * seed as usize);
        for (options, count) in [(tiny(seed), 20_000), (shared, 400_000)] {
            for kinds in [3, count / 40, count / 4, u64::MAX] {
                let keys = || order.keys(count, seed).map(|key| key % kinds);
                let sorter = Sorter::with_backend(MemoryBackend::new(), options.clone()).unwrap();
                let mut sorter = sorter.combine(compose).unwrap();
                sorter.push_all(keys().zip((0..).map(affine))).unwrap();
                let found: Vec<_> = sorter.finish().map(Result::unwrap).collect();
                assert!(found == grouped(keys()), "{order:?}, {kinds} of {count}");
            }
        }
    }
}

#[test]
fn distinct_keeps_the_first_of_each_key_whenever_it_is_asked_for() {
    let hardest = [Order::Uniform, Order::Descending, Order::AllEqual];
    let orders: &[_] = if crate::effort("RBT_SCALE", 1) > 1 { &ORDERS } else { &hardest };
    for (seed, order) in (0..).zip(orders) {
        for (kinds, longest, before) in [(7, 3000, 0), (300, 40, 0), (5000, 40, 0), (30, 40, 3000)]
        {
            let key =
                |key: u64| "k".repeat((key % kinds) as usize % 9) + &(key % kinds).to_string();
            let value = |serial: usize| format!("{serial:0width$}", width = serial * 7 % longest);
            let items: Vec<_> = order.keys(6000, seed).map(key).zip((0..).map(value)).collect();
            let mut sorter = Sorter::with_backend(MemoryBackend::new(), tiny(seed)).unwrap();
            sorter.push_all(items[..before].iter().cloned()).unwrap();
            let mut sorter = sorter.distinct();
            sorter.push_all(items[before..].iter().cloned()).unwrap();
            let firsts: BTreeMap<_, _> = items.into_iter().rev().collect();
            assert!(sorter.finish().map(Result::unwrap).eq(firsts), "{order:?}, {kinds}");
        }
    }
}

#[test]
fn scratch_space_follows_the_output() {
    const COUNT: u64 = 2_000_000;
    for (kinds, is_drifting) in [(1000, false), (100_000, false), (100_000, true)] {
        let mut rng = SmallRng::seed_from_u64(kinds);
        let options = Options::default().memory(1 << 20).seed(1);
        let sorter = Sorter::<u64, u64>::with_backend(MemoryBackend::new(), options).unwrap();
        let (mut sorter, mut peak) = (sorter.distinct(), 0);
        for index in 0..COUNT {
            let key = match is_drifting {
                true => index * kinds / COUNT + rng.random_range(0..5000),
                false => rng.random_range(0..kinds),
            };
            sorter.push(key, index).unwrap();
            if index % 1000 == 0 {
                peak = peak.max(sorter.stats().bytes_stored);
            }
        }
        let output = 16 * sorter.finish().count() as u64;
        assert!(peak <= if kinds == 1000 { 0 } else { 4 * output }, "{kinds}: {peak} for {output}");
    }
}

#[test]
fn keys_that_are_all_distinct_cost_no_more_io() {
    let written = [false, true].map(|is_distinct| {
        let options = Options::default().memory(1 << 20).seed(1);
        let sorter = Sorter::with_backend(MemoryBackend::new(), options).unwrap();
        let mut sorter = if is_distinct { sorter.distinct() } else { sorter };
        sorter.push_all(ORDERS[0].keys(500_000, 1).zip(0u64..)).unwrap();
        sorter.stats().bytes_written
    });
    assert!(written[1] <= written[0] + written[0] / 50, "{written:?}");
}

#[test]
fn an_error_neither_loses_a_value_nor_counts_it_twice() {
    for seed in 0..60 {
        let keys = || ORDERS[seed as usize % 8].keys(4000, seed).map(|key| key % 400);
        let (disk, mut rng) = (FaultyBackend::new(), SmallRng::seed_from_u64(seed));
        let mut sabotage =
            || disk.fail_call(disk.calls() + rng.random_range(0..60), ErrorKind::Other);
        let mut sorter =
            Sorter::with_backend(disk.clone(), tiny(seed)).unwrap().combine(compose).unwrap();
        sabotage();
        for (key, value) in keys().zip((0..).map(affine)) {
            while sorter.push(key, value).is_err() {
                sabotage();
            }
        }
        let (mut sorted, mut found) = (sorter.finish(), Vec::new());
        while let Some(item) = sorted.try_next().transpose() {
            item.map_or_else(|_| sabotage(), |item| found.push(item));
        }
        assert_eq!(found, grouped(keys()));
    }
}

#[test]
fn values_of_varying_width_cannot_be_combined() {
    let error = Sorter::<u8, String>::new(tiny(0)).unwrap().combine(|a, b| a + &b).unwrap_err();
    assert!(matches!(error, Error::InvalidOption { option: "combine", .. }), "{error}");
}
