//! Every method of `Store`, and the options that came with it.

use std::thread;

use rbt_core::{
    Budget, Error, Kind, MemoryBackend, NodeInfo, Options, Result, Stats, Store, StoreInfo, Tree,
    TreeInfo, Verified, merge::Sum,
};
use rbt_pq::{PriorityQueue, Sorter};

use crate::{all, new_store, open, scatter};

fn numbers(store: &Store, name: &str) -> Tree<u64, u64> {
    store.tree::<u64, u64>(name).unwrap()
}

fn names(store: &Store) -> Vec<String> {
    store.list().into_iter().map(|tree| tree.name).collect()
}

#[test]
fn one_commit_covers_all_trees() -> Result<()> {
    let disk = MemoryBackend::new();
    let store = open(&disk);
    thread::scope(|scope| {
        for name in ["b", "", "a"] {
            let store: Store = store.clone();
            scope.spawn(move || numbers(&store, name).insert(&1, &(name.len() as u64)).unwrap());
        }
    });
    store.commit()?;
    let (mut a, mut b) = (numbers(&store, "a"), numbers(&store, "b"));
    a.insert(&2, &2).and_then(|()| b.insert(&2, &2))?;
    store.rollback()?;
    assert_eq!([a.get(&2)?, b.get(&2)?], [None; 2]);
    a.insert(&3, &3).and_then(|()| b.commit())?;
    a.insert(&4, &4).and_then(|()| b.rollback())?;
    b.insert(&5, &5)?;
    drop((a, b, store));

    let store = open(&disk);
    assert_eq!(names(&store), ["", "a", "b"]);
    assert_eq!(all(&mut numbers(&store, "a")), [(1, 1), (3, 3)]);
    assert_eq!(all(&mut numbers(&store, "b")), [(1, 1)]);
    drop(store);
    assert_eq!(Tree::<u64, u64>::open(disk, Options::default())?.get(&1)?, Some(0));
    Ok(())
}

#[test]
fn a_store_lists_and_removes_what_it_holds() -> Result<()> {
    let store = new_store();
    store.merging_tree::<u64, u64>("counts", Sum)?.merge(&1, &1)?;
    PriorityQueue::<String, u64>::open(&store, "jobs")?.push_ref("a", &1)?;
    store.commit()?;
    let described = store.list().into_iter().map(|info| {
        let TreeInfo { name, kind, key_type, value_type, merge, .. } = info;
        (name, kind, key_type + " " + &value_type, merge)
    });
    assert!(described.eq([
        ("counts".into(), Kind::Tree, "u64 u64".into(), Some("rbt.sum".to_string())),
        ("jobs".into(), Kind::Queue, "string u64".into(), None),
    ]));
    for name in ["counts", "jobs"] {
        let nodes: Vec<NodeInfo> = store.nodes(name)?;
        assert_eq!(nodes[0].depth, 0);
    }
    let Verified { damaged_header_copy, .. } = store.verify()?;
    let stats: Stats = store.stats();
    assert!(damaged_header_copy.is_none() && stats.backend == "memory" && stats.syncs > 0);

    store.remove("counts").and_then(|()| store.rollback())?;
    store.remove("jobs").and_then(|()| store.commit())?;
    assert_eq!(names(&store), ["counts"]);
    assert!(numbers(&store, "jobs").is_empty()?);
    Ok(())
}

#[test]
fn savepoints_last() -> Result<()> {
    let disk = MemoryBackend::new();
    let store = open(&disk);
    for (value, name) in [(1, "one"), (2, "two"), (3, "gone"), (4, "two")] {
        numbers(&store, "a").insert(&0, &value)?;
        store.savepoint(name)?;
    }
    store.remove_savepoint("gone").and_then(|()| store.commit())?;
    drop(store);

    let store = open(&disk);
    let mut tree = numbers(&store, "a");
    for (name, value) in [("one", 1), ("two", 4), ("one", 1)] {
        store.rollback_to(name)?;
        assert_eq!(tree.get(&0)?, Some(value));
    }
    let savepoints: Vec<String> = store.savepoints();
    assert_eq!(savepoints, ["one", "two"]);
    drop((tree, store));
    assert_eq!(numbers(&open(&disk), "a").get(&0)?, Some(1), "going back commits");
    Ok(())
}

