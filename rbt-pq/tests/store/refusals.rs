//! A wrong name, kind, type or operator is refused by name, and nothing is changed.

use rbt_core::{
    Error, MemoryBackend, Options, Store,
    merge::{Max, Sum},
};
use rbt_pq::PriorityQueue;

#[test]
fn what_is_refused_is_named_and_changes_nothing() {
    let backend = MemoryBackend::new();
    let store = Store::open(backend.clone(), Options::default()).unwrap();
    store.merging_tree::<u64, u64>("counts", Sum).unwrap().merge(&1, &2).unwrap();
    PriorityQueue::<u64, u64>::open(&store, "jobs").unwrap().push(3, 4).unwrap();
    let _held = store.tree::<u64, u64>("held").unwrap();
    store.savepoint("monday").unwrap();
    let (bytes, snapshot) = (backend.to_vec(), store.snapshot().unwrap());

    let queue = |name| PriorityQueue::<u64, u64>::open(&store, name).err();
    let refusals: [(Option<Error>, &[&str]); 13] = [
        (store.tree::<u64, u64>("jobs").err(), &["jobs", "queue"]),
        (store.tree::<u64, Vec<u8>>("counts").err(), &["counts", "u64", "bytes"]),
        (store.tree::<u64, u64>("held").err(), &["held"]),
        (store.merging_tree::<u64, u64>("counts", Max).err(), &["counts", "rbt.sum", "rbt.max"]),
        (queue("counts"), &["counts", "tree"]),
        (PriorityQueue::<Vec<u8>, Vec<u8>>::open(&store, "jobs").err(), &["jobs", "u64", "bytes"]),
        (store.remove("held").err(), &["held"]),
        (store.remove("count").err(), &["`count`", "counts"]),
        (store.rollback_to("sunday").err(), &["sunday", "monday"]),
        (store.remove_savepoint("sunday").err(), &["sunday", "monday"]),
        (snapshot.tree::<u64, u64>("count").err(), &["`count`", "counts"]),
        (snapshot.tree::<u64, u64>("jobs").err(), &["jobs", "queue"]),
        (snapshot.tree::<Vec<u8>, u64>("counts").err(), &["counts", "bytes"]),
    ];
    for (error, words) in refusals {
        let message = std::io::Error::from(error.unwrap()).to_string();
        assert!(words.iter().all(|word| message.contains(word)), "{message}");
    }
    store.commit().unwrap();
    assert!(backend.to_vec() == bytes);
}

#[test]
fn a_rollback_that_would_change_the_types_of_an_open_tree_is_refused() {
    let store = Store::open(MemoryBackend::new(), Options::default()).unwrap();
    store.tree::<u64, u64>("a").unwrap().insert(&1, &2).unwrap();
    store.savepoint("numbers").unwrap();
    store.remove("a").unwrap();
    let mut queue = PriorityQueue::<u64, u64>::open(&store, "a").unwrap();
    queue.push(3, 4).unwrap();
    for result in [store.rollback(), store.rollback_to("numbers")] {
        assert!(matches!(result, Err(Error::InUse { name, .. }) if name == "a"));
    }
    assert_eq!(queue.peek().unwrap(), Some((3, 4)));
    drop(queue);
    store.rollback().unwrap();
    assert_eq!(store.tree::<u64, u64>("a").unwrap().get(&1).unwrap(), Some(2));
}
