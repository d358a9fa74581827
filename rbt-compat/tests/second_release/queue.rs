//! What `PriorityQueue` and `Sorter` gained.

use std::collections::BTreeMap;

use rbt_core::MemoryBackend;
use rbt_pq::{Options, PriorityQueue, Result, Sorter};

use crate::{all, open, scatter};

fn items() -> impl DoubleEndedIterator<Item = (u64, u64)> {
    (0..100_000).map(|at| (scatter(at) % 30_000, at))
}

fn small() -> Options {
    Options::default().memory(256 << 10).compress(true)
}

#[test]
fn a_queue_in_a_store_is_part_of_its_commits() -> Result<()> {
    let disk = MemoryBackend::new();
    let store = open(&disk);
    let mut queue = PriorityQueue::<String, u64>::open(&store, "jobs")?;
    queue.push_all([("b".into(), 1), ("a\0".into(), 2), ("b".into(), 0)])?;
    store.savepoint("three")?;
    queue.clear().and_then(|()| store.rollback())?;
    assert_eq!((queue.len(), queue.pop_min()?), (3, Some(("a\0".into(), 2))));
    queue.push_ref("c", &3).and_then(|()| store.commit())?;
    queue.push("lost".into(), 4)?;
    drop((queue, store));

    let store = open(&disk);
    let mut queue = PriorityQueue::<String, u64>::open(&store, "jobs")?;
    queue.push_ref("b", &5).and_then(|()| queue.verify())?;
    assert!(all(queue.pop_below("c")).into_iter().map(|item| item.1).eq([1, 0, 5]));
    assert_eq!((queue.peek()?, queue.len()), (Some(("c".into(), 3)), 1));
    store.rollback_to("three")?;
    assert_eq!((queue.len(), queue.is_empty(), &*queue.stats().backend), (3, false, "memory"));
    Ok(())
}

#[test]
fn a_sorter_keeps_the_first_of_each_key() -> Result<()> {
    let mut sorter: Sorter<u64, u64> = Sorter::new(small())?.distinct();
    sorter.push_all(items())?;
    let mut model = BTreeMap::new();
    model.extend(items().rev());
    assert!(all(sorter.finish()) == Vec::from_iter(model));
    Ok(())
}

#[test]
fn a_sorter_combines_values_of_a_fixed_width() -> Result<()> {
    let mut sorter: Sorter<u64, u64> = Sorter::new(small())?.combine(|_older, newer| newer)?;
    sorter.push_all(items())?;
    let (mut sorted, mut item, mut model) = (sorter.finish(), (0, 0), BTreeMap::new());
    model.extend(items());
    while sorted.next_into(&mut item)? {
        assert_eq!(Some(item), model.pop_first());
    }
    assert!(model.is_empty());
    Ok(())
}

#[test]
fn a_scratch_folder_is_needed_only_beyond_the_budget() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let mut queue = PriorityQueue::new(small().scratch_dir(folder.path().join("absent")))?;
    queue.push(1, 2)?;
    assert_eq!(queue.pop_min()?, Some((1, 2)));
    assert!(queue.push_all(items()).is_err());
    Ok(())
}
