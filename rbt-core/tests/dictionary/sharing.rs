//! Trees that share a store, and stores that share a budget.

use rbt_core::{Budget, Error, MemoryBackend, Options, Store, Tree};
use rbt_io::FaultyBackend;

use crate::{
    costs::{Blobs, MIB},
    setup::{noise, scatter},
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
    assert!(matches!(full.commit(), Err(Error::Poisoned)));
}
