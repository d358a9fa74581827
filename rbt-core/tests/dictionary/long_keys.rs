//! Keys that are stored by their aliases keep every promise that short ones have.

use std::collections::BTreeMap;

use rbt_core::{MemoryBackend, Options, Result, Tree};
use rbt_io::{FaultyBackend, Loss};

use crate::setup::{contents, fixture, long_key, moved, noise, save_fixture, scatter};

type Numbers = Tree<Vec<u8>, u64>;

fn small_blocks() -> Options {
    Options::default().memory(1 << 20).block_size(64).node_size(32 << 10).threads(1).seed(1)
}

fn compacted<K: rbt_core::Key>(tree: &mut Tree<K, u64>, options: Options) -> Result<MemoryBackend> {
    let copy = MemoryBackend::new();
    tree.compact_with(copy.clone(), options).map(|()| copy)
}

#[test]
fn samples_and_compacted_files_follow_from_the_contents_alone() -> Result<()> {
    let model: BTreeMap<_, _> = (0..300).map(|number| (long_key(number), 7)).collect();
    let mut results = Vec::new();
    for history in 0..3 {
        let mut tree = Numbers::open(MemoryBackend::new(), small_blocks())?;
        let mut keys = Vec::from_iter((0..300 + 100 * history).map(long_key));
        match history {
            0 => keys.sort(),
            1 => keys.reverse(),
            _ => {}
        }
        keys.iter().try_for_each(|key| tree.insert(key, &7))?;
        keys.iter().filter(|key| !model.contains_key(*key)).try_for_each(|key| tree.delete(key))?;
        // With these blocks, few of the keys have aliases.
        let wide = compacted(&mut tree, Options::default().block_size(256).seed(2))?;
        let mut wide = Numbers::open(wide, Options::default())?;
        let copy = compacted(&mut tree, Options::default())?;
        assert!(compacted(&mut wide, small_blocks())?.to_vec() == copy.to_vec());
        let mut reopened = Numbers::open(copy.clone(), Options::default())?;
        reopened.verify()?;
        assert!(contents(&mut reopened) == model && contents(&mut wide) == model);
        let sample = tree.sample(20).collect::<Result<Vec<_>>>()?;
        assert!(sample.len() == 20 && sample.iter().all(|(key, _)| model.contains_key(key)));
        results.push((copy.to_vec(), sample));
    }
    assert!(results.iter().all(|result| *result == results[0]));
    Ok(())
}

#[test]
fn snapshots_prefixes_quantiles_and_estimates_see_whole_keys() -> Result<()> {
    let model: BTreeMap<_, _> = (0..200).map(|number| (long_key(number), number)).collect();
    let mut tree = Numbers::open(MemoryBackend::new(), small_blocks())?;
    model.iter().try_for_each(|(key, value)| tree.insert(key, value))?;
    tree.commit()?;
    let (snapshot, keys) = (tree.reader().snapshot()?, Vec::from_iter(model.keys().cloned()));
    assert!(tree.quantiles(2)?.keys == [keys[keys.len() / 2].clone()]);
    assert_eq!(tree.estimate_range(keys[20].clone()..keys[90].clone())?.count, 70);
    tree.clear()?;
    tree.commit()?;

    assert_eq!(snapshot.len()?, model.len() as u64);
    let probes = Vec::from_iter((100..300).map(long_key));
    assert!(
        snapshot
            .get_many(&probes)?
            .into_iter()
            .eq(probes.iter().map(|key| model.get(key).copied()))
    );
    for probe in probes.iter().step_by(5) {
        assert_eq!(snapshot.contains_key(probe)?, model.contains_key(probe));
        let prefix = &probe[..probe.len() * 9 / 10];
        let found = snapshot.prefix(prefix).map(|entry| entry.unwrap().0);
        assert!(found.eq(keys.iter().filter(|key| key.starts_with(prefix)).cloned()));
    }
    Ok(())
}

