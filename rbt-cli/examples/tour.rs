//! A tour: every operation, on data far larger than its memory, checked, with the I/O counted.
//!
//! `cargo run --release --example tour`

use std::time::Instant;

use anyhow::{Result, ensure};
use rbt_core::{Stats, Tree};
use rbt_io::Backend;
use rbt_pq::{PriorityQueue, Sorter};

const MEMORY: usize = 2 << 20;
/// Of 16 bytes each, which comes to 32 times the memory.
const COUNT: u64 = 1 << 22;

type Store = Tree<u64, u64>;

/// Every number below `COUNT` once, in a scattered order.
fn keys() -> impl Iterator<Item = u64> {
    (0..COUNT).map(|index| index * 2_654_435_761 % COUNT)
}

/// Prints a row of the table for each step.
struct Tally {
    start: Instant,
    transfers: u64,
}

impl Tally {
    fn new() -> Self {
        Self { start: Instant::now(), transfers: 0 }
    }

    /// `operations` is their number, if they are batched and so come under the paper's bound.
    fn row(&mut self, step: &str, stats: &Stats, operations: Option<u64>) -> Result<()> {
        let transfers = stats.block_transfers() - self.transfers;
        let bound = operations.map(|count| 4.0 * stats.sorting_bound(16 * count));
        let shown = bound.map_or(String::new(), |bound| format!("{bound:.0}"));
        println!("{step:<58}{:>8.2}{transfers:>11}{shown:>13}", self.start.elapsed().as_secs_f64());
        ensure!(bound.is_none_or(|bound| transfers as f64 <= bound), "over the bound");
        *self = Self { start: Instant::now(), transfers: stats.block_transfers() };
        Ok(())
    }
}

fn queue_and_sorter() -> Result<()> {
    let (options, mut tally) = (rbt_pq::Options::default().memory(MEMORY), Tally::new());
    let mut queue = PriorityQueue::new(options.clone())?;
    queue.push_all(keys().map(|key| (key, !key)))?;
    ensure!(queue.peek()? == Some((0, !0)) && queue.pop_below(&1000).count() == 1000);
    for key in 1000..COUNT {
        ensure!(queue.pop_min()? == Some((key, !key)));
    }
    tally.row("queue: push all, peek, pop below a key, pop all", &queue.stats(), Some(COUNT))?;

    let (mut sorter, mut tally) = (Sorter::new(options)?, Tally::new());
    sorter.push_all(keys().map(|key| key / 4).zip(0u64..))?;
    let mut sorted = sorter.finish();
    let (mut last, mut count) = (None, 0);
    for item in &mut sorted {
        let item = Some(item?);
        ensure!(std::mem::replace(&mut last, item) < item);
        count += 1;
    }
    ensure!(count == COUNT);
    tally.row("sorter: a stable sort with ties", &sorted.stats(), Some(COUNT))
}

/// Leaves the odd keys from 2001 on.
fn batched_work(tree: &mut Store) -> Result<()> {
    let mut tally = Tally::new();
    keys().try_for_each(|key| tree.insert(&key, &!key))?;
    tree.commit()?;
    tally.row("tree: insert all, commit", &tree.stats(), Some(COUNT))?;

    for key in keys().filter(|key| key % 2 == 0) {
        tree.search(&key)?;
        tree.delete(&key)?;
    }
    tree.flush()?;
    let is_right = |answer: &rbt_core::Result<rbt_core::Answer<u64, u64>>| {
        answer.as_ref().is_ok_and(|answer| answer.value == Some(!answer.key))
    };
    ensure!(tree.answers().filter(is_right).count() as u64 == COUNT / 2);
    tally.row(
        "tree: lazily search half, each just before its delete",
        &tree.stats(),
        Some(COUNT),
    )?;

    for key in (1..2000).step_by(2) {
        ensure!(tree.pop_min()? == Some((key, !key)));
    }
    tree.commit()?;
    tree.insert(&0, &0)?;
    tree.rollback()?;
    tally.row("tree: deletemin 1,000 times, commit, roll back", &tree.stats(), None)
}

fn reads(tree: &mut Store) -> Result<()> {
    let (mut tally, left) = (Tally::new(), COUNT / 2 - 1000);
    let wanted: Vec<u64> = keys().filter(|&key| key > 2000).take(10_000).collect();
    for (key, value) in wanted.iter().zip(tree.get_many(&wanted)?) {
        ensure!(value == (key % 2 == 1).then_some(!key));
    }
    tally.row("reopened: get 10,000 scattered keys", &tree.stats(), None)?;

    ensure!(
        tree.range(..3000)
            .rev()
            .map_while(Result::ok)
            .map(|entry| entry.0)
            .eq((2001..3000).rev().step_by(2))
    );
    ensure!(tree.last()? == Some((COUNT - 1, !(COUNT - 1))) && tree.len()? == left);
    tally.row("reopened: a range in reverse, last, exact count", &tree.stats(), None)?;

    let (median, estimate) = (tree.quantiles(2)?.keys[0], tree.estimate_len()?);
    ensure!(
        median.abs_diff(COUNT / 2) < COUNT / 50 && estimate.count.abs_diff(left) <= estimate.margin
    );
    ensure!(
        tree.sample(100).filter(|entry| entry.as_ref().is_ok_and(|entry| entry.0 % 2 == 1)).count()
            == 100
    );
    tally.row("reopened: median, estimated count, a sample", &tree.stats(), None)?;

    let hits = tree.stats().root_hits;
    wanted
        .iter()
        .filter(|&key| key % 2 == 1)
        .take(100)
        .cycle()
        .take(100_000)
        .try_for_each(|key| tree.get(key).map(drop))?;
    ensure!(tree.stats().root_hits - hits >= 99_900);
    tally.row("reopened: 100,000 gets of 100 hot keys, which are promoted", &tree.stats(), None)
}

fn main() -> Result<()> {
    println!("{COUNT} records, {} MiB, in a budget of {} MiB\n", (16 * COUNT) >> 20, MEMORY >> 20);
    println!("{:<58}{:>8}{:>11}{:>13}", "", "seconds", "transfers", "4 n log_m n");
    queue_and_sorter()?;

    let folder = tempfile::tempdir()?;
    let file = |name: &str| rbt_io::open(folder.path().join(name), Backend::Auto);
    let options = rbt_core::Options::default().memory(MEMORY).seed(1);
    batched_work(&mut Store::open(file("tour.rbt")?, options.clone())?)?;
    let mut tree =
        Store::open(file("tour.rbt")?, options.clone().scheme(rbt_adapt::Decay::default()))?;
    reads(&mut tree)?;

    let mut tally = Tally::new();
    tree.compact(file("compacted.rbt")?)?;
    let mut compacted = Store::open(file("compacted.rbt")?, options)?;
    ensure!(compacted.verify()?.messages == COUNT / 2 - 1000);
    tally.row("a compacted copy: verify", &compacted.stats(), None)?;
    println!("\nEvery result was checked.");
    Ok(())
}

#[test]
fn the_tour_comes_out_right() {
    main().unwrap();
}
