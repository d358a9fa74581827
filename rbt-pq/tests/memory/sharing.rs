//! Sixteen structures under one budget, which take in a dozen times as much between them.

use std::{path::Path, thread};

use rbt_core::{Budget, Result, Store, Tree};
use rbt_io::Backend;
use rbt_pq::{PriorityQueue, Sorter};

use crate::{budget, holds, holds_with_records_of, scatter};

type Value = [u8; 40];

enum Structure {
    Tree(Tree<u64, Value>, Store),
    Queue(PriorityQueue<u64, Value>, Option<Store>),
    Sorter(Sorter<u64, Value>),
}

#[derive(Clone, Copy)]
enum Kind {
    Tree,
    DurableQueue,
    ScratchQueue,
    Sorter,
}

impl Structure {
    fn step(&mut self, step: u64) -> Result<()> {
        let (key, value) = (scatter(step), [step as u8; 40]);
        let store = match self {
            Self::Tree(tree, store) => {
                tree.insert(&key, &value)?;
                assert!(!step.is_multiple_of(64) || tree.contains_key(&scatter(step / 2))?);
                Some(store)
            }
            Self::Queue(queue, store) => {
                queue.push(key, value)?;
                assert!(!step.is_multiple_of(8) || queue.pop_min()?.is_some());
                store.as_mut()
            }
            Self::Sorter(sorter) => sorter.push(key, value).map(|()| None)?,
        };
        // Some commits are small enough for the log.
        store
            .filter(|_| step % 20_000 < 300 && step % 100 == 99)
            .map_or(Ok(()), |store| store.commit())
    }

    /// Reads all that it has, and returns the number of items that it was given.
    fn finish(self, steps: u64) -> Result<u64> {
        let (mut last, mut count) = (0, 0);
        let see = |item: Result<(u64, Value)>| {
            let (key, _) = item?;
            assert!(std::mem::replace(&mut last, key) <= key);
            count += 1;
            Ok(())
        };
        let popped = match self {
            Self::Tree(mut tree, _) => tree.iter().try_for_each(see).map(|()| 0),
            Self::Queue(mut queue, _) => {
                queue.pop_below(&u64::MAX).try_for_each(see).map(|()| steps.div_ceil(8))
            }
            Self::Sorter(sorter) => sorter.finish().try_for_each(see).map(|()| 0),
        };
        popped.map(|popped| popped + count)
    }
}

/// They take turns of `burst` steps, on `threads` of the caller's.
fn sixteen(
    folder: &Path,
    kinds: &[Kind],
    files: usize,
    (burst, threads): (u64, usize),
) -> Result<()> {
    let (steps, budget) = (budget() as u64 / 64, Budget::new(budget()));
    let open = |number: usize| {
        let file = rbt_io::open(folder.join(number.to_string()), Backend::Auto)?;
        Store::open(file, rbt_core::Options::default().budget(&budget))
    };
    let stores = (0..files).map(open).collect::<Result<Vec<_>>>()?;
    let scratch = || rbt_pq::Options::default().budget(&budget).scratch_dir(folder);
    let create = |number: usize| {
        let (name, store) = (number.to_string(), || stores[number % files].clone());
        Ok(match kinds[number % kinds.len()] {
            Kind::Tree => Structure::Tree(store().tree(&name)?, store()),
            Kind::DurableQueue => {
                Structure::Queue(PriorityQueue::open(&store(), &name)?, Some(store()))
            }
            Kind::ScratchQueue => Structure::Queue(PriorityQueue::new(scratch())?, None),
            Kind::Sorter => Structure::Sorter(Sorter::new(scratch())?),
        })
    };
    let work = |first: usize| -> Result<()> {
        let mut own = (first..first + 16 / threads).map(create).collect::<Result<Vec<_>>>()?;
        for start in (0..steps).step_by(burst as usize) {
            for structure in &mut own {
                (start..steps.min(start + burst)).try_for_each(|step| structure.step(step))?;
            }
        }
        own.into_iter().try_for_each(|one| one.finish(steps).map(|count| assert_eq!(count, steps)))
    };
    thread::scope(|scope| {
        let others: Vec<_> =
            (1..threads).map(|at| scope.spawn(move || work(at * 16 / threads))).collect();
        work(0).and(others.into_iter().try_for_each(|other| other.join().unwrap()))
    })
}

