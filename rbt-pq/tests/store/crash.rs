//! After a crash or an error at any point, all trees and queues are at the same commit.

use std::io::ErrorKind;

use rbt_core::{Error, Options};
use rbt_io::{FaultyBackend, Loss};

use crate::{
    setup::{effort, tiny},
    world::{World, which_of},
};

/// Tries a crash at every `stride`th change to the disk, and returns how many that made.
pub fn crash_throughout(options: Options, seed: u64, scale: u32, stride: usize) -> usize {
    let (disk, mut crashes) = (FaultyBackend::new(), 0);
    let mut world = World::new(disk.clone(), options.clone(), seed, scale);
    for step in 1..100 {
        let (before, start) = (world.committed.clone(), disk.changes());
        if step % 40 == 0 {
            world = world.reopen(|| disk.clone());
        }
        world.step().unwrap();
        for moment in (start + 1..=disk.changes()).filter(|moment| moment % stride == 0) {
            let loss = Loss::ALL[(seed as usize + crashes) % Loss::ALL.len()];
            let remains = disk.after_crash(moment, loss, seed + moment as u64);
            let found = which_of(&[&world.committed, &before], remains, &options);
            let is_allowed = found == Some(0) || found == Some(1) && moment < disk.changes();
            assert!(is_allowed, "seed {seed}, step {step}, change {moment}, {loss:?}: {found:?}");
            crashes += 1;
        }
    }
    crashes
}

/// Fails one call to the disk, some way into a run.
pub fn fail_once(options: Options, seed: u64, scale: u32) {
    let disk = FaultyBackend::new();
    let mut world = World::new(disk.clone(), options.clone(), seed, scale);
    (0..seed % 50).for_each(|_| world.step().unwrap());
    disk.fail_call(disk.calls() + seed * 7 % 200, ErrorKind::Other);
    for _ in 0..100 {
        let before = world.committed.clone();
        if let Err(error) = world.step() {
            assert!(matches!(error, Error::Io { .. } | Error::Poisoned), "seed {seed}: {error}");
            let attempted = world.committed.clone();
            drop(world);
            assert!(which_of(&[&attempted, &before], disk, &options).is_some(), "seed {seed}");
            return;
        }
    }
}

#[test]
fn a_crash_at_any_write_leaves_one_commit() {
    for seed in 0..effort("RBT_CRASH_SEEDS", 4) {
        assert!(crash_throughout(tiny(seed), seed, 7, 1) > 50);
    }
}

#[test]
fn an_error_at_any_call_leaves_one_commit() {
    (0..8 * effort("RBT_SEEDS", 12)).for_each(|seed| fail_once(tiny(seed), seed, 7));
}
