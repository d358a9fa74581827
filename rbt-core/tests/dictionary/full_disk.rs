//! A store that has filled its disk can be emptied, whatever the batches and the order of the keys.

use std::ops::Range;

use rand::{SeedableRng, rngs::SmallRng, seq::IndexedRandom};
use rbt_core::{Error, IoBackend, Options, Result, Store, Tree};
use rbt_io::FaultyBackend;

use crate::setup::{effort, noise};

type Bytes = Tree<Vec<u8>, Vec<u8>>;

#[derive(Clone, Copy, Debug)]
struct Case {
    seed: u64,
    key_len: usize,
    value_len: usize,
    memory: usize,
    capacity: u64,
    batch: u64,
}

/// A store that has been refused more records. It has those from 0 to `count`.
struct Filled {
    case: Case,
    disk: FaultyBackend,
    count: u64,
}

impl Case {
    /// A store of up to eighty budgets, where a delete may be as long as its record.
    fn drawn(seed: u64) -> Self {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let shapes = [(8, 104), (24, 0), (100, 1), (2000, 8), (17_000, 8), (8, 3000), (8, 30_000)];
        let (key_len, value_len) = shapes[seed as usize % shapes.len()];
        let memory = *[256 << 10, 1 << 20, 1 << 20, 4 << 20, 64 << 20].choose(rng).unwrap();
        let capacity = *[2_000_000, 5_000_000, 9_000_000, 20_000_000].choose(rng).unwrap();
        let most = capacity / (key_len + value_len) as u64;
        let batch = (most / [150, 500, 3000].choose(rng).unwrap()).max(1);
        Self { seed, key_len, value_len, memory, capacity, batch }
    }

    /// Those of the `hard` seeds, and under `stress` many more.
    fn many<const N: usize>(hard: [u64; N]) -> impl Iterator<Item = Self> {
        hard.into_iter().chain(0..effort("RBT_FULL_DISKS", 0)).map(Self::drawn)
    }

    fn options(&self) -> Options {
        let options = Options::default().memory(self.memory).threads(1).seed(self.seed);
        if self.seed % 2 == 1 { options.replay_schedule(self.seed) } else { options }
    }

    fn fill(self) -> Filled {
        let mut filled = Filled { case: self, disk: FaultyBackend::new(), count: 0 };
        filled.disk.set_capacity(Some(self.capacity));
        let most = self.capacity / (self.key_len + self.value_len) as u64;
        for batch in [most / 100 + 1, self.batch] {
            let (mut tree, count) = (filled.open(), &mut filled.count);
            let add = || {
                (*count..*count + batch).try_for_each(|index| {
                    tree.insert(&noise(index, self.key_len), &noise(index, self.value_len))
                })?;
                tree.commit().map(|()| *count += batch)
            };
            let refusal = std::iter::repeat_with(add).find_map(Result::err);
            assert!(matches!(refusal, Some(Error::DiskFull { .. })));
        }
        assert!(filled.count > most / 6, "{self:?}: {} of {most}", filled.count);
        filled
    }
}

impl Filled {
    fn open(&self) -> Bytes {
        Bytes::open(self.disk.clone(), self.case.options()).unwrap()
    }

    /// Returns whether there was room to commit the deletes.
    fn delete(&self, tree: &mut Bytes, mut indexes: Range<u64>) -> bool {
        let sent = indexes.try_for_each(|index| tree.delete(&noise(index, self.case.key_len)));
        match sent.and_then(|()| tree.commit()) {
            Err(Error::DiskFull { .. }) => false,
            other => other.is_ok() || panic!("{:?}: {other:?}", self.case),
        }
    }

    /// Deletes `least` keys from `first` on, in batches that shrink whenever one is refused. Returns
    /// where it has got to and the last batch, which is 0 if a single delete was refused.
    fn delete_greedily(&self, first: u64, least: u64, mut batch: u64) -> (u64, u64) {
        let (mut next, end) = (first, first + least);
        while batch > 0 && next < end {
            let mut tree = self.open();
            while next < end && self.delete(&mut tree, next..next + batch) {
                next += batch;
            }
            if next < end {
                drop(tree);
                self.check_refused(next);
                batch = batch * 3 / 4;
            }
        }
        (next, batch)
    }

    /// By half the keys, the disk is no longer full. No batch on the way may be refused.
    fn halve_from(&self, mut gone: u64) -> Bytes {
        let (case, mut tree) = (self.case, self.open());
        while gone < self.count / 2 {
            assert!(self.delete(&mut tree, gone..gone + case.batch), "{case:?}: at {gone}");
            gone += case.batch;
        }
        self.check(&mut tree, gone);
        tree
    }

    /// A commit that has been refused has not happened.
    fn check_refused(&self, first: u64) {
        let is_there = self.open().contains_key(&noise(first, self.case.key_len)).unwrap();
        assert_eq!(is_there, first < self.count, "{:?}", self.case);
    }

