//! Readers and writers on different threads.

use std::{
    io,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng};
use rbt_core::{IoBackend, MemoryBackend, Options, Store, StoreSnapshot, merge::Sum};
use rbt_io::Backend;

use crate::{
    member::{self, NAMES, Records, in_order},
    setup::tiny,
};

/// A backend with only the required methods, so readers have to share it with the writer.
pub struct Bare<B>(pub B);

impl<B: IoBackend> IoBackend for Bare<B> {
    fn name(&self) -> &str {
        "bare"
    }

    fn size(&mut self) -> io::Result<u64> {
        self.0.size()
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.0.set_size(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.write_at(offset, bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.0.sync()
    }
}

/// Stops the other threads when it is dropped, so that a failure does not hang the test.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Whatever one account was given, another was charged.
fn check_the_books(snapshot: &StoreSnapshot) {
    let [given, charged] = ["given", "charged"].map(|name| {
        let tree = snapshot.tree::<u64, u64>(name).unwrap();
        let entries = Vec::from_iter(tree.iter().map(Result::unwrap));
        let (keys, values): (Vec<_>, Vec<_>) =
            entries.iter().step_by(16).map(|&(key, value)| (key, Some(value))).unzip();
        assert_eq!(tree.get_many(&keys).unwrap(), values);
        entries.iter().map(|(_, amount)| amount).sum::<u64>()
    });
    assert_eq!(given, charged);
}

pub fn read_beside_a_writer(backend: impl IoBackend + 'static, options: Options, scale: u32) {
    let (store, is_done) = (Store::open(backend, options.clone()).unwrap(), AtomicBool::new(false));
    let mut trees =
        ["given", "charged"].map(|name| store.merging_tree::<u64, u64>(name, Sum).unwrap());
    store.savepoint("start").unwrap();
    thread::scope(|scope| {
        let _stop = Stop(&is_done);
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                check_the_books(&store.snapshot().unwrap());
            }
        });
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                let copy = MemoryBackend::new();
                store.snapshot().unwrap().backup(copy.clone()).unwrap();
                check_the_books(&Store::open(copy, options.clone()).unwrap().snapshot().unwrap());
            }
        });
        let mut rng = Rng::seed_from_u64(scale.into());
        for _ in 0..100 {
            for amount in 0..1 << rng.random_range(0..=scale) {
                for tree in &mut trees {
                    tree.merge(&rng.random_range(0..8 << scale), &amount).unwrap();
                }
            }
            match rng.random_range(0..30) {
                0 => store.savepoint("start"),
                1 => store.rollback_to("start"),
                2 => store.compact_in_place(),
                3..6 => store.rollback(),
                _ => store.commit(),
            }
            .unwrap();
        }
    });
    store.verify().unwrap();
}

/// Each tree and queue has a thread, and any of them commits for all.
pub fn write_on_many_threads(store: &Store, seed: u64, calls: u64) {
    let work = |name: &str, seed| {
        let (mut model, mut rng) = (Records::new(), Rng::seed_from_u64(seed));
        let mut member = member::open(store, name).unwrap();
        for _ in 0..calls {
            member.step(&mut model, rng.random_range(0..calls), &mut rng).unwrap();
            match rng.random_range(0..calls) {
                0 => store.compact_in_place().unwrap(),
                1 => store.savepoint("some time").unwrap(),
                2 => _ = store.verify().unwrap(),
                3..6 => {
                    drop(member);
                    member = member::open(store, name).unwrap();
                }
                6..20 => store.commit().unwrap(),
                _ => {}
            }
        }
        assert!(member.read_out() == in_order(&model), "`{name}`");
    };
    thread::scope(|scope| {
        for (name, seed) in NAMES.into_iter().zip(seed * 8..) {
            scope.spawn(move || work(name, seed));
        }
    });
    store.verify().unwrap();
}

#[test]
fn readers_see_whole_commits_on_every_backend() {
    let folder = tempfile::tempdir().unwrap();
    for backend in [Backend::File, Backend::Mmap, Backend::Uring] {
        // A backend may be left out of the build, or refused by the kernel.
        if let Ok(file) = rbt_io::open(folder.path().join(backend.to_string()), backend) {
            read_beside_a_writer(file, tiny(2).threads(3), 8);
        }
    }
    read_beside_a_writer(
        Bare(MemoryBackend::new()),
        Options::default().memory(1 << 20).threads(3),
        12,
    );
}

#[test]
fn each_tree_and_queue_can_have_a_thread() {
    for (options, calls) in [(tiny(0), 3000), (Options::default().memory(1 << 20), 30_000)] {
        write_on_many_threads(
            &Store::open(MemoryBackend::new(), options.threads(3)).unwrap(),
            0,
            calls,
        );
    }
}
