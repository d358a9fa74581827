//! Space comes back by itself, and a full disk can be emptied.

use rbt_core::{Error, IoBackend, MemoryBackend, Options, Tree};
use rbt_io::{FaultyBackend, Loss};

use crate::{
    costs::{Blobs, MIB, load, open},
    setup::{contents, noise, scatter, varied},
};

pub fn limit(live_bytes: u64) -> u64 {
    4 * live_bytes + 8 * MIB as u64
}

/// The work is spread over calls, so a few more are made.
pub fn idle(tree: &mut Blobs) {
    for _ in 0..10 {
        (0..20).for_each(|_| tree.delete(&u64::MAX).unwrap());
        tree.commit().unwrap();
    }
}

#[test]
fn values_that_shrink_and_records_that_expire_give_their_space_back() {
    type Change = fn(&mut Blobs, fn(u64) -> u64, u64);
    let changes: [Change; 3] = [
        |tree, key, count| {
            (0..count).for_each(|index| tree.insert(&key(index), &noise(index, 8)).unwrap())
        },
        |tree, key, count| (0..count / 50 * 49).for_each(|index| tree.delete(&key(index)).unwrap()),
        |tree, _, count| (0..count / 50 * 49).for_each(|_| drop(tree.pop_max().unwrap())),
    ];
    for (number, change) in changes.into_iter().enumerate() {
        for (key, len, memory) in [
            (scatter as fn(u64) -> u64, 2000, 64 * MIB),
            (|index| index, 1000, 2 * MIB),
            (scatter, 40_000, 8 * MIB),
        ] {
            let (mut disk, count) = (MemoryBackend::new(), 40_000_000 / len as u64);
            let mut tree = load(open(&disk, memory), count, len, key);
            change(&mut tree, key, count);
            idle(&mut tree);
            let live: usize = contents(&mut tree).values().map(|value| 8 + value.len()).sum();
            assert!(
                disk.size().unwrap() <= limit(live as u64),
                "change {number}, {len}: {:?}",
                disk.size()
            );
            tree.verify().unwrap();
        }
    }
}

#[test]
fn one_large_value_that_is_overwritten_again_and_again_does_not_pile_up() {
    let mut disk = MemoryBackend::new();
    let mut tree = load(open(&disk, 8 * MIB), 200_000, 8, scatter);
    for round in 0..300 {
        tree.insert(&7, &vec![round as u8; 500_000]).unwrap();
        if round % 7 == 0 {
            tree.commit().unwrap();
        }
        assert!(disk.size().unwrap() <= limit(200_000 * 16 + 500_000), "round {round}");
    }
}

#[test]
fn searches_leave_nothing_behind() {
    let mut disk = MemoryBackend::new();
    let mut tree = load(open(&disk, 16 * MIB), 150_000, 8, scatter);
    for round in 0..25 {
        (0..100_000).for_each(|index| _ = tree.search(&scatter(index + round)).unwrap());
        tree.answers().for_each(|answer| assert!(answer.unwrap().value.is_some()));
        tree.commit().unwrap();
        assert!(disk.size().unwrap() <= limit(150_000 * 16), "round {round}: {:?}", disk.size());
    }
}

#[test]
fn a_store_that_has_filled_its_disk_can_delete_everything_and_grow_again() {
    let shapes = [
        (scatter as fn(u64) -> u64, 104, MIB, 1000),
        (|index| index, 104, MIB, 300),
        (scatter, 8, 4 * MIB, 2000),
        (scatter, 1000, 64 * MIB, 100),
        (scatter, 30_000, MIB, 5),
    ];
    // The disk fills at another point in the life of the root each time.
    let capacities = [2_500_000, 3_200_000, 4_000_000, 8_000_000];
    let cases = shapes.into_iter().flat_map(|shape| capacities.map(|capacity| (shape, capacity)));
    for ((key, len, memory, batch), capacity) in cases {
        let disk = FaultyBackend::new();
        disk.set_capacity(Some(capacity));
        let open = || {
            Blobs::open(disk.clone(), Options::default().memory(memory).threads(1).seed(1)).unwrap()
        };
        let (mut tree, mut count) = (open(), 0);
        let refusal = loop {
            match (count..count + batch)
                .try_for_each(|index| tree.insert(&key(index), &noise(index, len)))
                .and_then(|()| tree.commit())
            {
                Ok(()) => count += batch,
                Err(error) => break error,
            }
        };
        assert!(
            matches!(refusal, Error::DiskFull { .. }) && count * (8 + len as u64) > capacity / 6,
            "{len}: {count}"
        );
        drop(tree);
        let mut tree = open();
        assert_eq!(tree.len().unwrap(), count);
        for start in (0..count).step_by(batch as usize) {
            let deleted = (start..start + batch)
                .try_for_each(|index| tree.delete(&key(index)))
                .and_then(|()| tree.commit());
            assert!(deleted.is_ok(), "{len}: at {start} of {count}: {deleted:?}");
        }
        assert!(tree.is_empty().unwrap());
        load(tree, count / 4, len, key).verify().unwrap();
    }
}

