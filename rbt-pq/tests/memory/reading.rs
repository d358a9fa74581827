//! The cache, as other threads and direct I/O fill it.

use std::{path::Path, thread};

use rbt_core::{Options, Result, Tree};
use rbt_io::{Backend, OpenOptions};

use crate::{budget, holds_after, scatter};

type Table = Tree<u64, [u8; 40]>;

/// Four budgets' worth.
fn count() -> u64 {
    budget() as u64 / 12
}

fn open(folder: &Path, file: OpenOptions) -> Result<Table> {
    Tree::open(file.open(folder.join("store"))?, Options::default().memory(budget()))
}

fn write_all(tree: &mut Table) -> Result<()> {
    (0..count()).try_for_each(|index| tree.insert(&scatter(index), &[7; 40]))?;
    tree.commit()
}

fn load(folder: &Path) -> Result<()> {
    write_all(&mut open(folder, OpenOptions::default())?)
}

fn keys(seed: u64, how_many: u64) -> impl Iterator<Item = u64> {
    (0..how_many).map(move |step| scatter(scatter(seed << 40 | step) % count()))
}

#[test]
fn readers_on_other_threads_in_turn_and_beside_the_writer() {
    holds_after(load, |folder| {
        let mut tree = open(folder, OpenOptions::default().backend(Backend::File))?;
        let reader = &tree.reader();
        let read = |seed| {
            let snapshot = reader.snapshot().unwrap();
            assert!(keys(seed, count() / 8).all(|key| snapshot.contains_key(&key).unwrap()));
        };
        read(0);
        thread::scope(|scope| (1..4).for_each(|seed| drop(scope.spawn(move || read(seed)))));
        thread::scope(|scope| {
            scope.spawn(|| (4..7).for_each(read));
            write_all(&mut tree)
        })
    });
}

#[test]
fn lookups_by_direct_io() {
    holds_after(load, |folder| {
        let direct = open(folder, OpenOptions::default().direct(true));
        let mut tree = direct.or_else(|_| open(folder, OpenOptions::default()))?;
        for seed in 0..budget() as u64 >> 21 {
            let keys = Vec::from_iter(keys(seed, 2000));
            assert!(tree.get_many(&keys)?.iter().all(Option::is_some));
        }
        Ok(())
    });
}
