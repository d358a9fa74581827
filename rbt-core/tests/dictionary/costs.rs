//! Ordinary workloads that a buffer tree is prone to pay too much for. All limits are counts.

use rbt_core::{MemoryBackend, Options, Tree};
use rbt_io::OpenOptions;

use crate::setup::{moved, noise, scatter};

pub const MIB: usize = 1 << 20;
pub type Blobs = Tree<u64, Vec<u8>>;

pub fn open(disk: &MemoryBackend, memory: usize) -> Blobs {
    Tree::open(disk.clone(), Options::default().memory(memory).threads(1).seed(1)).unwrap()
}

pub fn load(mut tree: Blobs, count: u64, len: usize, key: fn(u64) -> u64) -> Blobs {
    (0..count).for_each(|index| tree.insert(&key(index), &noise(index, len)).unwrap());
    tree.commit().unwrap();
    tree
}

/// The bytes that `work` moves.
pub fn cost(tree: &mut Blobs, work: impl FnOnce(&mut Blobs)) -> u64 {
    let before = moved(tree);
    work(tree);
    moved(tree) - before
}

fn reads_a_get(tree: &mut Blobs, entries: u64, steps: std::ops::Range<u64>) -> f64 {
    let (before, count) = (tree.stats().reads, steps.end - steps.start);
    steps.for_each(|step| assert!(tree.contains_key(&scatter(scatter(step) % entries)).unwrap()));
    (tree.stats().reads - before) as f64 / count as f64
}

#[test]
fn gets_far_beyond_the_budget_start_cheap_and_come_to_a_block_or_two() {
    let (folder, entries) = (tempfile::tempdir().unwrap(), 2_000_000);
    let open = |is_read_only| {
        let file = OpenOptions::default().read_only(is_read_only).open(folder.path().join("store"));
        Tree::open(file.unwrap(), Options::default().memory(2 * MIB).threads(1).seed(1)).unwrap()
    };
    drop(load(open(false), entries, 16, scatter));
    let fresh = reads_a_get(&mut open(true), entries, 0..5000);
    let mut tree = open(false);
    reads_a_get(&mut tree, entries, 0..25_000);
    let adapted = reads_a_get(&mut tree, entries, 25_000..30_000);
    tree.settle().and_then(|()| tree.commit()).unwrap();
    drop(tree);
    let settled = reads_a_get(&mut open(true), entries, 0..20_000);
    assert!(fresh <= 6.0 && adapted <= 2.5 && settled <= 1.3, "{fresh} {adapted} {settled}");
}

#[test]
fn a_load_with_few_reads_does_not_pay_for_them() {
    let written = |gets: u64| {
        let mut tree = open(&MemoryBackend::new(), 2 * MIB);
        for index in 0..400_000 {
            tree.insert(&scatter(index), &noise(index, 40)).unwrap();
            if index % (400_000 / gets) == 0 {
                assert!(tree.contains_key(&scatter(index / 2)).unwrap());
            }
        }
        tree.stats().bytes_written as f64
    };
    assert!(written(200) < 1.05 * written(1));
}

#[test]
fn short_scans_come_to_about_a_block() {
    let mut tree = load(open(&MemoryBackend::new(), 2 * MIB), 150_000, 104, scatter);
    let scans = |tree: &mut Blobs, steps: std::ops::Range<u64>| {
        for step in steps {
            let backwards = step % 2 == 0;
            let rows = if backwards {
                tree.range(..scatter(!step)).rev().take(10).count()
            } else {
                tree.range(scatter(!step)..).take(10).count()
            };
            assert!(rows <= 10);
            if step % 20 == 0 {
                tree.insert(&scatter(!step), &noise(step, 104)).unwrap();
            }
        }
    };
    scans(&mut tree, 0..10_000);
    assert!(cost(&mut tree, |tree| scans(tree, 10_000..15_000)) / 5000 <= 12_000);
}

#[test]
fn taking_from_either_end_or_from_a_lane_does_not_wade_through_what_is_gone() {
    let takers: [fn(&mut Blobs) -> u64; 4] = [
        |tree| tree.last().unwrap().unwrap().0,
        |tree| tree.iter().next().unwrap().unwrap().0,
        |tree| tree.range(50_000..).next().unwrap().unwrap().0,
        |tree| tree.range(..50_000).next_back().unwrap().unwrap().0,
    ];
    for (number, take) in takers.into_iter().enumerate() {
        let mut tree = load(open(&MemoryBackend::new(), MIB), 100_000, 200, |index| index);
        let taking = |tree: &mut Blobs| {
            (0..8000).for_each(|_| {
                let key = take(tree);
                tree.delete(&key).unwrap()
            })
        };
        let bytes = cost(&mut tree, taking);
        assert!(bytes <= 6 * 8000 * 208, "taker {number}: {bytes}");
    }
}

#[test]
fn popping_across_reopens_costs_what_is_popped() {
    for end in [Blobs::pop_min, Blobs::pop_max] {
        let disk = MemoryBackend::new();
        drop(load(open(&disk, 16 * MIB), 15_000, 1000, |index| index));
        let round = |_| {
            cost(&mut open(&disk, 16 * MIB), |tree| {
                (0..250).for_each(|_| assert!(end(tree).unwrap().is_some()));
                tree.commit().unwrap();
            })
        };
        let bytes: u64 = (0..50).map(round).sum();
        assert!(bytes <= 6 * 50 * 250_000, "{bytes}");
    }
}