#[test]
fn what_was_not_committed_leaves_the_file() {
    for is_dropped in [false, true] {
        let mut disk = MemoryBackend::new();
        let mut tree = load(open(&disk, MIB), 10, 8, scatter);
        (0..100_000).for_each(|index| tree.insert(&scatter(index), &noise(index, 100)).unwrap());
        if is_dropped {
            drop(tree)
        } else {
            tree.rollback().unwrap()
        }
        assert!(disk.size().unwrap() < 200_000);
    }
}

#[test]
fn compacting_in_place_leaves_a_dense_file_and_a_working_handle() {
    for len in [100, 30_000] {
        let (mut disk, count) = (MemoryBackend::new(), 12_000_000 / len as u64);
        let mut tree = load(open(&disk, 2 * MIB), count, len, scatter);
        (0..count).step_by(3).for_each(|index| tree.delete(&scatter(index)).unwrap());
        let expected = contents(&mut tree);
        tree.compact_in_place().unwrap();
        // The reserve for a full disk is part of it.
        assert!(disk.size().unwrap() <= 8_000_000 * 3 / 2, "{len}: {:?}", disk.size());
        assert!(contents(&mut open(&disk.to_vec().into(), MIB)) == expected);
        tree.insert(&1, &vec![1]).and_then(|()| tree.commit()).unwrap();
        tree.verify().unwrap();
    }
}

#[test]
fn compacting_in_place_does_not_copy_what_a_savepoint_holds() -> rbt_core::Result<()> {
    let mut disk = MemoryBackend::new();
    drop(load(open(&disk, 2 * MIB), 50_000, 100, scatter));
    let store = rbt_core::Store::open(disk.clone(), Options::default().memory(2 * MIB))?;
    store.savepoint("loaded")?;
    let before = disk.size().unwrap();
    store.compact_in_place()?;
    assert!(disk.size().unwrap() <= before);
    Ok(())
}

#[test]
fn a_crash_while_compacting_in_place_loses_nothing() {
    let disk = FaultyBackend::new();
    let mut tree = Tree::<u64, Vec<u8>>::open(disk.clone(), varied(1)).unwrap();
    (0..600).for_each(|index| {
        tree.insert(&scatter(index), &noise(index, index as usize % 280)).unwrap()
    });
    (0..400).for_each(|index| tree.delete(&scatter(index)).unwrap());
    tree.commit().unwrap();
    let (expected, start) = (contents(&mut tree), disk.changes());
    tree.compact_in_place().unwrap();
    for moment in start..=disk.changes() {
        let mut tree =
            Tree::open(disk.after_crash(moment, Loss::Torn, moment as u64), varied(1)).unwrap();
        assert!(contents(&mut tree) == expected, "change {moment}");
    }
}

/// So many that the list of where they lie is on disk too.
#[test]
fn answers_that_nobody_takes_give_their_space_back_with_their_handle() {
    let disk = MemoryBackend::new();
    let store = rbt_core::Store::open(disk.clone(), crate::setup::tiny(0)).unwrap();
    let sizes = [(); 3].map(|()| {
        let mut tree = store.tree::<u64, u64>("asked").unwrap();
        (0..40_000).for_each(|key| _ = tree.search(&key).unwrap());
        tree.flush().unwrap();
        assert_eq!(tree.answers().take(9000).count(), 9000);
        disk.to_vec().len()
    });
    assert!(sizes[0] > 40_000 * 16 && sizes[2] < sizes[0] / 4 * 5, "{sizes:?}");
}
