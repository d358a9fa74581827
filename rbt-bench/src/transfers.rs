//! Block transfers against n log_m n as the input grows, in a budget of 1 MiB. These are counts.

use std::path::Path;

use anyhow::Result;
use rbt_core::{Stats, Tree};
use rbt_pq::PriorityQueue;
use serde::{Deserialize, Serialize};

use crate::workload::mix;

const MEMORY: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
pub struct Series {
    pub name: String,
    /// MiB of operations, and the transfers over n log_m n.
    pub points: Vec<(f64, f64)>,
}

type Work = fn(&Path, u64) -> Result<Stats>;

pub fn measure(scratch: &Path, largest_mib: u64) -> Result<Vec<Series>> {
    let works: [(&str, Work); 5] = [
        ("queue, random", |folder, count| queue(folder, count, mix)),
        ("queue, drifting", |folder, count| {
            queue(folder, count, |index| index + mix(index) % (count / 16))
        }),
        ("dictionary, random inserts", |folder, count| {
            dictionary(folder, count, |tree, index| tree.insert(&mix(index), &0))
        }),
        ("dictionary, ascending inserts", |folder, count| {
            dictionary(folder, count, |tree, index| tree.insert(&index, &0))
        }),
        ("dictionary, all four operations", |folder, count| {
            dictionary(folder, count, |tree, index| match (index % 10, mix(mix(index) % count)) {
                (..5, key) => tree.insert(&key, &0),
                (5..7, key) => tree.delete(&key),
                (7..9, key) => tree.search(&key).map(drop),
                _ => tree.pop_min().map(drop),
            })
        }),
    ];
    let series = |(name, work): (&str, Work)| {
        eprintln!("  {name}");
        let point = |mib: u64| {
            work(scratch, mib << 16).map(|stats| {
                (mib as f64, stats.block_transfers() as f64 / stats.sorting_bound(mib << 20))
            })
        };
        let points =
            (1..=largest_mib.ilog2()).map(|power| point(1 << power)).collect::<Result<_>>()?;
        Ok(Series { name: name.into(), points })
    };
    works.into_iter().map(series).collect()
}

fn queue(folder: &Path, count: u64, key: impl Fn(u64) -> u64) -> Result<Stats> {
    let mut queue =
        PriorityQueue::new(rbt_pq::Options::default().memory(MEMORY).scratch_dir(folder).seed(1))?;
    queue.push_all((0..count).map(|index| (key(index), index)))?;
    while queue.pop_min()?.is_some() {}
    Ok(queue.stats())
}

fn dictionary(
    folder: &Path,
    count: u64,
    step: impl Fn(&mut Tree<u64, u64>, u64) -> rbt_core::Result<()>,
) -> Result<Stats> {
    let file = rbt_io::OpenOptions::default().scratch(Some(folder))?;
    let mut tree = Tree::open(file, rbt_core::Options::default().memory(MEMORY).seed(1))?;
    for index in 0..count {
        step(&mut tree, index)?;
        tree.answers().try_for_each(|answer| answer.map(drop))?;
    }
    tree.flush()?;
    tree.commit()?;
    Ok(tree.stats())
}
