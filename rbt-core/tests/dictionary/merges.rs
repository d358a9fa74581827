//! Merge operators.

use std::fmt::Debug;

use rbt_core::{
    Codec, Encoded, Error, MemoryBackend, Options, Tree,
    merge::{Append, DecimalSum, KeepFirst, Max, Merge, Min, Sum},
};

use crate::setup::{InTurn, moved, noise, scatter, tiny, varied};

fn check<V: Codec + Clone + Debug + PartialEq + 'static>(
    operator: impl Merge<V> + Copy,
    values: [V; 3],
    expected: V,
) {
    assert_eq!(
        values.iter().cloned().reduce(|older, newer| operator.merge(older, newer)).as_ref(),
        Some(&expected)
    );
    let disk = MemoryBackend::new();
    let mut tree = Tree::<u8, V>::open_merging(disk.clone(), Options::default(), operator).unwrap();
    values.iter().for_each(|value| tree.merge(&0, value).and_then(|()| tree.commit()).unwrap());
    drop(tree);
    // A ready operator is found by its name.
    let mut tree = Tree::<u8, V>::open(disk, Options::default()).unwrap();
    values.iter().for_each(|value| tree.merge(&1, value).unwrap());
    assert_eq!(tree.get_many(&[0, 1]).unwrap(), [Some(expected.clone()), Some(expected)]);
}

#[test]
fn the_ready_operators() {
    check(Sum, [u8::MAX, 2, 3], 4);
    check(Sum, [-5i64, 2, 1], -2);
    check(Sum, [0.5f64, 0.25, 2.0], 2.75);
    check(Min, [0.5f32, -1.0, 2.0], -1.0);
    check(Max, [(1u8, "b".to_string()), (2, "a".into()), (2, String::new())], (2, "a".into()));
    check(Append, ["a", "", "bc"].map(String::from), "abc".into());
    check(KeepFirst, [Some(3u32), None, Some(1)], Some(3));
    check(DecimalSum, ["no number", "-7", "+12"].map(String::from), "5".into());
    check(
        DecimalSum,
        ["9223372036854775807", "1", "0"].map(String::from),
        "-9223372036854775808".into(),
    );
}

#[test]
fn another_operator_or_none_is_refused_by_name_and_nothing_changes() {
    let disk = MemoryBackend::new();
    let mut tree = Tree::<u8, u64>::open(disk.clone(), Options::default()).unwrap();
    assert_eq!(
        tree.merge(&0, &1).unwrap_err().to_string(),
        "the tree without a name has no merge operator; open it with one"
    );
    tree.insert(&0, &1).and_then(|()| tree.commit()).unwrap();
    drop(tree);
    let mut tree = Tree::<u8, u64>::open_merging(disk.clone(), Options::default(), InTurn).unwrap();
    (0..3).for_each(|_| tree.merge(&0, &1).and_then(|()| tree.commit()).unwrap());
    drop(tree);
    let bytes = disk.to_vec();
    let other = Tree::<u8, u64>::open_merging(disk.clone(), Options::default(), Sum).unwrap_err();
    assert_eq!(other.to_string(), "the tree without a name merges by `in turn`, not by `rbt.sum`");
    assert!(matches!(
        Tree::<Encoded, Encoded>::open(disk.clone(), Options::default()),
        Err(Error::WrongMerge { .. })
    ));
    assert!(disk.to_vec() == bytes);
    assert_eq!(
        Tree::<u8, u64>::open_merging(disk, Options::default(), InTurn).unwrap().get(&0).unwrap(),
        Some(4)
    );
}

#[test]
fn a_search_between_two_merges_and_a_sample_see_them() {
    for seed in 0..8 {
        let mut tree =
            Tree::<u64, u64>::open_merging(MemoryBackend::new(), varied(seed), Sum).unwrap();
        let mut expected = Vec::new();
        for round in 0..4 {
            for key in (0..1500).map(scatter) {
                expected.push((tree.search(&key).unwrap(), (round > 0).then_some(round)));
                tree.merge(&key, &1).unwrap();
            }
        }
        assert!(tree.sample(300).map(|entry| entry.unwrap().1).eq([4; 300]));
        tree.flush().unwrap();
        let mut answers: Vec<_> = tree
            .answers()
            .map(|answer| answer.map(|answer| (answer.ticket, answer.value)).unwrap())
            .collect();
        answers.sort();
        assert_eq!(answers, expected);
    }
}

#[test]
fn counting_needs_no_read_for_each_update() {
    let mut tree = Tree::<u64, u64>::open_merging(
        MemoryBackend::new(),
        Options::default().memory(2 << 20).threads(1),
        Sum,
    )
    .unwrap();
    (0..1_000_000).for_each(|step| tree.merge(&scatter(step % 200_000), &1).unwrap());
    let stats = tree.stats();
    assert!(
        stats.block_transfers() as f64 <= 4.0 * stats.sorting_bound(16_000_000)
            && stats.reads < 10_000,
        "{stats:?}"
    );
    assert!(tree.iter().map(|entry| entry.unwrap().1).eq(std::iter::repeat_n(5, 200_000)));
}

#[test]
fn appends_grow_into_a_large_value_and_are_freed_with_it() {
    let mut tree =
        Tree::<u8, Vec<u8>>::open_merging(MemoryBackend::new(), tiny(0), Append).unwrap();
    for step in 0..3000u32 {
        tree.merge(&(step as u8 % 4), &step.to_le_bytes()).unwrap();
        assert!(step % 97 > 0 || tree.get(&0).unwrap().unwrap().len() as u32 == step / 4 * 4 + 4);
    }
    assert!(
        tree.get(&1)
            .unwrap()
            .unwrap()
            .into_iter()
            .eq((1..3000u32).step_by(4).flat_map(u32::to_le_bytes))
    );
    tree.verify().unwrap();
    (0..4).for_each(|key| tree.delete(&key).unwrap());
    tree.flush().and_then(|()| tree.commit()).unwrap();
    assert!(tree.stats().bytes_stored < 8192 + 1024);
}

#[test]
fn appending_does_not_count_the_old_value_as_dead() {
    let options = Options::default().memory(4 << 20).threads(1).seed(1);
    let mut tree =
        Tree::<u64, Vec<u8>>::open_merging(MemoryBackend::new(), options, Append).unwrap();
    (0..250_000)
        .for_each(|index| tree.merge(&(scatter(index) % 10_000), &noise(index, 100)).unwrap());
    tree.commit().unwrap();
    assert!(moved(&tree) < 10 * 250_000 * 108, "{}", moved(&tree));
}