/// Each key branches off the one before, which would give it as many anchors as there are keys.
#[test]
fn keys_that_grow_out_of_one_another_cost_no_more_as_there_are_more() -> Result<()> {
    let key = |number: u64| [vec![5; 2100 + 10 * number as usize], vec![9]].concat();
    let mut tree = Numbers::open(MemoryBackend::new(), small_blocks())?;
    (0..1200).try_for_each(|number| tree.insert(&key(number), &number))?;
    let bytes: u64 = (0..1200).map(|number| key(number).len() as u64).sum();
    assert!(moved(&tree) < 60 * bytes, "{}", moved(&tree) / bytes);
    let before = tree.stats().reads;
    for number in (0..1200).step_by(10) {
        assert_eq!(tree.get(&key(number))?, Some(number));
    }
    assert!(tree.stats().reads - before < 120 * 60, "{}", (tree.stats().reads - before) / 120);
    assert!(
        tree.iter().rev().map(Result::unwrap).eq((0..1200).map(|number| (key(number), number)))
    );
    tree.verify().map(drop)
}

#[test]
fn long_keys_are_written_about_once_and_their_space_comes_back() -> Result<()> {
    for (shared, own) in [(0, 17_000), (0, 300_000), (300_000, 8), (100_000, 100_000)] {
        let key = |number: u64| [vec![1; shared], noise(number, own)].concat();
        let (disk, count) = (MemoryBackend::new(), (30 << 20) / (shared + own) as u64);
        let mut tree = Numbers::open(disk.clone(), Options::default().memory(4 << 20).threads(1))?;
        (0..count).try_for_each(|number| tree.insert(&key(number), &number))?;
        tree.commit()?;
        let (most, size) = (if own == 17_000 { 8 } else { 2 }, disk.to_vec().len());
        assert!(
            tree.stats().bytes_written < most * (30 << 20),
            "{shared} {own} {:?}",
            tree.stats()
        );
        assert!(size < 4 * (30 << 20), "{shared} {own} {size}");
        for number in 0..count {
            match number % 2 {
                0 => tree.delete(&key(number))?,
                _ => drop(tree.pop_min()?),
            }
        }
        while tree.pop_max()?.is_some() {}
        tree.commit()?;
        tree.commit()?;
        assert!(disk.to_vec().len() < 8 << 20, "{shared} {own} {}", disk.to_vec().len());
    }
    Ok(())
}

/// Each version of a document branches off the one before, which is then deleted.
#[test]
fn the_anchors_of_dead_keys_do_not_pile_up() -> Result<()> {
    let mut tree = Numbers::open(MemoryBackend::new(), small_blocks())?;
    for document in 0..20 {
        let mut key = noise(document, 8192);
        tree.insert(&key, &0)?;
        for edit in 0..18 {
            let old = key.clone();
            key[2048 + 16 * edit] ^= 1;
            tree.insert(&key, &0).and_then(|()| tree.delete(&old))?;
        }
    }
    tree.settle()?;
    tree.commit()?;
    assert_eq!(tree.len()?, 20);
    assert!(tree.stats().bytes_stored < 2 * 20 * 8192, "{:?}", tree.stats());
    Ok(())
}

#[test]
fn compacting_in_place_leaves_a_dense_file_of_long_keys_and_their_anchors() -> Result<()> {
    let disk = MemoryBackend::new();
    let mut tree =
        Numbers::open(disk.clone(), Options::default().memory(4 << 20).threads(1).seed(1))?;
    (0..1500).try_for_each(|number| tree.insert(&noise(number, 17_000), &number))?;
    tree.compact_in_place()?;
    let (size, stored) = (disk.to_vec().len() as u64, tree.stats().bytes_stored);
    assert!(size < stored / 5 * 7, "{size} for {stored}");
    Ok(())
}

