//! Every method of `Tree`.

use std::{collections::BTreeMap, ops::Bound};

use rbt_core::{
    Answer, Codec, Encoded, Estimate, Key, MemoryBackend, NodeInfo, Options, Quantiles, Result,
    Stats, StoreInfo, Ticket, Tree, Verified,
};

use crate::scatter;

const COUNT: u64 = 60_000;

fn options() -> Options {
    Options::default().memory(1 << 20).block_size(512).fan_out(8).node_size(32 << 10).seed(5)
}

fn filled(disk: &MemoryBackend) -> Result<(Tree<u64, u64>, BTreeMap<u64, u64>)> {
    let mut tree = Tree::open(disk.clone(), options().threads(2))?;
    let model: BTreeMap<u64, u64> = (0..COUNT).map(|at| (scatter(at), at)).collect();
    (0..COUNT).try_for_each(|at| tree.insert(&scatter(at), &at))?;
    tree.commit().map(|()| (tree, model))
}

/// Generic code needs no bounds but these.
fn all<K: Key, V: Codec>(tree: &mut Tree<K, V>) -> Result<Vec<(K, V)>> {
    tree.into_iter().collect()
}

#[test]
fn reads_see_writes() -> Result<()> {
    let (mut tree, mut model) = filled(&MemoryBackend::new())?;
    for key in (0..COUNT).step_by(3).map(scatter) {
        tree.delete(&key)?;
        model.remove(&key);
    }
    assert_eq!((tree.get(&scatter(1))?, tree.get(&scatter(3))?), (Some(1), None));
    assert!(tree.contains_key(&scatter(2))? && !tree.contains_key(&scatter(6))?);
    assert_eq!(tree.get_many(&[8, 9, 7, 8].map(scatter))?, [Some(8), None, Some(7), Some(8)]);
    assert_eq!((tree.len()?, tree.is_empty()?), (model.len() as u64, false));
    assert_eq!(all(&mut tree)?, Vec::from_iter(model.clone()));

    let (low, high) = (scatter(1).min(scatter(2)), scatter(1).max(scatter(2)));
    let bounds = |key| [Bound::Included(key), Bound::Excluded(key), Bound::Unbounded];
    for range in bounds(low).into_iter().flat_map(|from| bounds(high).map(|to| (from, to))) {
        let expected = model.range(range).map(|(key, value)| (*key, *value));
        assert!(tree.range::<u64>(range).map(Result::unwrap).eq(expected.clone()));
        assert!(tree.range::<u64>(range).rev().map(Result::unwrap).eq(expected.rev()));
    }
    let (key, value) = model.pop_first().unwrap();
    let encoded = (&key.to_be_bytes()[..], &value.to_be_bytes()[..]);
    assert_eq!(tree.iter().next_encoded()?, Some(encoded));
    assert_eq!((tree.first()?, tree.last()?), (Some((key, value)), model.pop_last()));
    assert_eq!((tree.pop_min()?, tree.pop_min()?), (Some((key, value)), model.pop_first()));
    Ok(())
}

#[test]
fn a_search_is_answered_as_of_its_place() -> Result<()> {
    let (mut tree, _) = filled(&MemoryBackend::new())?;
    let mut expected = BTreeMap::new();
    for at in COUNT - 500..COUNT + 500 {
        let ticket: Ticket = tree.search(&scatter(at))?;
        tree.insert(&scatter(at), &0)?;
        expected.insert(u64::from(ticket), (scatter(at), (at < COUNT).then_some(at)));
    }
    assert!(expected.keys().zip(expected.keys().skip(1)).all(|(one, next)| one + 1 == *next));
    tree.flush()?;
    for answer in tree.answers() {
        let Answer { ticket, key, value, .. } = answer?;
        assert_eq!(expected.remove(&ticket.into()), Some((key, value)));
    }
    assert!(expected.is_empty() && tree.answers().next().is_none());
    Ok(())
}

#[test]
fn only_a_commit_lasts() -> Result<()> {
    let mut disk = MemoryBackend::new();
    assert_eq!(StoreInfo::read(&mut disk)?, None);
    let (mut tree, model) = filled(&disk)?;
    tree.delete(&scatter(1))?;
    tree.rollback()?;
    assert_eq!(tree.get(&scatter(1))?, Some(1));
    tree.insert(&1, &1)?;
    drop(tree);

    let StoreInfo { format_version, key_type, value_type, scheme, seed, commits, .. } =
        StoreInfo::read(&mut disk)?.unwrap();
    assert_eq!([key_type, value_type, scheme], ["u64", "u64", "uniform"]);
    assert_eq!((format_version >= 1u32, seed, commits), (true, 5u64, 1u64));
    let copy = MemoryBackend::from(disk.to_vec());
    let mut tree = Tree::<u64, u64>::open(copy, Options::default().threads(1))?;
    assert_eq!(all(&mut tree)?, Vec::from_iter(model));
    let mut untyped = Tree::<Encoded, Encoded>::open(disk, options())?;
    assert_eq!(untyped.get(&scatter(7).to_be_bytes())?, Some(Encoded(7u64.to_be_bytes().into())));
    Ok(())
}

