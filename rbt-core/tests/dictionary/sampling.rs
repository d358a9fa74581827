//! Samples, quantiles and estimates.

use rbt_core::{MemoryBackend, Options, Tree};

use crate::setup::{scatter, tiny, with_scheme};

#[test]
fn samples_are_uniform_with_messages_pending_and_hot_keys_promoted() {
    for scheme in 0..4 {
        // Of 10 a root has enough; 200 are read from below.
        for size in [10, 200] {
            let mut hits = [0.0f64; 20];
            for seed in 0..2000 / size {
                let mut tree = Tree::<u64, u64>::open(
                    MemoryBackend::new(),
                    with_scheme(tiny(8).seed(seed), scheme),
                )
                .unwrap();
                (0..2000).for_each(|key| tree.insert(&key, &0).unwrap());
                for key in 0..1000 {
                    tree.delete(&(1000 + key)).unwrap();
                    tree.insert(&(key % 300), &1).unwrap();
                    tree.get(&(key % 50 + 500)).unwrap();
                }
                let sample: Vec<(u64, u64)> = tree.sample(size).map(Result::unwrap).collect();
                assert!(sample.len() as u64 == size && sample.is_sorted_by(|a, b| a.0 < b.0));
                for (key, value) in sample {
                    assert_eq!(value, u64::from(key < 300));
                    hits[key as usize / 50] += 1.0;
                }
            }
            let chi_square: f64 = hits.iter().map(|hits| (hits - 100.0).powi(2) / 100.0).sum();
            // The 99.9th percentile at 19 degrees of freedom.
            assert!(chi_square < 43.8, "scheme {scheme}: {hits:?}");
        }
    }
}

#[test]
fn a_sample_has_the_size_asked_for_or_everything() {
    let mut tree = Tree::<u64, ()>::open(MemoryBackend::new(), tiny(0)).unwrap();
    assert_eq!((tree.sample(5).count(), tree.quantiles(4).unwrap().keys), (0, vec![]));
    (0..5000).for_each(|key| tree.insert(&key, &()).unwrap());
    for size in [0, 1, 2, 999, 4999, 5000, 5001, u64::MAX] {
        assert_eq!(tree.sample(size).count() as u64, size.min(5000));
    }
    let exact = tree.quantiles(4).unwrap();
    assert_eq!((exact.keys, exact.rank_error), (vec![1250, 2500, 3750], 0.0));
    assert!(
        tree.quantiles(0).unwrap().keys.is_empty() && tree.quantiles(1).unwrap().keys.is_empty()
    );
}

#[test]
fn deciles_and_counts_of_skewed_keys_need_no_io() {
    for scheme in [0, 3] {
        let (disk, options) =
            (MemoryBackend::new(), with_scheme(Options::default().memory(8 << 20).seed(1), scheme));
        let mut keys: Vec<u64> = (0..400_000)
            .map(|index| (scatter(index) >> (index % 40)) << 20 >> 20 << 20 | index)
            .collect();
        let mut tree = Tree::<u64, [u8; 100]>::open(disk.clone(), options.clone()).unwrap();
        keys.iter().for_each(|key| tree.insert(key, &[0; 100]).unwrap());
        keys.sort_unstable();
        keys[..40_000].iter().for_each(|key| _ = tree.get(key).unwrap());
        tree.commit().unwrap();

        let mut tree = Tree::<u64, [u8; 100]>::open(disk, options).unwrap();
        let (opened, deciles) = (tree.stats().reads, tree.quantiles(10).unwrap());
        assert!(deciles.keys.len() == 9 && deciles.rank_error < 0.02);
        for (decile, key) in (1..).zip(&deciles.keys) {
            let rank = keys.binary_search(key).unwrap() as f64 / keys.len() as f64;
            assert!((rank - f64::from(decile) / 10.0).abs() <= deciles.rank_error);
        }
        let (all, part) = (
            tree.estimate_len().unwrap(),
            tree.estimate_range(keys[10_000]..keys[50_000]).unwrap(),
        );
        assert!(all.count.abs_diff(400_000) <= all.margin && all.margin < 16_000, "{all:?}");
        assert!(part.count.abs_diff(40_000) <= part.margin && part.margin < 5000, "{part:?}");
        assert_eq!(tree.stats().reads, opened);
    }
}