#[test]
fn a_crash_at_any_write_leaves_keys_with_their_anchors() -> Result<()> {
    let disk = FaultyBackend::new();
    let mut tree = Numbers::open(disk.clone(), small_blocks())?;
    let (mut model, mut commits) = (BTreeMap::new(), vec![(disk.changes(), BTreeMap::new())]);
    for step in 0..90 {
        let key = long_key(scatter(step) % 30);
        if step % 3 == 2 {
            tree.delete(&key)?;
            model.remove(&key);
        } else {
            tree.insert(&key, &step)?;
            model.insert(key, step);
        }
        if step % 10 < 3 {
            tree.commit()?;
            commits.push((disk.changes(), model.clone()));
        }
    }
    for changes in commits[0].0..=disk.changes() {
        let done = commits.iter().rposition(|(end, _)| *end <= changes).unwrap();
        let loss = Loss::ALL[changes % Loss::ALL.len()];
        let mut survivor =
            Numbers::open(disk.after_crash(changes, loss, changes as u64), small_blocks())?;
        let found = contents(&mut survivor);
        assert!(
            commits[done..].iter().take(2).any(|(_, model)| *model == found),
            "change {changes}"
        );
        survivor.verify()?;
    }
    Ok(())
}

#[test]
fn whole_keys_of_format_1_live_beside_new_ones() -> Result<()> {
    change_the_first_forty(fixture("v1-long-keys.rbt"))
}

#[test]
fn aliases_of_format_2_live_beside_new_ones() -> Result<()> {
    change_the_first_forty(fixture("v2-long-keys.rbt"))
}

#[test]
#[ignore = "run once for each new format version, to make its fixture"]
fn write_the_fixture_of_this_version() -> Result<()> {
    let mut disk = MemoryBackend::new();
    let mut tree = Numbers::open(disk.clone(), small_blocks())?;
    (0..40).try_for_each(|number| tree.insert(&long_key(number), &number))?;
    tree.commit()?;
    save_fixture(&mut disk, "-long-keys");
    Ok(())
}

fn change_the_first_forty(disk: MemoryBackend) -> Result<()> {
    let mut model: BTreeMap<_, _> = (0..40).map(|number| (long_key(number), number)).collect();
    for step in 0..240 {
        let mut tree = Numbers::open(disk.clone(), Options::default().threads(1))?;
        let (key, other) = (long_key(scatter(step) % 80), long_key(scatter(!step) % 80));
        assert_eq!(tree.get(&key)?.as_ref(), model.get(&key));
        let next = tree.range(other.clone()..).next().transpose()?;
        assert!(next.as_ref().map(|(key, value)| (key, value)) == model.range(other..).next());
        // Once the old keys of a head have all gone, its new ones get aliases.
        if step % 40 == 39 {
            let range = vec![[0, 7, 255][step as usize % 3]; 2048]..key.max(vec![255; 20_000]);
            model.retain(|key, _| !range.contains(key));
            tree.delete_range(range)?;
        } else if step % 3 == 0 {
            tree.delete(&key)?;
            model.remove(&key);
        } else {
            tree.insert(&key, &step)?;
            model.insert(key, step);
        }
        tree.commit()?;
        if step % 20 == 0 {
            let copy = compacted(&mut tree, Options::default())?;
            assert!(contents(&mut Numbers::open(copy, Options::default())?) == model);
            assert!(contents(&mut tree) == model);
            tree.verify()?;
        }
    }
    Ok(())
}

/// The fixture has the first two of these keys, written by the first release.
#[test]
fn keys_of_a_great_fixed_width_open_in_both_formats() -> Result<()> {
    type Wide = Tree<[u64; 2100], u64>;
    let key = |number: u64| std::array::from_fn(|at| if at == 2099 { number } else { 3 });
    let mut old = Wide::open(fixture("v1-wide-keys.rbt"), Options::default())?;
    old.insert(&key(2), &2)?;
    let mut new = Wide::open(compacted(&mut old, Options::default())?, Options::default())?;
    for tree in [&mut old, &mut new] {
        tree.insert(&key(3), &3)?;
        assert!(tree.iter().map(Result::unwrap).eq((0..4).map(|number| (key(number), number))));
        tree.verify()?;
    }
    Ok(())
}