    fn check(&self, tree: &mut Bytes, gone: u64) {
        assert_eq!(tree.len().unwrap(), self.count.saturating_sub(gone), "{:?}", self.case);
        tree.verify().unwrap();
    }
}

#[test]
fn whatever_the_budget_the_records_and_the_batches() {
    for seed in 0..effort("RBT_FULL_DISKS", 16) {
        Case::drawn(seed).fill().halve_from(0);
    }
}

/// The jobs run out of room in mid-batch, and the root has memory for only three such deletes.
#[test]
fn a_batch_may_be_larger_than_the_root() {
    for seed in [7, 12].into_iter().chain(0..effort("RBT_FULL_DISKS", 0) / 10) {
        let (memory, capacity) = (256 << 10, 20_000_000);
        Case { seed, key_len: 17_000, value_len: 8, memory, capacity, batch: 7 }
            .fill()
            .halve_from(0);
    }
}

#[test]
fn the_largest_batch_that_commits_leaves_room_to_go_on() {
    for case in Case::many([2, 8, 79, 116, 241]) {
        let filled = case.fill();
        let half = filled.count / 2;
        let (gone, batch) = filled.delete_greedily(0, half, half);
        assert!(batch > 0, "{case:?}: stuck at {gone}");
        filled.check(&mut filled.open(), gone);
    }
}

/// These free nothing, and the leaves that they reach are written anew into small holes.
#[test]
fn deletes_of_absent_keys_leave_room_to_go_on() {
    for case in Case::many([31, 45]) {
        let filled = case.fill();
        let half = filled.count / 2;
        let (_, batch) = filled.delete_greedily(filled.count, 1, half);
        let (gone, batch) = filled.delete_greedily(0, half, batch);
        assert!(batch > 0, "{case:?}: stuck at {gone}");
        filled.check(&mut filled.open(), gone);
    }
}

#[test]
fn a_savepoint_that_has_kept_the_disk_full_can_be_removed() {
    for case in Case::many([3, 29]).filter(|case| case.capacity < 20_000_000).take(60) {
        let filled = case.fill();
        let store = || Store::open(filled.disk.clone(), case.options()).unwrap();
        store().savepoint("full").unwrap();
        let (gone, _) = filled.delete_greedily(0, filled.count / 2, 4 * case.batch);
        let store = store();
        let removed = store.remove_savepoint("full").and_then(|()| store.commit());
        assert!(removed.is_ok(), "{case:?}: {removed:?}");
        drop(store);
        filled.halve_from(gone);
    }
}

/// While it is held, nothing that the jobs free can be used.
#[test]
fn deletes_beside_a_snapshot_leave_room_to_go_on_under_any_budget() {
    for seed in 0..effort("RBT_FULL_DISKS", 36) {
        let budgets = [256 << 10, 4 << 20, 64 << 20];
        let [memory, later] = [seed % 3, seed / 3 % 3].map(|which| budgets[which as usize]);
        let (capacity, batch) = ([1_000_000, 3_000_000][seed as usize / 9 % 2], 20 + seed % 70);
        let mut filled = Case { seed, key_len: 200, value_len: 8, memory, capacity, batch }.fill();
        filled.case.memory = later;
        let (mut tree, mut gone, half) = (filled.open(), 0, filled.count / 2);
        let snapshot = tree.reader().snapshot().unwrap();
        while gone < half && filled.delete(&mut tree, gone..gone + batch) {
            gone += batch;
        }
        assert_eq!(snapshot.iter().map(Result::unwrap).count() as u64, filled.count);
        drop((snapshot, tree));
        filled.check_refused(gone);
        let (gone, batch) = filled.delete_greedily(gone, half - gone.min(half), batch);
        assert!(batch > 0, "{:?}: stuck at {gone}", filled.case);
        filled.check(&mut filled.open(), gone);
    }
}

/// The log of such batches would take most of the disk, and the holes may be too small for a job.
#[test]
fn a_small_disk_takes_records_again_once_it_has_been_emptied() -> Result<()> {
    for seed in [52, 53].into_iter().chain(0..effort("RBT_FULL_DISKS", 8)) {
        let (key_len, value_len, batch) = [(16, 0, 500), (8, 9000, 1)][seed as usize % 2];
        let [memory, later] =
            [seed / 2, seed / 4].map(|bit| [256 << 10, 64 << 20][bit as usize % 2]);
        let capacity = 1_000_000 + 5000 * seed;
        let mut filled = Case { seed, key_len, value_len, memory, capacity, batch }.fill();
        filled.case.memory = later;
        let (gone, batch) = filled.delete_greedily(0, filled.count, batch);
        assert!(batch > 0, "{:?}: stuck at {gone}", filled.case);
        let mut tree = filled.open();
        for index in 0..filled.count / 10 {
            tree.insert(&noise(index, key_len), &noise(index, value_len))?;
        }
        assert!(tree.commit().is_ok(), "{:?}", filled.case);
        assert_eq!(tree.len()?, filled.count / 10);
    }
    Ok(())
}

