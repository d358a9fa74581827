//! Several trees and queues against a model, with snapshots and savepoints held across commits,
//! rollbacks and reopens.

use rbt_core::{IoBackend, MemoryBackend, Options};
use rbt_io::Backend;

use crate::{
    setup::{effort, tiny},
    world::{World, which_of},
};

pub fn run<B: IoBackend + 'static>(
    backend: impl Fn() -> B,
    options: Options,
    seed: u64,
    scale: u32,
) {
    println!("seed {seed}");
    let mut world = World::new(backend(), options.clone(), seed, scale);
    for _ in 0..5 {
        (0..80).for_each(|_| world.step().unwrap());
        world = world.reopen(&backend);
    }
    let committed = world.committed.clone();
    drop(world);
    assert!(which_of(&[&committed], backend(), &options).is_some());
}

#[test]
fn a_store_agrees_with_its_model() {
    for seed in 0..effort("RBT_SEEDS", 12) {
        let backend = MemoryBackend::new();
        run(|| backend.clone(), tiny(seed), seed, 9);
    }
}

#[test]
fn it_agrees_in_a_file_with_threads_and_the_least_memory() {
    let folder = tempfile::tempdir().unwrap();
    let file = || rbt_io::open(folder.path().join("store"), Backend::Auto).unwrap();
    run(file, Options::default().memory(256 << 10).threads(4).seed(1), 1, 13);
}
