//! What `Tree` and its scans gained.

use std::{collections::BTreeMap, ops::Bound};

use rbt_core::{Entries, MemoryBackend, Options, Result, Tree};

use crate::{all, new_store, scatter};

#[test]
fn ranges_are_deleted_and_both_ends_popped() -> Result<()> {
    let options = Options::default().memory(1 << 20).block_size(512).fan_out(8).node_size(16 << 10);
    let mut tree = Tree::<u64, u64>::open(MemoryBackend::new(), options)?;
    let mut model: BTreeMap<u64, u64> = (0..30_000).map(|at| (scatter(at) % 90_000, 0)).collect();
    (0..30_000).try_for_each(|at| tree.insert(&(scatter(at) % 90_000), &0))?;
    let asked = *model.range(20_000..).next().unwrap().0;
    tree.search(&asked)?;
    tree.delete_range(..100)?;
    tree.delete_range(10_000..40_000)?;
    tree.delete_range(50_000..=50_010)?;
    tree.delete_range::<u64>((Bound::Excluded(80_000), Bound::Unbounded))?;
    model.retain(|key, _| matches!(key, 100..10_000 | 40_000..50_000 | 50_011..=80_000));
    assert_eq!((tree.pop_max()?, tree.pop_min()?), (model.pop_last(), model.pop_first()));

    tree.settle().and_then(|()| tree.flush())?;
    assert_eq!(all(tree.answers())[0].value, Some(0), "the search came before the delete");
    assert!(all(&mut tree) == Vec::from_iter(model));
    tree.clear()?;
    assert_eq!((tree.len()?, tree.pop_max()?), (0, None));
    tree.verify().map(drop)
}

#[test]
fn a_scan_decodes_over_an_entry() -> Result<()> {
    let mut tree = new_store().tree::<String, String>("")?;
    ["fig", "figure", "fir", "pear"].into_iter().try_for_each(|key| tree.insert(key, &key[2..]))?;
    let (mut scan, mut entry): (Entries<'_, String, String>, _) =
        (tree.prefix("fi"), Default::default());
    assert!(scan.next_into(&mut entry)? && entry == ("fig".into(), "g".into()));
    assert!(scan.next_back_into(&mut entry)? && entry == ("fir".into(), "r".into()));
    assert!(scan.next_into(&mut entry)? && entry.0 == "figure");
    assert!(!scan.next_into(&mut entry)? && !scan.next_back_into(&mut entry)?);
    tree.delete_range("fig".."fir")?;
    assert_eq!(tree.prefix(&String::from("fi")).count(), 1);
    Ok(())
}

/// A `Drop` on any of these iterators would keep the borrow to the end of the scope.
#[test]
fn a_scan_that_is_still_in_scope_borrows_nothing() -> Result<()> {
    let mut tree = new_store().tree::<u64, u64>("")?;
    (0..3).try_for_each(|key| tree.insert(&key, &key)).and_then(|()| tree.commit())?;
    let snapshot = tree.reader().snapshot()?;
    let mut finished = tree.range(2..);
    assert_eq!(finished.by_ref().count(), 1);
    let mut answers = tree.answers();
    assert!(answers.next().is_none());
    let mut unfinished = tree.iter();
    assert_eq!(unfinished.next().transpose()?, Some((0, 0)));
    tree.insert(&3, &3).and_then(|()| tree.commit())?;
    let mut of_tree = tree.iter();
    assert_eq!(of_tree.next_back().transpose()?, Some((3, 3)));
    drop(tree);

    let mut of_snapshot = snapshot.iter();
    assert_eq!(of_snapshot.next_back().transpose()?, Some((2, 2)));
    drop(snapshot);
    Ok(())
}

#[test]
fn keys_and_values_may_be_long() -> Result<()> {
    let options = Options::default().memory(4 << 20);
    let mut tree = Tree::<String, Vec<u8>>::open(MemoryBackend::new(), options)?;
    let entry = |at: u8| (format!("{}{at}", "k".repeat(200_000)), vec![at; 200_000]);
    [2, 0, 1].map(entry).iter().try_for_each(|(key, value)| tree.insert(key, value))?;
    tree.commit()?;
    assert!(all(&mut tree) == [0, 1, 2].map(entry));
    Ok(())
}
