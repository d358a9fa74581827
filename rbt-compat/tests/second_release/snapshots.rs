//! Every method of `Reader`, `Snapshot` and `StoreSnapshot`.

use std::thread;

use rbt_core::{
    Codec, Entries, Error, Key, MemoryBackend, Options, Reader, Result, Snapshot, Store,
    StoreSnapshot, TreeInfo,
};
use rbt_io::Backend;

use crate::{all, new_store, open};

/// Generic code needs no bounds but these.
fn scan<K: Key, V: Codec>(snapshot: &Snapshot<K, V>) -> Entries<'_, K, V> {
    snapshot.into_iter()
}

#[test]
fn a_snapshot_is_one_commit_on_any_thread() -> Result<()> {
    let mut tree = new_store().tree::<String, u64>("words")?;
    let reader: Reader<String, u64> = tree.reader();
    let entries = [("fig", 1), ("figure", 2), ("pear", 3)].map(|(key, at)| (key.to_string(), at));
    entries.iter().try_for_each(|(key, value)| tree.insert(key, value))?;
    assert!(reader.snapshot()?.is_empty()?);
    tree.commit()?;
    let snapshot: Snapshot<String, u64> = reader.clone().snapshot()?;
    tree.clear().and_then(|()| tree.insert("nut", &4)).and_then(|()| tree.commit())?;
    tree.compact_in_place()?;
    drop(tree);

    let read = || -> Result<()> {
        assert_eq!((snapshot.get("fig")?, snapshot.get(&String::from("nut"))?), (Some(1), None));
        assert!(snapshot.contains_key("pear")? && !snapshot.contains_key("fi")?);
        assert_eq!(snapshot.get_many(["pear", "nut", "fig"])?, [Some(3), None, Some(1)]);
        assert_eq!((snapshot.len()?, snapshot.is_empty()?), (3u64, false));
        assert_eq!(all(snapshot.range("figs"..)), entries[1..]);
        assert_eq!(all(snapshot.range::<String>(..).rev())[0], entries[2]);
        assert_eq!(all(snapshot.prefix("fig")), entries[..2]);
        assert_eq!([all(snapshot.iter()), all(scan(&snapshot.clone()))], [&entries[..]; 2]);
        Ok(())
    };
    thread::scope(|scope| [0; 2].map(|_| scope.spawn(read)).map(|it| it.join().unwrap().unwrap()));
    assert_eq!(thread::spawn(move || reader.snapshot()?.get("nut")).join().unwrap()?, Some(4));
    Ok(())
}

#[test]
fn a_snapshot_of_a_store_gives_its_trees_and_a_backup() -> Result<()> {
    let store = new_store();
    let (mut a, mut b) = (store.tree::<u64, u64>("a")?, store.tree::<u64, u64>("b")?);
    a.insert(&1, &1).and_then(|()| store.savepoint("first"))?;
    b.insert(&2, &2).and_then(|()| store.commit())?;
    let snapshot: StoreSnapshot = store.snapshot()?;
    let (listed, commits): (Vec<TreeInfo>, u64) = (snapshot.list(), snapshot.commits());
    assert_eq!(listed, store.list());
    b.insert(&3, &3).and_then(|()| store.commit())?;
    assert_eq!((snapshot.commits(), store.snapshot()?.commits()), (commits, commits + 1));

    let by_way_of_a: StoreSnapshot = snapshot.clone().tree::<u64, u64>("a")?.store();
    assert_eq!(all(&by_way_of_a.tree::<u64, u64>("b")?), [(2, 2)]);
    assert_fails!(snapshot.tree::<String, u64>("a"), Error::WrongType { .. });
    assert_fails!(snapshot.tree::<u64, u64>("c"), Error::NoSuchName { .. });

    let backup = MemoryBackend::new();
    snapshot.backup(backup.clone())?;
    let restored = open(&backup);
    assert_eq!(all(&mut restored.tree::<u64, u64>("b")?), [(2, 2)]);
    restored.rollback_to("first")?;
    assert!(restored.tree::<u64, u64>("b")?.is_empty()?);
    restored.verify().map(drop)
}

#[test]
fn a_file_is_open_until_its_last_snapshot_is_dropped() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let file = || rbt_io::open(folder.path().join("store"), Backend::Auto);
    let store = Store::open(file()?, Options::default())?;
    store.tree::<u64, u64>("a")?.insert(&1, &2).and_then(|()| store.commit())?;
    let snapshot = store.snapshot()?.tree::<u64, u64>("a")?;
    drop(store);
    assert!(file().is_err());
    assert_eq!(snapshot.get(&1)?, Some(2));
    drop(snapshot);
    file().map(drop)
}
