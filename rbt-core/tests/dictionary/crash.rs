//! Power cuts and I/O errors at every point of a workload. `RBT_CRASHES` and `RBT_ERROR_SEEDS` set
//! how many.

use std::{
    collections::BTreeMap,
    io,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    thread,
};

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{Error, IoBackend, Result, Tree, merge::Merge};
use rbt_io::{FaultyBackend, Loss};

use crate::setup::{InTurn, effort, varied};

type Contents = BTreeMap<u32, Vec<u8>>;

/// A commit, and how many changes the disk had seen when it began and when it returned.
struct Commit {
    contents: Contents,
    began: usize,
    returned: usize,
}

fn open(backend: impl IoBackend + 'static, seed: u64) -> Result<Tree<u32, Vec<u8>>> {
    Tree::open_merging(backend, varied(seed), InTurn)
}

/// Runs until the first error. A commit that has not returned is the last in `log`.
fn workload(
    backend: impl IoBackend + 'static,
    disk: &FaultyBackend,
    seed: u64,
    log: &mut Vec<Commit>,
) -> Result<()> {
    log.push(Commit { contents: Contents::new(), began: 0, returned: 0 });
    let (mut rng, mut model) = (SmallRng::seed_from_u64(seed), Contents::new());
    let mut tree = open(backend, seed)?;
    for step in 0..1500u32 {
        let (key, roll) = (rng.random_range(0..500), rng.random_range(0..10));
        let result = match roll {
            0 => tree.get(&key).map(|value| assert_eq!(value.as_ref(), model.get(&key))),
            1 => tree.search(&key).map(drop),
            2 if step % 50 == 0 => tree
                .delete_range(key..key + step % 150)
                .map(|()| model.retain(|other, _| !(key..key + step % 150).contains(other))),
            9 if step <= 900 => {
                let operand = vec![step as u8; key as usize % 16 * 12];
                let merged = model
                    .get(&key)
                    .into_iter()
                    .fold(operand.clone(), |new, old| InTurn.merge(old.clone(), new));
                tree.merge(&key, &operand).map(|()| drop(model.insert(key, merged)))
            }
            _ if roll < 3 || step > 900 => tree.delete(&key).map(|()| drop(model.remove(&key))),
            _ => {
                let value =
                    step.to_le_bytes().repeat(if key % 40 == 0 { 70 } else { key as usize % 9 });
                tree.insert(&key, &value).map(|()| drop(model.insert(key, value)))
            }
        };
        let result = result.and_then(|()| {
            // Bursts of small commits fill the log.
            if rng.random_ratio(1, if step % 300 < 40 { 2 } else { 120 }) || step == 1499 {
                log.push(Commit {
                    contents: model.clone(),
                    began: disk.changes(),
                    returned: usize::MAX,
                });
                tree.commit()?;
                log.last_mut().unwrap().returned = disk.changes();
            }
            Ok(())
        });
        if result.is_err() && roll != 0 && roll != 2 {
            assert!(matches!(tree.insert(&0, &vec![]), Err(Error::Poisoned)));
            assert!(matches!(tree.commit(), Err(Error::Poisoned)));
        }
        result?;
    }
    Ok(())
}

/// Whether a power cut after `moment` changes leaves the last commit or the one in flight.
fn recovers(
    disk: &FaultyBackend,
    log: &[Commit],
    moment: usize,
    loss: Loss,
    seed: u64,
) -> Result<bool> {
    let remains = disk.after_crash(moment, loss, seed ^ (moment as u64) << 16);
    let mut tree = open(remains.clone(), seed)?;
    let found: Contents = tree.iter().collect::<Result<_>>()?;
    if moment.is_multiple_of(8) {
        tree.insert(&0, &vec![1])?;
        tree.commit()?;
        drop(tree);
        open(remains, seed)?.verify()?;
    }
    let last = log.iter().rposition(|commit| commit.returned <= moment).unwrap();
    let in_flight = log.get(last + 1).filter(|commit| commit.began < moment);
    Ok([&log[last]].into_iter().chain(in_flight).any(|commit| commit.contents == found))
}

fn every_crash(disk: &FaultyBackend) -> impl Iterator<Item = (usize, Loss)> {
    (0..=disk.changes()).flat_map(|moment| Loss::ALL.iter().map(move |&loss| (moment, loss)))
}

