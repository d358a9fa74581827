//! Many trees and many threads in one store, under half the usual budget.

use std::{path::Path, thread};

use rbt_core::{Options, Result, Store};
use rbt_io::Backend;

use crate::{MIB, budget, holds_within, scatter};

fn holds_in_a_store(job: impl FnOnce(&Store) -> Result<()>) {
    let memory = budget() / 2;
    let open = |folder: &Path| {
        let file = rbt_io::open(folder.join("store"), Backend::Auto)?;
        Store::open(file, Options::default().memory(memory))
    };
    holds_within((memory, 0), |_| Ok(()), |folder| job(&open(folder)?));
}

#[test]
fn a_thousand_trees() {
    holds_in_a_store(|store| {
        let open = |number| store.tree::<u64, u64>(&format!("t{number}"));
        let (mut trees, count) = ((0..1000).map(open).collect::<Result<Vec<_>>>()?, budget() / 4);
        for index in 0..count as u64 {
            trees[(scatter(index) >> 20) as usize % 1000].insert(&scatter(!index), &index)?;
        }
        store.commit()?;
        let scanned = trees.iter_mut().map(|tree| tree.iter().flatten().count());
        assert_eq!(scanned.sum::<usize>(), count);
        Ok(())
    });
}

#[test]
fn threads_that_write_and_commit() {
    holds_in_a_store(|store| {
        let (count, period) = (budget() as u64 / 160, budget() as u64 / 800);
        // As many as the budget has room for, up to sixteen.
        let threads = (budget() / MIB).min(16) as u64;
        let write = |id: u64| -> Result<()> {
            let mut tree = store.tree::<u64, [u64; 12]>(&format!("t{id}"))?;
            for step in 0..2 * count {
                tree.insert(&scatter(step % count), &[step; 12])?;
                if (step + id * 1000).is_multiple_of(period) {
                    store.commit()?;
                }
            }
            assert_eq!(tree.iter().flatten().count() as u64, count);
            Ok(())
        };
        thread::scope(|scope| {
            let all: Vec<_> = (0..threads).map(|id| scope.spawn(move || write(id))).collect();
            all.into_iter().try_for_each(|one| one.join().unwrap())
        })
    });
}
