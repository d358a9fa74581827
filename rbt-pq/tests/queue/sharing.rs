//! Queues and sorters under one budget, and with compressed scratch files.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{MemoryBackend, Tree};
use rbt_io::FaultyBackend;
use rbt_pq::{Budget, Error, Options, PriorityQueue, Result, Sorter};

/// Keeps ties in order by the number of the push.
type Model = BTreeMap<(u32, u32), String>;

fn text(rng: &mut SmallRng, number: u32) -> String {
    let repeats = if rng.random_ratio(1, 3000) { 3000 } else { rng.random_range(0..5) };
    number.to_string().repeat(repeats)
}

fn pop_both(queue: &mut PriorityQueue<u32, String>, model: &mut Model) -> Result<()> {
    let popped = queue.pop_min()?;
    assert_eq!(popped, model.pop_first().map(|((key, _), value)| (key, value)));
    Ok(())
}

#[test]
fn queues_that_take_memory_from_one_another_lose_nothing() -> Result<()> {
    for seed in 0..6 {
        let (mut rng, budget) =
            (SmallRng::seed_from_u64(seed), Budget::new(256 << (10 + seed % 3)));
        let options = Options::default().budget(&budget).seed(seed).compress(seed % 2 == 1);
        let create = |_| {
            Ok((PriorityQueue::with_backend(MemoryBackend::new(), options.clone())?, Model::new()))
        };
        let mut queues = (0..7).map(create).collect::<Result<Vec<_>>>()?;
        let mut tree =
            Tree::open(MemoryBackend::new(), rbt_core::Options::default().budget(&budget))?;
        let (mut pushes, mut inserts) = (0, 0u32);
        for _ in 0..120 {
            let (queue, model) = &mut queues[rng.random_range(0..7)];
            let (keys, pops_in_ten) = (1 << rng.random_range(1..30), rng.random_range(0..8));
            for _ in 0..1 << rng.random_range(0..15) {
                if rng.random_ratio(pops_in_ten, 10) {
                    pop_both(queue, model)?;
                    continue;
                }
                let (key, value) = (rng.random_range(0..keys), text(&mut rng, pushes));
                queue.push_ref(&key, &value)?;
                model.insert((key, pushes), value);
                pushes += 1;
            }
            for _ in 0..rng.random_range(0..1000) {
                tree.insert(&inserts, &[7u8; 30]).map(|()| inserts += 1)?;
            }
        }
        for (queue, _) in &mut queues {
            queue.verify()?;
        }
        while queues.iter().any(|(queue, _)| !queue.is_empty()) {
            queues.iter_mut().try_for_each(|(queue, model)| pop_both(queue, model))?;
        }
        assert!(queues.iter().all(|(_, model)| model.is_empty()));
        assert_eq!(Tree::<u32, [u8; 30]>::len(&mut tree)?, u64::from(inserts));
    }
    Ok(())
}

#[test]
fn sorters_that_combine_can_be_interrupted_at_any_item() -> Result<()> {
    for keys in [10, 3000, 100_000] {
        let (mut rng, budget) = (SmallRng::seed_from_u64(keys), Budget::new(256 << 10));
        let create = || {
            Sorter::<u64, u64>::with_backend(
                MemoryBackend::new(),
                Options::default().budget(&budget),
            )
        };
        let (mut sorter, mut model) = (create()?.combine(|a, b| a + b)?, BTreeMap::new());
        for _ in 0..200_000 {
            // Some keys are common enough to fill leaves.
            let key = rng.random_range(0..keys) / if rng.random() { 1 } else { keys / 4 } * 7;
            sorter.push(key, 1)?;
            *model.entry(key).or_insert(0) += 1;
        }
        let (mut sorted, every) = (sorter.finish(), model.len() / 40 + 1);
        for (at, expected) in model.into_iter().enumerate() {
            assert_eq!(sorted.try_next()?, Some(expected));
            if at % every == 0 {
                create()?.push_all((0..30_000).map(|key| (key, 0)))?;
            }
        }
        assert_eq!(sorted.try_next()?, None);
    }
    Ok(())
}

