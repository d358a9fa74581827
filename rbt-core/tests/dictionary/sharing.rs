//! Trees that share a store, and stores that share a budget.

use rbt_core::{Budget, Error, IoBackend, MemoryBackend, Options, Store, Tree};
use rbt_io::FaultyBackend;

use crate::{
    costs::{Blobs, MIB},
    setup::{noise, scatter},
    space::limit,
};

fn options() -> Options {
    Options::default().memory(MIB).threads(1).seed(1)
}

fn fill(tree: &mut Blobs, count: u64) {
    (0..count).for_each(|index| tree.insert(&scatter(index), &noise(index, 100)).unwrap());
}

#[test]
fn a_handle_gets_no_answers_of_the_one_before() {
    for searches in [1, 50_000] {
        let store = Store::open(MemoryBackend::new(), options()).unwrap();
        let mut tree: Blobs = store.tree("a").unwrap();
        fill(&mut tree, 20_000);
        tree.insert(&1, &vec![1]).unwrap();
        (0..searches).for_each(|index| _ = tree.search(&scatter(index)).unwrap());
        drop(tree);
        let mut tree: Blobs = store.tree("a").unwrap();
        let ticket = tree.search(&1).unwrap();
        tree.flush().unwrap();
        let answers = tree.answers().map(Result::unwrap).map(|found| (found.ticket, found.value));
        assert_eq!(Vec::from_iter(answers), [(ticket, Some(vec![1]))]);
    }
}

#[test]
fn a_full_disk_fails_no_other_store_of_the_budget() {
    let (disk, options) = (FaultyBackend::new(), options().budget(&Budget::new(MIB)));
    let full = Store::open(disk.clone(), options.clone()).unwrap();
    ["a", "b", "c"].iter().for_each(|name| fill(&mut full.tree(name).unwrap(), 1500));
    disk.set_capacity(Some(0));
    fill(&mut Tree::open(MemoryBackend::new(), options).unwrap(), 20_000);
    assert!(matches!(full.commit(), Err(Error::DiskFull { .. })));
    assert!(matches!(full.commit(), Err(Error::Poisoned)));
}

#[test]
fn a_tree_that_nobody_calls_does_not_keep_the_file_long() {
    for is_reopened in [false, true] {
        let mut disk = MemoryBackend::new();
        let mut store = Store::open(disk.clone(), options()).unwrap();
        fill(&mut store.tree("first").unwrap(), 200_000);
        fill(&mut store.tree("idle").unwrap(), 10_000);
        store.commit().unwrap();
        if is_reopened {
            drop(store);
            store = Store::open(disk.clone(), options()).unwrap();
        }
        store.remove("first").unwrap();
        let mut busy: Blobs = store.tree("busy").unwrap();
        let mut syncs_for_commits = || {
            let before = store.stats().syncs;
            (0..100)
                .for_each(|key| busy.insert(&key, &vec![]).and_then(|()| busy.commit()).unwrap());
            store.stats().syncs - before
        };
        syncs_for_commits();
        assert!(syncs_for_commits() < 120);
        assert!(disk.size().unwrap() <= limit(10_000 * 108));
    }
}
