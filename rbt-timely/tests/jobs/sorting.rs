//! The sort gives even parts in order, whatever the keys and wherever they start.

use std::{cell::RefCell, rc::Rc};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rbt_timely::{Options, execute, timely::Config};

const WORKERS: usize = 4;

/// Sorts keys with their positions, each starting at the worker that `origin` gives for that.
/// Returns the largest part over the mean.
fn sort(keys: &[u64], origin: fn(usize) -> usize) -> f64 {
    let (root, input) = (tempfile::tempdir().unwrap(), keys.to_vec());
    let options = Options::new("sort", root.path()).memory(4 << 20);
    let parts = execute(Config::process(WORKERS), options, move |job| {
        let (part, index) = (Rc::new(RefCell::new(Vec::new())), job.index());
        let own = input.clone().into_iter().zip(0..).filter(move |(_, at)| origin(*at) == index);
        job.run_epoch(|epoch| {
            let part = part.clone();
            epoch.sink(epoch.sort(epoch.source(own.map(Ok))), move |record| {
                part.borrow_mut().push(record);
                Ok(())
            });
        })?;
        Ok(part.take())
    })
    .unwrap();
    let mut output = parts.concat();
    assert!(output.is_sorted_by_key(|(key, _)| *key));
    for worker in 0..WORKERS {
        assert!(output.iter().filter(|(_, at)| origin(*at) == worker).is_sorted());
    }
    output.sort_by_key(|(_, at)| *at);
    assert!(output.into_iter().eq(keys.iter().copied().zip(0..)));
    (parts.iter().map(Vec::len).max().unwrap() * WORKERS) as f64 / keys.len() as f64
}

#[test]
fn the_largest_part_is_within_a_tenth_of_the_mean() {
    const COUNT: usize = 120_000;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut draw = |key: fn(f64) -> f64| -> Vec<u64> {
        (0..COUNT).map(|_| key(random.random()) as u64).collect()
    };
    let evenly: fn(usize) -> usize = |at| at % WORKERS;
    let cases = [
        ("Zipf", draw(|chance| 1e9f64.powf(chance)), evenly),
        ("half are one key", draw(|chance| 1.0 / (1.0 - chance)), evenly),
        ("all are one key", vec![7; COUNT], evenly),
        ("all start at one worker", draw(|chance| 1.0 / (1.0 - chance)), |_| 2),
        ("sorted, in uneven shares", (0..COUNT as u64).collect(), |at| {
            at.max(1).ilog10() as usize % WORKERS
        }),
    ];
    for (name, keys, origin) in cases {
        let largest = sort(&keys, origin);
        println!("{name}: the largest part is {largest:.3} of the mean");
        assert!(largest <= 1.1, "{name}: {largest}");
    }
}

#[test]
fn few_records_are_spread_exactly() {
    for count in [1, 3, 4, 9] {
        let keys: Vec<u64> = (0..count as u64).rev().collect();
        let largest = usize::div_ceil(count, WORKERS) * WORKERS;
        assert_eq!(sort(&keys, |at| at % 2), largest as f64 / count as f64);
    }
}
