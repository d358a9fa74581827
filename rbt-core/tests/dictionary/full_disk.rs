//! A store that has filled its disk can be emptied, a few keys at a time and in any order.

use rand::{SeedableRng, rngs::SmallRng, seq::IndexedRandom};
use rbt_core::{Error, Options, Result, Tree};
use rbt_io::FaultyBackend;

use crate::setup::{effort, noise};

type Bytes = Tree<Vec<u8>, Vec<u8>>;

/// Stores of up to eighty budgets, where a delete may be as long as its record.
#[test]
fn whatever_the_budget_the_records_and_the_batches() {
    for seed in 0..effort("RBT_FULL_DISKS", 16) {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let shapes = [(8, 104), (24, 0), (100, 1), (2000, 8), (17_000, 8), (8, 3000), (8, 30_000)];
        let (key_len, value_len) = shapes[seed as usize % shapes.len()];
        let memory = *[256 << 10, 1 << 20, 1 << 20, 4 << 20, 64 << 20].choose(rng).unwrap();
        let capacity = *[2_000_000, 5_000_000, 9_000_000, 20_000_000].choose(rng).unwrap();
        let most = capacity / (key_len + value_len) as u64;
        let batch = (most / [150, 500, 3000].choose(rng).unwrap()).max(1);
        let options = Options::default().memory(memory).threads(1).seed(seed);
        let options = if seed % 2 == 1 { options.replay_schedule(seed) } else { options };
        let disk = FaultyBackend::new();
        disk.set_capacity(Some(capacity));
        let (open, mut count) = (|| Bytes::open(disk.clone(), options.clone()).unwrap(), 0);
        for batch in [most / 100 + 1, batch] {
            let mut tree = open();
            let add = || {
                let insert = |index| tree.insert(&noise(index, key_len), &noise(index, value_len));
                (count..count + batch).try_for_each(insert)?;
                tree.commit().map(|()| count += batch)
            };
            let refusal = std::iter::repeat_with(add).find_map(Result::err);
            assert!(matches!(refusal, Some(Error::DiskFull { .. })));
        }
        assert!(count > most / 6, "seed {seed}: {count} of {most}");

        // By half the keys, the disk is no longer full.
        let (mut tree, gone) = (open(), (count / 2).next_multiple_of(batch));
        for start in (0..gone).step_by(batch as usize) {
            let deleted = (start..start + batch)
                .try_for_each(|index| tree.delete(&noise(index, key_len)))
                .and_then(|()| tree.commit());
            assert!(deleted.is_ok(), "seed {seed}: at {start} of {count}: {deleted:?}");
        }
        assert_eq!(tree.len().unwrap(), count - gone);
        tree.verify().unwrap();
    }
}
