//! Deleting ranges.

use rbt_core::{MemoryBackend, Options, Tree, merge::Sum};

use crate::{
    costs::{MIB, cost, load, open},
    setup::{contents, scatter, tiny, with_scheme},
};

#[test]
fn the_cost_does_not_grow_with_the_keys_covered() {
    for key in [scatter as fn(u64) -> u64, |index| index << 45] {
        let disk = MemoryBackend::new();
        let mut tree = load(open(&disk, 2 * MIB), 500_000, 100, key);
        tree.flush().and_then(|()| tree.commit()).unwrap();
        drop(tree);
        for share in [1_000_000, 1000, 10, 2] {
            let mut tree = open(&disk.to_vec().into(), 2 * MIB);
            let (range, stored) =
                (u64::MAX / 5..u64::MAX / 5 + u64::MAX / share, tree.stats().bytes_stored);
            let bytes = cost(&mut tree, |tree| {
                tree.delete_range(range.clone()).and_then(|()| tree.commit()).unwrap()
            });
            assert!(bytes < if share > 1000 { 400_000 } else { 3_000_000 }, "1/{share}: {bytes}");
            assert!(tree.stats().bytes_stored < stored - stored / share * 9 / 10 + 500_000);
            assert_eq!(
                tree.len().unwrap(),
                (0..500_000).filter(|&index| !range.contains(&key(index))).count() as u64
            );
            tree.verify().unwrap();
        }
        let mut tree = open(&disk, 2 * MIB);
        assert!(
            cost(&mut tree, |tree| tree.clear().and_then(|()| tree.commit()).unwrap()) < 200_000
        );
        assert!(tree.is_empty().unwrap() && tree.stats().bytes_stored < 100_000);
    }
}

#[test]
fn searches_before_it_merges_after_it_and_promoted_records_within_it() {
    for scheme in 0..4 {
        for range in [100..103, 500..3500, 0..4000] {
            let disk = MemoryBackend::new();
            let open = || {
                Tree::<u64, u64>::open_merging(disk.clone(), with_scheme(tiny(0), scheme), Sum)
                    .unwrap()
            };
            let mut tree = open();
            (0..4000).for_each(|key| tree.insert(&key, &7).unwrap());
            (0..30).for_each(|_| {
                (100..1100)
                    .step_by(100)
                    .for_each(|key| assert_eq!(tree.get(&key).unwrap(), Some(7)))
            });
            tree.commit().unwrap();
            (0..4000).step_by(7).for_each(|key| _ = tree.search(&key).unwrap());
            tree.delete_range(range.clone()).unwrap();
            (0..4000).step_by(200).for_each(|key| tree.merge(&key, &1).unwrap());
            let value = |key| {
                [(!range.contains(&key)).then_some(7), (key % 200 == 0).then_some(1)]
                    .into_iter()
                    .flatten()
                    .reduce(|a, b| a + b)
            };
            assert!((0..4000).all(|key| tree.get(&key).unwrap() == value(key)));
            tree.flush().unwrap();
            assert_eq!(
                tree.answers().filter(|answer| answer.as_ref().unwrap().value == Some(7)).count(),
                572
            );
            tree.commit().unwrap();
            drop(tree);
            assert!(
                contents(&mut open())
                    .into_iter()
                    .eq((0..4000).filter_map(|key| Some((key, value(key)?))))
            );
        }
    }
}

#[test]
fn empty_and_backward_ranges_delete_nothing() {
    let mut tree = Tree::<String, ()>::open(MemoryBackend::new(), Options::default()).unwrap();
    ["", "a", "a\0", "b"].into_iter().for_each(|key| tree.insert(key, &()).unwrap());
    tree.delete_range("b".."a").and_then(|()| tree.delete_range("a".."a")).unwrap();
    assert_eq!(tree.len().unwrap(), 4);
    tree.delete_range(..="a").unwrap();
    assert!(contents(&mut tree).into_keys().eq(["a\0", "b"]));
}