#[test]
fn the_memory_goes_to_whichever_is_busy() -> Result<()> {
    let options = Options::default().budget(&Budget::new(8 << 20));
    let create = |_| PriorityQueue::<u64, u64>::with_backend(MemoryBackend::new(), options.clone());
    let mut queues = (0..16).map(create).collect::<Result<Vec<_>>>()?;
    let items = |count| (0..count).map(|index: u64| (index.wrapping_mul(0x9E37_79B9_7F4A_7C15), 0));
    queues.iter_mut().try_for_each(|queue| queue.push_all(items(50_000)))?;
    // After a while on its own, one holds twice its sixteenth without I/O.
    queues[0].push_all(items(1_000_000))?;
    queues[0].clear()?;
    let written = queues[0].stats().bytes_written;
    queues[0].push_all(items(65_536))?;
    assert_eq!(queues[0].stats().bytes_written, written);
    assert!(queues[1..].iter().all(|idle| idle.stats().bytes_stored > 700_000));
    Ok(())
}

#[test]
fn a_store_that_fails_while_it_makes_room_for_another_names_the_cause() -> Result<()> {
    let (budget, disk) = (Budget::new(1 << 20), FaultyBackend::new());
    let mut tree =
        Tree::<u64, u64>::open(disk.clone(), rbt_core::Options::default().budget(&budget))?;
    (0..13_000).try_for_each(|key| tree.insert(&key, &key))?;
    disk.set_capacity(Some(10_000));
    let mut sorter =
        Sorter::with_backend(MemoryBackend::new(), Options::default().budget(&budget))?;
    sorter.push_all((0..300_000u64).map(|key| (key, key)))?;
    assert!(matches!(tree.get(&0), Err(Error::DiskFull { .. })));
    assert!(matches!(tree.get(&0), Err(Error::Poisoned)));
    Ok(())
}

#[test]
fn compression_saves_scratch_space_and_costs_none() -> Result<()> {
    let written = |compress, value: fn(&mut SmallRng) -> Vec<u8>| -> Result<u64> {
        let (options, mut rng) =
            (Options::default().memory(1 << 20).seed(1), SmallRng::seed_from_u64(1));
        let mut sorter = Sorter::with_backend(MemoryBackend::new(), options.compress(compress))?;
        let mut items = Vec::from_iter((0..60_000).map(|_| (rng.random::<u32>(), value(&mut rng))));
        sorter.push_all(items.iter().cloned())?;
        let mut sorted = sorter.finish();
        items.sort_by_key(|item| item.0);
        assert!(sorted.by_ref().flatten().eq(items));
        Ok(sorted.stats().bytes_written)
    };
    let words = |_: &mut SmallRng| b"the same few words, again and again; ".repeat(3);
    let noise = |rng: &mut SmallRng| Vec::from_iter((0..100).map(|_| rng.random()));
    assert!(written(true, words)? < written(false, words)? / 4);
    assert_eq!(written(true, noise)?, written(false, noise)?);
    Ok(())
}

#[test]
fn compressed_runs_survive_a_full_disk() -> Result<()> {
    let (disk, mut rng, mut model) =
        (FaultyBackend::new(), SmallRng::seed_from_u64(1), Model::new());
    disk.set_capacity(Some(300_000));
    let options = Options::default().memory(256 << 10).compress(true);
    let mut queue = PriorityQueue::with_backend(disk.clone(), options)?;
    let refusal = (0..).find_map(|number| {
        let (key, value) = (rng.random(), format!("{number:040}"));
        queue.push_ref(&key, &value).map(|()| model.insert((key, number), value)).err()
    });
    assert!(matches!(refusal, Some(Error::DiskFull { .. })) && model.len() > 12_000);
    (0..=model.len()).try_for_each(|_| pop_both(&mut queue, &mut model))
}
