//! Folding n operands takes n log n work, wherever it happens.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use rbt_core::{MemoryBackend, Options, Result, Store, Tree, merge::Merge};

use crate::{
    costs::{Blobs, MIB},
    setup::{moved, scatter},
};

/// Joins lists, and counts the bytes that it is given.
#[derive(Clone, Default)]
struct Join(Arc<AtomicU64>);

impl Merge<Vec<u8>> for Join {
    fn name(&self) -> &str {
        "join"
    }

    fn merge(&self, mut older: Vec<u8>, newer: Vec<u8>) -> Vec<u8> {
        self.0.fetch_add((older.len() + newer.len()) as u64, Relaxed);
        older.extend(newer);
        older
    }
}

const APPENDS: u64 = 40_000;
const OPERAND: usize = 24;

fn options(memory: usize) -> Options {
    Options::default().memory(memory).threads(1).seed(1)
}

/// Appends to `keys` lists, and calls `between` after each. A quadratic fold would go over the
/// data thousands of times.
fn check(name: &str, memory: usize, keys: u64, between: fn(&mut Blobs, u64) -> Result<()>) {
    let (disk, join) = (MemoryBackend::new(), Join::default());
    let open = || Tree::open_merging(disk.clone(), options(memory), join.clone()).unwrap();
    let operand = |step: u64| [step as u8; OPERAND];
    let mut tree: Blobs = open();
    for step in 0..APPENDS {
        tree.merge(&(step % keys), &operand(step)).and_then(|()| between(&mut tree, step)).unwrap();
    }
    tree.commit().unwrap();
    let (bytes, commits) = (moved(&tree), tree.stats().syncs);
    drop(tree);
    let mut tree = open();
    let list = tree.get(&0).unwrap().unwrap();
    assert!(list.into_iter().eq((0..APPENDS).step_by(keys as usize).flat_map(operand)), "{name}");
    // A scan pays for merging the runs that it has to seek in.
    let input = APPENDS * if name.starts_with("scans") { 4 } else { 1 } * OPERAND as u64;
    let (folded, bytes) = (join.0.load(Relaxed) / input, bytes + moved(&tree));
    assert!(folded <= 60, "{name}: the operator saw {folded} times the data");
    assert!(bytes <= 20 * input + 3 * 4096 * commits, "{name}: {bytes} bytes moved");
}

#[test]
fn appends_to_a_few_keys_take_n_log_n_on_every_path() {
    type Between = fn(&mut Blobs, u64) -> Result<()>;
    let paths: [(&str, Between); 7] = [
        ("alone", |_, _| Ok(())),
        ("asking whether it is there", |tree, _| tree.contains_key(&0).map(drop)),
        ("gets of other keys", |tree, step| tree.get(&!step).map(drop)),
        ("scans of other keys", |tree, _| tree.range(100..101).next().transpose().map(drop)),
        ("searches of other keys", |tree, step| tree.search(&!step).map(drop)),
        ("commits", |tree, step| if step % 20 == 0 { tree.commit() } else { Ok(()) }),
        ("counting keys", |tree, step| if step % 500 == 0 { tree.len().map(drop) } else { Ok(()) }),
    ];
    for (name, between) in paths {
        for (memory, keys) in [(8 * MIB, 1), (MIB, 10), (64 * MIB, 10)] {
            check(&format!("{name}, {keys} keys in {memory}"), memory, keys, between);
        }
    }
}

#[test]
fn a_get_after_each_merge_folds_little_again() {
    struct Add(Arc<AtomicU64>);

    impl Merge<u64> for Add {
        fn name(&self) -> &str {
            "add"
        }

        fn merge(&self, older: u64, newer: u64) -> u64 {
            self.0.fetch_add(1, Relaxed);
            older + newer
        }
    }

    let calls = Arc::new(AtomicU64::new(0));
    let mut tree =
        Tree::<u64, u64>::open_merging(MemoryBackend::new(), options(64 * MIB), Add(calls.clone()))
            .unwrap();
    for step in 0..APPENDS {
        tree.merge(&(step % 2), &1).unwrap();
        assert_eq!(tree.get(&(step % 2)).unwrap(), Some(step / 2 + 1));
    }
    assert!(calls.load(Relaxed) <= 20 * APPENDS);
}

#[test]
fn a_log_of_merges_makes_few_runs_in_a_store_that_lacks_the_operator() {
    let disk = MemoryBackend::new();
    let mut tree: Blobs =
        Tree::open_merging(disk.clone(), options(64 * MIB), Join::default()).unwrap();
    for commit in 0..300 {
        for step in 0..20 {
            tree.merge(&(scatter(step) % 3), &[7][..]).unwrap();
            assert_eq!(tree.range(100..).count(), 0);
        }
        tree.commit().unwrap();
        if commit % 25 == 0 {
            let store = Store::open(MemoryBackend::from(disk.to_vec()), options(MIB)).unwrap();
            assert!(store.nodes("").unwrap()[0].pending_runs <= 320);
        }
    }
}
