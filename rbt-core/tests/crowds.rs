//! Among many trees or savepoints, a call costs what has changed. Allocations stand for its work.
#![allow(clippy::unwrap_used)]

use rbt_core::{MemoryBackend, Options, Store, Tree};

fn store_of(count: u64) -> (Store, Vec<Tree<u64, u64>>) {
    let store = Store::open(MemoryBackend::new(), Options::default().threads(1).seed(1)).unwrap();
    let mut trees: Vec<_> = (0..count).map(|at| store.tree(&at.to_string()).unwrap()).collect();
    trees.iter_mut().for_each(|tree| tree.insert(&0, &0).unwrap());
    store.commit().unwrap();
    (store, trees)
}

fn allocations(work: impl FnOnce()) -> u64 {
    allocation_counter::measure(work).count_total
}

#[test]
fn commits_and_rollbacks_leave_the_other_trees_alone() {
    for ending in [Store::commit, Store::rollback] {
        let [few, many] = [10, 2000].map(|count| {
            let (store, mut trees) = store_of(count);
            let mut change = |key| trees[7].insert(&key, &1).and_then(|()| ending(&store)).unwrap();
            (1..600).for_each(&mut change);
            allocations(|| (600..1600).for_each(change))
        });
        assert!(many <= few * 3 / 2, "{few} {many}");
    }
}

#[test]
fn a_savepoint_leaves_the_others_alone() {
    let (store, mut trees) = store_of(1);
    let mut save = |key: u64| {
        trees[0].insert(&(key % 10), &key).and_then(|()| store.savepoint(&key.to_string())).unwrap()
    };
    let costs: Vec<_> =
        (0..10).map(|at| allocations(|| (100 * at..100 * at + 100).for_each(&mut save))).collect();
    assert!(costs[9] <= costs[1] * 3 / 2, "{costs:?}");
    store.verify().unwrap();
    store.rollback_to("503").unwrap();
    assert_eq!(trees[0].get_many(&[3, 4]).unwrap(), [Some(503), Some(494)]);
}

#[test]
fn a_commit_never_takes_a_later_write_without_an_earlier_one() {
    let (store, mut trees) = store_of(40);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for step in 1..40_000 {
                trees[step as usize % 40].insert(&0, &step).unwrap();
            }
        });
        while !writer.is_finished() {
            store.commit().unwrap();
            let commit = store.snapshot().unwrap();
            let last = |at: u64| commit.tree::<u64, u64>(&at.to_string()).unwrap().get(&0).unwrap();
            let steps: Vec<u64> = (0..40).flat_map(last).collect();
            assert!(steps.iter().max().unwrap() - steps.iter().min().unwrap() < 40, "{steps:?}");
        }
    });
    store.verify().unwrap();
}