#[test]
fn a_crash_anywhere_leaves_the_last_commit_or_the_one_in_flight() {
    let (seeds, crashes) = (AtomicU64::new(0), AtomicU64::new(0));
    let try_workloads = || {
        while crashes.load(Relaxed) < effort("RBT_CRASHES", 8000) {
            let (disk, mut log) = (FaultyBackend::new(), Vec::new());
            let seed = seeds.fetch_add(1, Relaxed);
            workload(disk.clone(), &disk, seed, &mut log).unwrap();
            for (moment, loss) in every_crash(&disk) {
                let result = recovers(&disk, &log, moment, loss, seed);
                assert!(
                    matches!(result, Ok(true)),
                    "seed {seed}, change {moment}, {loss:?}: {result:?}"
                );
                crashes.fetch_add(1, Relaxed);
            }
        }
    };
    let threads = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(try_workloads))));
    println!("{crashes:?} crashes in {seeds:?} workloads");
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Written {
    Data,
    Header,
    Record,
}

/// Skips the syncs that follow one kind of write.
struct SkipsSync {
    disk: FaultyBackend,
    skipped: Written,
    last: Written,
    syncs: u64,
}

impl IoBackend for SkipsSync {
    fn name(&self) -> &str {
        "skips a sync"
    }

    fn size(&mut self) -> io::Result<u64> {
        self.disk.size()
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.disk.set_size(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.disk.read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        // A record starts with the number of its commit, and no other block with so small a number.
        let is_record = bytes[2..8] == [0; 6] && bytes[8..12] != [0; 4];
        self.last = if offset < 8192 {
            Written::Header
        } else if is_record {
            Written::Record
        } else {
            Written::Data
        };
        self.disk.write_at(offset, bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.syncs += 1;
        // Creating and opening the store take four.
        if self.syncs > 4 && self.last == self.skipped { Ok(()) } else { self.disk.sync() }
    }
}

#[test]
fn the_crash_test_fails_when_a_sync_is_removed() {
    for skipped in [Written::Data, Written::Header, Written::Record] {
        let is_caught = (0..40).any(|seed| {
            let (disk, mut log) = (FaultyBackend::new(), Vec::new());
            workload(
                SkipsSync { disk: disk.clone(), skipped, last: Written::Data, syncs: 0 },
                &disk,
                seed,
                &mut log,
            )
            .unwrap();
            let around_commits = |(moment, _): &(usize, Loss)| {
                log.iter().any(|commit| commit.returned.abs_diff(*moment) < 5)
            };
            every_crash(&disk).filter(around_commits).any(|(moment, loss)| {
                !matches!(recovers(&disk, &log, moment, loss, seed), Ok(true))
            })
        });
        assert!(is_caught, "nothing was lost without the sync after {skipped:?}");
    }
}

#[test]
fn an_error_at_any_call_is_returned_and_loses_no_commit() {
    for seed in 0..effort("RBT_ERROR_SEEDS", 2) {
        let healthy = FaultyBackend::new();
        workload(healthy.clone(), &healthy, seed, &mut Vec::new()).unwrap();
        for call in (0..healthy.calls()).step_by(effort("RBT_STRIDE", 7) as usize) {
            let (disk, mut log) = (FaultyBackend::new(), Vec::new());
            let is_full = call % 2 == 0;
            disk.fail_call(
                call,
                if is_full { io::ErrorKind::StorageFull } else { io::ErrorKind::Other },
            );
            match workload(disk.clone(), &disk, seed, &mut log) {
                Err(Error::DiskFull { .. }) if is_full => {}
                Err(Error::Io { .. }) if !is_full => {}
                // A disk that was full for one call may have had room at the next try. And a call
                // for a job that was given up, or for closing the store, has nobody to tell.
                Ok(()) if is_full || call + 8 >= healthy.calls() || seed % 2 == 1 => {}
                other => panic!("seed {seed}, call {call}: {other:?}"),
            }
            for loss in [Loss::Kept, Loss::Torn] {
                assert!(
                    recovers(&disk, &log, disk.changes(), loss, seed).unwrap(),
                    "seed {seed}, call {call}"
                );
            }
        }
    }
}