#[test]
fn borrowed_forms_stand_in() -> Result<()> {
    let mut tree = Tree::<String, Vec<u8>>::open(MemoryBackend::new(), Options::default())?;
    assert!(tree.is_empty()? && tree.first()?.is_none() && tree.pop_min()?.is_none());
    tree.insert("a", b"1")?;
    tree.insert(&"b", &b"2"[..])?;
    tree.insert(&String::from("c"), &vec![b'3'])?;
    tree.insert("d", "4")?;
    assert_eq!(tree.get_many(["d", "e"])?, [Some(b"4".to_vec()), None]);
    assert_eq!([tree.range("b"..).count(), tree.range("a"..="b").count()], [3, 2]);
    assert_eq!(tree.range(..String::from("b")).count(), 1);
    let mut both_ends = tree.iter();
    assert_eq!(both_ends.next_back().transpose()?, Some(("d".into(), b"4".to_vec())));
    assert_eq!(both_ends.count(), 3);

    let mut pairs = Tree::<(String, u32), Option<u8>>::open(MemoryBackend::new(), options())?;
    pairs.insert(&("fig".to_string(), 7), &None)?;
    pairs.insert(&("fig".into(), 8), &Some(1))?;
    assert_eq!(pairs.get(&("fig".into(), 7))?, Some(None));
    assert_eq!(pairs.range(("fig".into(), 8)..).count(), 1);
    Ok(())
}

#[test]
fn samples_and_estimates_are_near_the_truth() -> Result<()> {
    let (mut tree, model) = filled(&MemoryBackend::new())?;
    let sample: Vec<_> = tree.sample(100u64).collect::<Result<_>>()?;
    assert!(sample.len() == 100 && sample.is_sorted());
    assert!(sample.iter().all(|(key, value)| model[key] == *value));

    let Estimate { count, margin, .. } = tree.estimate_len()?;
    assert!(count.abs_diff(COUNT) <= 2 * margin && margin < COUNT / 2);
    let half = tree.estimate_range(..1u64 << 63)?;
    assert!(half.count.abs_diff(model.range(..1 << 63).count() as u64) <= 2 * half.margin);
    let Quantiles { keys, rank_error, .. } = tree.quantiles(4usize)?;
    assert!(keys.len() == 3 && rank_error < 0.1f64);
    for (key, share) in keys.into_iter().zip([0.25, 0.5, 0.75]) {
        let rank = model.range(..key).count() as f64 / COUNT as f64;
        assert!((rank - share).abs() <= 2.0 * rank_error + 0.001);
    }
    Ok(())
}

#[test]
fn a_compacted_store_shows_no_history() -> Result<()> {
    let (mut tree, model) = filled(&MemoryBackend::new())?;
    let mut other = Tree::<u64, u64>::open(MemoryBackend::new(), options().seed(6))?;
    other.insert(&1, &1)?;
    model.iter().try_for_each(|(key, value)| other.insert(key, value))?;
    other.delete(&1)?;
    let copies = [MemoryBackend::new(), MemoryBackend::default()];
    tree.compact(copies[0].clone())?;
    other.compact_with(copies[1].clone(), Options::default().seed(5))?;
    assert!(copies[0].to_vec() == copies[1].to_vec());
    let mut copy = Tree::<u64, u64>::open(copies[0].clone(), options())?;
    assert!(copy.sample(50).map(Result::unwrap).eq(tree.sample(50).map(Result::unwrap)));
    assert_eq!(all(&mut copy)?, Vec::from_iter(model));
    Ok(())
}

#[test]
fn a_tree_describes_itself() -> Result<()> {
    let (mut tree, _) = filled(&MemoryBackend::new())?;
    let Verified { nodes, messages, damaged_header_copy, .. } = tree.verify()?;
    assert!(nodes > 1u64 && messages >= COUNT && damaged_header_copy == None::<u64>);
    let described: Vec<NodeInfo> = tree.nodes()?;
    let sum = |field: fn(&NodeInfo) -> u64| described.iter().map(field).sum::<u64>();
    assert_eq!(described.iter().map(|node| node.children).sum::<usize>() + 1, described.len());
    assert!(described[0].depth == 0usize && (0.0..=1.0f64).contains(&described[0].floor));
    assert_eq!(sum(|node| node.residents + node.pending), COUNT);
    assert!(sum(|node| node.resident_bytes + node.pending_bytes) >= COUNT);
    assert!(described.iter().all(|node| node.pending == 0 || node.pending_runs > 0usize));

    assert_eq!(tree.get(&scatter(5))?, Some(5));
    let stats: Stats = tree.stats();
    assert_eq!((&*stats.backend, stats.block_size, stats.fan_out), ("memory", 512usize, 8usize));
    let counts: [u64; 6] = [
        stats.bytes_read,
        stats.bytes_written,
        stats.reads,
        stats.writes,
        stats.syncs,
        stats.bytes_stored,
    ];
    assert!(!counts.contains(&0) && stats.height > 1usize);
    assert!(stats.root_hits + stats.descents > 0u64);
    assert_eq!(stats.block_transfers(), (stats.bytes_read + stats.bytes_written).div_ceil(512));
    assert!((stats.sorting_bound(64 * 512) - 128.0f64).abs() < 1e-6);
    Ok(())
}
