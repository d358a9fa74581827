//! The inner loops, in memory: `cargo bench -p rbt-bench`.
#![allow(missing_docs, clippy::unwrap_used)]

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{Key, MemoryBackend, Tree};
use rbt_pq::Sorter;

const COUNT: usize = 200_000;

fn numbers() -> Vec<u64> {
    SmallRng::seed_from_u64(1).random_iter().take(COUNT).collect()
}

fn sort<K: Key>(keys: &[K]) -> usize {
    let mut sorter =
        Sorter::<K, u64>::with_backend(MemoryBackend::new(), rbt_pq::Options::default().threads(1))
            .unwrap();
    keys.iter().for_each(|key| sorter.push_ref(key, &0).unwrap());
    let mut sorted = sorter.finish();
    std::iter::from_fn(|| sorted.next_encoded().unwrap().map(|record| _ = black_box(record)))
        .count()
}

fn routing_and_sorting(criterion: &mut Criterion) {
    let numbers = numbers();
    let skewed: Vec<u64> = numbers.iter().map(|number| number >> (number % 60)).collect();
    let urls: Vec<String> = numbers
        .iter()
        .map(|number| format!("https://example.org/{}/{number:x}", number % 100))
        .collect();
    let mut group = criterion.benchmark_group("route and sort");
    group.throughput(Throughput::Elements(COUNT as u64));
    group.bench_function("uniform", |bencher| bencher.iter(|| sort(&numbers)));
    group.bench_function("skewed", |bencher| bencher.iter(|| sort(&skewed)));
    group.bench_function("urls", |bencher| bencher.iter(|| sort(&urls)));
}

fn dictionary(criterion: &mut Criterion) {
    let numbers = numbers();
    let load = || {
        let options = rbt_core::Options::default().memory(4 << 20).threads(1).seed(1);
        let mut tree = Tree::<u64, u64>::open(MemoryBackend::new(), options).unwrap();
        numbers.iter().for_each(|number| tree.insert(number, number).unwrap());
        tree
    };
    let (mut tree, mut group) = (load(), criterion.benchmark_group("dictionary"));
    group.throughput(Throughput::Elements(COUNT as u64));
    group.bench_function("insert", |bencher| bencher.iter(load));
    group.bench_function("get", |bencher| {
        bencher.iter(|| numbers.iter().filter(|&key| tree.contains_key(key).unwrap()).count())
    });
    group.bench_function("scan", |bencher| bencher.iter(|| tree.iter().map(black_box).count()));
}

criterion_group!(benches, routing_and_sorting, dictionary);
criterion_main!(benches);