#[test]
fn an_empty_commit_makes_the_room_that_a_snapshot_has_held_up() -> Result<()> {
    for seed in 0..effort("RBT_FULL_DISKS", 12) {
        let (memory, capacity) = ([256 << 10, 64 << 20][seed as usize / 2 % 2], 3_000_000);
        let filled = Case { seed, key_len: 8, value_len: 1000, memory, capacity, batch: 20 }.fill();
        let mut tree = filled.open();
        let snapshot = tree.reader().snapshot()?;
        assert!(filled.delete(&mut tree, 0..filled.count / 4 * 3), "{:?}", filled.case);
        drop(snapshot);
        tree.commit()?;
        for index in 0..filled.count / 10 {
            tree.insert(&noise(index, 8), &noise(index, 1000))?;
        }
        assert!(tree.commit().is_ok(), "{:?}", filled.case);
    }
    Ok(())
}

/// Their catalogue takes dozens of blocks in a row.
#[test]
fn many_trees_in_small_blocks_leave_room_for_a_delete() -> Result<()> {
    for seed in 0..effort("RBT_FULL_DISKS", 8) / 4 {
        let options = Options::default().memory(256 << 10).block_size(256).threads(1).seed(seed);
        let disk = FaultyBackend::new();
        disk.set_capacity(Some(1_000_000));
        let open = || {
            let store = Store::open(disk.clone(), options.clone())?;
            let trees = (0..12).map(|number| store.tree(&format!("{number}")));
            Ok::<_, Error>((trees.collect::<Result<Vec<Bytes>>>()?, store))
        };
        let key = |index: u64| [&(!index).to_be_bytes()[..], &noise(index, 192)].concat();
        let mut count = 0;
        for batch in [100, 10, 1] {
            let (mut trees, store) = open()?;
            let add = || {
                for index in count..count + batch {
                    trees[index as usize % 12].insert(&key(index), &Vec::new())?;
                }
                store.commit().map(|()| count += batch)
            };
            let refusal = std::iter::repeat_with(add).find_map(Result::err);
            assert!(matches!(refusal, Some(Error::DiskFull { .. })));
        }
        let (mut trees, store) = open()?;
        for index in 0..count / 16 {
            trees[index as usize % 12].delete(&key(index))?;
            assert!(store.commit().is_ok(), "seed {seed}: at {index} of {count}");
        }
    }
    Ok(())
}

/// Removing it writes what the log holds for every tree.
#[test]
fn the_savepoint_of_many_trees_can_be_removed_under_a_larger_budget() -> Result<()> {
    for seed in 0..effort("RBT_FULL_DISKS", 24) {
        let (disk, options) = (FaultyBackend::new(), Options::default().threads(1).seed(seed));
        disk.set_capacity(Some(1_000_000 + 50_000 * (seed % 24)));
        let store = Store::open(disk.clone(), options.clone().memory(4 << 20))?;
        let open = |number| store.tree(&format!("{number}"));
        let mut trees: Vec<Bytes> = (0..12).map(open).collect::<Result<_>>()?;
        let add = |index: u64| {
            trees[index as usize % 12].insert(&noise(index, 16), &noise(index, 100))?;
            match index {
                2000 => store.savepoint("early"),
                _ if index.is_multiple_of(30) => store.commit(),
                _ => Ok(()),
            }
        };
        assert!(matches!((0..).map(add).find_map(Result::err), Some(Error::DiskFull { .. })));
        drop((trees, store));
        let store = Store::open(disk, options)?;
        store.remove_savepoint("early").and_then(|()| store.commit())?;
        store.verify()?;
    }
    Ok(())
}

#[test]
fn room_that_is_made_elsewhere_is_used_though_it_is_less_than_the_reserve() {
    let case = Case { memory: 1 << 20, capacity: 2_000_000, ..Case::drawn(0) };
    let filled = case.fill();
    // A copy has no reserve.
    let mut copy = Filled { disk: FaultyBackend::new(), ..filled };
    Bytes::open(filled.disk, case.options()).unwrap().compact(copy.disk.clone()).unwrap();
    let size = copy.disk.size().unwrap();
    copy.disk.set_capacity(Some(size));
    assert!(!copy.delete(&mut copy.open(), 0..1));
    copy.disk.set_capacity(Some(size + size / 16));
    assert!(copy.delete(&mut copy.open(), 0..1));
    copy.check(&mut copy.open(), 1);
}

/// Deleting a long key reads, and what reads waste starts jobs. So the cache has to replay too.
#[test]
fn a_schedule_replays_whatever_the_process_has_done_before() {
    let (memory, capacity) = (256 << 10, 5_000_000);
    let case = Case { seed: 1, key_len: 17_000, value_len: 8, memory, capacity, batch: 2 };
    let [first, second, third] = [(); 3].map(|()| case.fill().halve_from(0).stats());
    assert_eq!((&first, &first), (&second, &third));
}