const ALL: &[Kind] = &[Kind::Tree, Kind::ScratchQueue, Kind::DurableQueue, Kind::Sorter];

#[test]
fn sixteen_stores() {
    holds(|folder| sixteen(folder, &[Kind::Tree], 16, (1, 1)));
}

#[test]
fn sixteen_trees_and_queues_in_one_store() {
    holds(|folder| sixteen(folder, &[Kind::Tree, Kind::DurableQueue], 1, (100, 1)));
}

#[test]
fn sixteen_scratch_queues_and_sorters() {
    holds(|folder| sixteen(folder, &[Kind::ScratchQueue, Kind::Sorter], 0, (1, 1)));
}

#[test]
fn sixteen_of_all_kinds_that_are_busy_in_turn() {
    holds(|folder| sixteen(folder, ALL, 4, (budget() as u64 / 128, 1)));
}

#[test]
fn sixteen_of_all_kinds_on_four_threads() {
    holds(|folder| sixteen(folder, ALL, 4, (10, 4)));
}

#[test]
fn sixteen_stores_on_eight_threads() {
    holds(|folder| sixteen(folder, &[Kind::Tree], 16, (budget() as u64, 8)));
}

/// Each of `threads` has `queues`, which take records of up to `longest` bytes in turn, and give them back.
fn long_records(folder: &Path, (threads, queues): (usize, usize), longest: usize) -> Result<()> {
    let options = rbt_pq::Options::default().budget(&Budget::new(budget())).scratch_dir(folder);
    let count = (8 * budget() / (threads * queues * longest)).max(4) as u64;
    let len = |key: u64| if key.is_multiple_of(3) { 10 } else { longest - key as usize % 1000 };
    let work = || -> Result<()> {
        let create = |_| PriorityQueue::<u64, Vec<u8>>::new(options.clone());
        let mut own = (0..queues).map(create).collect::<Result<Vec<_>>>()?;
        for key in (1..=count).map(scatter) {
            own.iter_mut().try_for_each(|queue| queue.push(key, vec![7; len(key)]))?;
        }
        for queue in (0..count as usize * queues).map(|step| step % queues) {
            let (least, _) = own[queue].peek()?.unwrap();
            let (key, value) = own[queue].pop_min()?.unwrap();
            assert!(key == least && value.len() == len(key));
        }
        assert!(own.iter().all(PriorityQueue::is_empty));
        Ok(())
    };
    thread::scope(|scope| {
        let all: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        all.into_iter().try_for_each(|one| one.join().unwrap())
    })
}

#[test]
fn queues_of_long_records_on_eight_threads() {
    holds_with_records_of(budget() / 64, |folder| long_records(folder, (8, 1), budget() / 64));
}

#[test]
fn many_queues_of_the_longest_records() {
    holds_with_records_of(budget() / 8, |folder| long_records(folder, (1, 32), budget() / 8 - 8));
}

#[test]
fn hundreds_of_queues_of_long_records() {
    holds(|folder| long_records(folder, (1, 300), budget() / 100));
}

#[test]
fn many_queues_with_a_fan_out_of_their_own() {
    holds(|folder| {
        let options = rbt_pq::Options::default().budget(&Budget::new(budget())).fan_out(4096);
        let create = |_| PriorityQueue::<u64, Value>::new(options.clone().scratch_dir(folder));
        let mut queues = (0..64).map(create).collect::<Result<Vec<_>>>()?;
        let count = budget() as u64 / 512;
        for key in (0..count).map(scatter) {
            queues.iter_mut().try_for_each(|queue| queue.push(key, [0; 40]))?;
        }
        let written: u64 = queues.iter().map(|queue| queue.stats().bytes_written).sum();
        assert!(written < 5 * 64 * 48 * count);
        Ok(())
    });
}