#[test]
fn compacting_keeps_every_tree() -> Result<()> {
    let (disk, mut copy) = (MemoryBackend::new(), MemoryBackend::new());
    let store = open(&disk);
    let (mut a, mut b) = (numbers(&store, "a"), numbers(&store, "b"));
    (0..50_000).try_for_each(|at| a.insert(&scatter(at), &at))?;
    store.savepoint("full")?;
    let before = disk.to_vec().len();
    a.clear().and_then(|()| a.insert(&1, &1)).and_then(|()| b.insert(&2, &2))?;

    store.compact(copy.clone(), Options::default().seed(9).compress(true))?;
    let StoreInfo { seed, is_compressed, key_type, .. } = StoreInfo::read(&mut copy)?.unwrap();
    assert_eq!((seed, is_compressed, &*key_type), (9, true, ""));
    let copy = open(&copy);
    assert_eq!(["a", "b"].map(|name| all(&mut numbers(&copy, name))), [[(1, 1)], [(2, 2)]]);
    assert!(copy.savepoints().is_empty());

    store.remove_savepoint("full").and_then(|()| store.compact_in_place())?;
    assert!(disk.to_vec().len() < before);
    b.insert(&3, &3).and_then(|()| a.compact_in_place())?;
    drop((a, b, store));
    assert_eq!(all(&mut numbers(&open(&disk), "b")), [(2, 2), (3, 3)]);
    Ok(())
}

#[test]
fn a_store_remembers_to_compress() -> Result<()> {
    let mut disk = MemoryBackend::new();
    let store = Store::open(disk.clone(), Options::default().compress(true))?;
    numbers(&store, "a").insert(&1, &1).and_then(|()| store.commit())?;
    drop(store);
    let store = open(&disk);
    numbers(&store, "a").insert(&2, &2).and_then(|()| store.commit())?;
    assert!(StoreInfo::read(&mut disk)?.unwrap().is_compressed);
    let mut copy = MemoryBackend::new();
    store.compact(copy.clone(), Options::default().compress(false))?;
    assert!(!StoreInfo::read(&mut copy)?.unwrap().is_compressed);
    Ok(())
}

#[test]
fn a_tree_takes_another_type_when_told_to() -> Result<()> {
    let store = new_store();
    store.tree::<String, Vec<u8>>("notes")?.insert("a", "text")?;
    store.retype::<String, String>("notes")?;
    assert_fails!(store.tree::<String, Vec<u8>>("notes"), Error::WrongType { .. });
    assert!(store.retype::<u64, u64>("notes").is_err());
    assert_eq!(store.tree::<String, String>("notes")?.get("a")?.unwrap(), "text");
    Ok(())
}

#[test]
fn structures_share_a_budget() -> Result<()> {
    let budget: Budget = Budget::new(1usize << 20);
    let scratch = rbt_pq::Options::default().budget(&budget.clone());
    let store = Store::open(MemoryBackend::new(), Options::default().budget(&budget))?;
    let mut tree = numbers(&store, "");
    let mut queue = PriorityQueue::<u64, u64>::new(scratch.clone())?;
    let mut sorter = Sorter::<u64, u64>::new(scratch)?;
    drop(budget);
    for (key, value) in (0..100_000).map(|at| (scatter(at), at)) {
        tree.insert(&key, &value).and(queue.push(key, value)).and(sorter.push(key, value))?;
    }
    let entries = all(&mut tree);
    assert!(entries.len() == 100_000 && all(sorter.finish()) == entries);
    assert!(all(queue.pop_below(&u64::MAX)) == entries);
    Ok(())
}