#[test]
fn deleting_absent_keys_rewrites_nothing_for_their_sake() {
    let mut tree = load(open(&MemoryBackend::new(), MIB), 3000, 4000, scatter);
    (3000..250_000).for_each(|index| tree.delete(&scatter(index)).unwrap());
    tree.commit().unwrap();
    assert!(
        tree.stats().block_transfers() as f64
            <= 4.0 * tree.stats().sorting_bound(3000 * 4008 + 247_000 * 16)
    );
}

#[test]
fn the_sample_is_stocked_again_when_it_is_what_gets_deleted() {
    let mut tree = load(open(&MemoryBackend::new(), 4 * MIB), 250_000, 104, scatter);
    let bytes = cost(&mut tree, |tree| {
        for _ in 0..9 {
            let sample: Vec<u64> = tree.sample(1000).map(|entry| entry.unwrap().0).collect();
            assert_eq!(sample.len(), 1000);
            sample.iter().for_each(|key| tree.delete(key).unwrap());
            tree.commit().unwrap();
        }
    });
    assert!(bytes <= 4 * 250_000 * 112, "{bytes}");
    assert_eq!(tree.len().unwrap(), 241_000);
    tree.verify().unwrap();
}

#[test]
fn a_few_searches_after_many_are_answered_by_lookups() {
    let mut tree = open(&MemoryBackend::new(), 4 * MIB);
    for index in 0..300_000 {
        tree.search(&scatter(index / 4)).unwrap();
        tree.insert(&scatter(index), &noise(index, 8)).unwrap();
    }
    tree.flush().unwrap();
    assert_eq!(tree.answers().count(), 300_000);
    let bytes = cost(&mut tree, |tree| {
        (0..10).for_each(|index| _ = tree.search(&scatter(index)).unwrap());
        tree.flush().unwrap();
    });
    assert!(
        bytes <= 200_000 && tree.answers().all(|answer| answer.unwrap().value.is_some()),
        "{bytes}"
    );
}

#[test]
fn a_small_commit_takes_one_sync() {
    let mut tree = load(open(&MemoryBackend::new(), 8 * MIB), 100_000, 104, scatter);
    let before = tree.stats().syncs;
    (0..1000).for_each(|index| {
        tree.insert(&scatter(index), &noise(index, 104)).and_then(|()| tree.commit()).unwrap()
    });
    assert!((1000..1050).contains(&(tree.stats().syncs - before)));
}

#[test]
fn large_values_are_written_once() {
    let mut tree = load(open(&MemoryBackend::new(), 4 * MIB), 500, 50_000, scatter);
    for step in 1..=1000 {
        tree.insert(&scatter(scatter(step) % 500), &noise(step, 50_000)).unwrap();
        if step % 50 == 0 {
            tree.commit().unwrap();
        }
    }
    assert!(
        tree.stats().bytes_written <= 1500 * 50_000 * 6 / 5
            && tree.stats().bytes_stored <= 2 * 500 * 50_000,
        "{:?}",
        tree.stats()
    );
}

#[test]
fn a_rollback_reads_no_records() {
    let mut tree = load(open(&MemoryBackend::new(), 8 * MIB), 200_000, 104, scatter);
    assert_eq!(cost(&mut tree, |tree| tree.rollback().unwrap()), 0);
    tree.flush().and_then(|()| tree.commit()).unwrap();
    tree.insert(&1, &vec![]).unwrap();
    assert_eq!(cost(&mut tree, |tree| tree.rollback().unwrap()), 0);
    assert_eq!(tree.get(&1).unwrap(), None);
}

#[test]
fn a_store_that_is_reopened_under_a_small_budget_is_not_rewritten_for_a_few_inserts() {
    let disk = MemoryBackend::new();
    let mut tree = load(open(&disk, 32 * MIB), 400_000, 104, scatter);
    tree.flush().and_then(|()| tree.commit()).unwrap();
    drop(tree);
    for inserts in [10, 5000] {
        let bytes = cost(&mut open(&disk, MIB), |tree| {
            (0..inserts).for_each(|index| tree.insert(&index, &noise(index, 104)).unwrap());
            tree.commit().unwrap();
        });
        // More than the root of this budget takes may empty the old root, but no leaf.
        assert!(bytes <= if inserts == 10 { 100_000 } else { 25_000_000 }, "{inserts}: {bytes}");
    }
}

#[test]
fn part_of_a_large_root_in_memory_does_not_have_all_of_it_emptied() {
    let disk = MemoryBackend::new();
    let mut tree = open(&disk, 64 * MIB);
    (0..100_000).for_each(|index| tree.insert(&scatter(index), &noise(index, 104)).unwrap());
    tree.commit().unwrap();
    drop(tree);
    for memory in [2 * MIB, 4 * MIB, 8 * MIB] {
        let mut tree = open(&MemoryBackend::from(disk.to_vec()), memory);
        (0..10).for_each(|key| tree.insert(&key, &vec![]).and_then(|()| tree.commit()).unwrap());
        assert!(tree.stats().bytes_written < 200_000, "{memory}: {:?}", tree.stats());
    }
}