#[test]
fn long_scans_give_every_entry_from_both_ends_and_stop_at_damage() {
    let options = || Options::default().memory(16 << 20).node_size(256 << 10);
    let (disk, count) = (MemoryBackend::new(), 60_000);
    let value = |key: u64| vec![key as u8; if key.is_multiple_of(5000) { 20_000 } else { 100 }];
    let mut tree = Tree::<u64, Vec<u8>>::open(disk.clone(), options()).unwrap();
    let keys = (0..count).map(|index| index * 7919 % count);
    keys.for_each(|key| tree.insert(&key, &value(key)).unwrap());
    (0..count).step_by(3).for_each(|key| tree.delete(&key).unwrap());
    let expected = || (0..count).filter(|key| key % 3 != 0).map(|key| (key, value(key)));
    for from_the_back in [0, 100, 30_000, count as usize] {
        let (mut found, mut expected) = (tree.iter().map(Result::unwrap), expected());
        assert!(
            found
                .by_ref()
                .rev()
                .take(from_the_back)
                .eq(expected.by_ref().rev().take(from_the_back))
        );
        assert!(found.eq(expected));
    }
    let before = tree.stats().bytes_read;
    assert_eq!(tree.iter().take(8000).count(), 8000);
    assert!(tree.stats().bytes_read - before < 3 * 8000 * 110);

    let mut copy = MemoryBackend::new();
    tree.compact(copy.clone()).unwrap();
    let middle = copy.to_vec().len() as u64 / 2;
    rbt_core::IoBackend::write_at(&mut copy, middle, &[0xA5; 8192]).unwrap();
    let mut damaged = Tree::<u64, Vec<u8>>::open(copy, options()).unwrap();
    let mut found: Vec<_> = damaged.iter().collect();
    assert!(matches!(found.pop(), Some(Err(rbt_core::Error::Damaged { .. }))));
    let good = found.len();
    assert!(good > 10_000 && found.into_iter().map(Result::unwrap).eq(expected().take(good)));
}

#[test]
fn small_ranges_cost_about_what_their_keys_do() {
    // Neighbours are next to each other, so that a range has room for few keys, or far apart.
    for (spacing, counts_reads) in [(1, true), (1 << 20, false)] {
        let (disk, count) = (MemoryBackend::new(), 150_000);
        let mut tree = open(&disk, 8 * MIB);
        (0..count).for_each(|at| tree.insert(&(at * 7919 % count * spacing), &[1; 100]).unwrap());
        tree.commit().unwrap();
        let [by_keys, by_ranges] = [false, true].map(|is_range| {
            let mut tree = open(&disk.to_vec().into(), 8 * MIB);
            let before = tree.stats();
            for first in (0..3000).map(|step| scatter(step) % count) {
                match is_range {
                    true => tree.delete_range(first * spacing..(first + 3) * spacing),
                    false => (first..first + 3).try_for_each(|at| tree.delete(&(at * spacing))),
                }
                .unwrap();
            }
            tree.commit().unwrap();
            let (after, len) = (tree.stats(), tree.len().unwrap());
            let read = if counts_reads { after.bytes_read - before.bytes_read } else { 0 };
            (after.bytes_written - before.bytes_written + read, len)
        });
        assert!(
            by_ranges.0 <= 3 * by_keys.0 && by_ranges.1 == by_keys.1,
            "{by_ranges:?} {by_keys:?}"
        );
    }
}

#[test]
fn so_do_ranges_of_about_a_segment() {
    let (disk, count) = (MemoryBackend::new(), 8000);
    drop(load(open(&disk, 8 * MIB), count, 5000, |index| index * 7919 % 8000));
    let [by_keys, by_ranges] = [false, true].map(|is_range| {
        let mut tree = open(&disk.to_vec().into(), 8 * MIB);
        for first in (0..400).map(|step| scatter(step) % count) {
            match is_range {
                true => tree.delete_range(first..first + 20).unwrap(),
                false => (first..first + 20).for_each(|key| tree.delete(&key).unwrap()),
            }
        }
        tree.commit().unwrap();
        tree.stats().bytes_written
    });
    assert!(by_ranges <= 3 * by_keys, "{by_ranges} {by_keys}");
}

#[test]
fn a_key_that_was_just_merged_and_read_goes_under_every_scheme() {
    for scheme in 0..4 {
        let options = with_scheme(Options::default(), scheme);
        let mut tree = Tree::<u64, u64>::open_merging(MemoryBackend::new(), options, Sum).unwrap();
        (0..1000).for_each(|key| tree.insert(&key, &7).unwrap());
        tree.merge(&500, &1).unwrap();
        (0..30).for_each(|_| assert_eq!(tree.get(&500).unwrap(), Some(8)));
        tree.delete_range(490..520).unwrap();
        assert_eq!(tree.get(&500).unwrap(), None, "scheme {scheme}");
    }
}

#[test]
fn every_kind_of_bound_on_a_few_keys() {
    use std::ops::{
        Bound::{Excluded, Included, Unbounded},
        RangeBounds,
    };
    let bounds =
        || [0, 1, 9, 250, 255].map(|key| [Included(key), Excluded(key), Unbounded]).concat();
    for range in bounds().into_iter().flat_map(|a| bounds().into_iter().map(move |b| (a, b))) {
        let mut tree = Tree::<u8, ()>::open(MemoryBackend::new(), Options::default()).unwrap();
        (0..=255).for_each(|key| tree.insert(&key, &()).unwrap());
        tree.delete_range::<u8>(range).unwrap();
        assert!(contents(&mut tree).into_keys().eq((0..=255).filter(|key| !range.contains(key))));
    }
}
