//! Readers beside a writer, under the schedules that shuttle draws. The store's real code runs, and
//! may be switched away from at each lock: that of a commit, of the free space, of the cache and of
//! the backend.

use shuttle::thread;

use crate::{MemoryBackend, Options, Result, Store, StoreSnapshot, base::sync::explored};

const KEYS: u64 = 40;
const COMMITS: u64 = 6;

fn open(disk: &MemoryBackend) -> Result<Store> {
    let options = Options::default().memory(256 << 10).threads(1).seed(1);
    Store::open(disk.clone(), options.block_size(64).node_size(512).fan_out(4))
}

/// Each commit gives every key of two trees its own number, and so frees all the blocks of the last.
/// Every other one is small enough for the log.
fn write(store: &Store, commits: std::ops::Range<u64>) -> Result<()> {
    let mut trees = [store.tree::<u64, u64>("a")?, store.tree("b")?];
    for commit in commits {
        for tree in &mut trees {
            let keys = if commit % 2 == 0 { KEYS } else { 1 };
            (0..keys).try_for_each(|key| tree.insert(&key, &commit))?;
            if commit % 4 == 0 {
                tree.settle()?;
            }
        }
        store.commit()?;
        if commit == 2 {
            (0..KEYS).try_for_each(|key| trees[0].delete(&key))?;
            trees[0].flush().and_then(|()| store.rollback())?;
        }
    }
    Ok(())
}

/// The commit that a snapshot is of, which all that it holds must agree on.
fn commit_of(snapshot: &StoreSnapshot) -> Result<u64> {
    let commit = snapshot.tree::<u64, u64>("a")?.get(&0)?.unwrap();
    let expected = |key| (key, if key == 0 { commit } else { commit / 2 * 2 });
    for name in ["b", "a"] {
        let entries = snapshot.tree::<u64, u64>(name)?.iter().collect::<Result<Vec<_>>>()?;
        assert_eq!(entries, Vec::from_iter((0..KEYS).map(expected)));
    }
    Ok(commit)
}

fn read(store: &Store, backs_up: bool) -> Result<()> {
    let first = store.snapshot()?;
    let commit = commit_of(&first)?;
    assert!(commit_of(&store.snapshot()?)? >= commit);
    if backs_up {
        let copy = MemoryBackend::new();
        first.backup(copy.clone())?;
        assert_eq!(commit_of(&open(&copy)?.snapshot()?)?, commit);
    }
    assert_eq!(commit_of(&first)?, commit);
    Ok(())
}

fn readers_beside_a_writer() {
    let store = open(&MemoryBackend::new()).unwrap();
    write(&store, 0..1).unwrap();
    let readers = [false, true].map(|backs_up| {
        let store = store.clone();
        thread::spawn(move || read(&store, backs_up).unwrap())
    });
    write(&store, 1..COMMITS).unwrap();
    readers.into_iter().for_each(|reader| reader.join().unwrap());

    write(&store, COMMITS..COMMITS + 1).unwrap();
    store.compact_in_place().unwrap();
    store.verify().unwrap();
    let core = store.core().unwrap();
    let space = core.disk.space();
    assert_eq!(space.taken_count(), space.live_count() + space.lent_count(), "a pin has leaked");
}

/// `RBT_SCHEDULES` sets the length of the run.
#[test]
fn no_schedule_shows_half_a_commit_or_reuses_a_block_that_is_read() {
    let count = std::env::var("RBT_SCHEDULES").map_or(150, |count| count.parse().unwrap());
    let config = || {
        let mut config = shuttle::Config::new();
        config.stack_size = 1 << 20;
        config
    };
    explored::IS_ON.set(true);
    let random = shuttle::scheduler::RandomScheduler::new_from_seed(1, count);
    shuttle::Runner::new(random, config()).run(readers_beside_a_writer);
    // This one lets a thread sleep through many commits.
    let by_priority = shuttle::scheduler::PctScheduler::new_from_seed(1, 4, count);
    shuttle::Runner::new(by_priority, config()).run(readers_beside_a_writer);
    explored::IS_ON.set(false);
}
