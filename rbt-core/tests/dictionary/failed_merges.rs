//! Operators that fail or panic.

use std::{
    error::Error as StdError,
    panic::resume_unwind,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use rbt_core::{Error, MemoryBackend, Options, Result, Tree, merge::Merge};

use crate::setup::{scatter, tiny, varied};

type Counts = Tree<u64, u64>;

const BAD: u64 = 1 << 60;
const KEYS: u64 = 3000;

/// Adds, and counts how often it has met an operand that it cannot take.
#[derive(Clone, Default)]
struct Picky {
    panics: bool,
    refusals: Arc<AtomicU64>,
}

impl Merge<u64> for Picky {
    fn name(&self) -> &str {
        "picky"
    }

    fn merge(&self, older: u64, newer: u64) -> u64 {
        older + newer
    }

    fn try_merge(&self, older: u64, newer: u64) -> Result<u64, Box<dyn StdError + Send + Sync>> {
        if newer != BAD {
            return Ok(older + newer);
        }
        self.refusals.fetch_add(1, Relaxed);
        if self.panics { resume_unwind(Box::new("too large")) } else { Err("too large".into()) }
    }
}

struct Mended;

impl Merge<u64> for Mended {
    fn name(&self) -> &str {
        "picky"
    }

    fn merge(&self, older: u64, newer: u64) -> u64 {
        older + newer
    }
}

/// Every key has the value 1, and `bad` a committed operand that fails.
fn store_with(bad: &[u64], options: Options) -> MemoryBackend {
    let disk = MemoryBackend::new();
    let mut tree = Counts::open_merging(disk.clone(), options, Picky::default()).unwrap();
    (0..KEYS).for_each(|key| tree.insert(&key, &1).unwrap());
    tree.settle().and_then(|()| tree.commit()).unwrap();
    bad.iter().for_each(|key| tree.merge(key, &BAD).unwrap());
    tree.commit().unwrap();
    disk
}

fn churn(tree: &mut Counts) -> Result<()> {
    (0..20_000).try_for_each(|step| tree.insert(&(100 + scatter(step) % KEYS), &1))?;
    tree.commit()
}

#[track_caller]
fn assert_names<T>(result: Result<T>, wanted: u64) {
    match result.map(drop).unwrap_err() {
        Error::MergeFailed { key, reason, .. } => {
            assert_eq!(key, wanted.to_be_bytes());
            assert!(reason.contains("too large"));
        }
        other => panic!("{other}"),
    }
}

#[test]
fn what_a_later_write_has_killed_is_never_folded() {
    let killers: [fn(&mut Counts) -> Result<()>; 5] = [
        |tree| tree.delete(&7),
        |tree| tree.insert(&7, &2),
        |tree| tree.delete_range(7..8),
        |tree| tree.delete_range(..50),
        |tree| tree.clear(),
    ];
    for (number, kill) in killers.into_iter().enumerate() {
        for options in [tiny(0), Options::default()] {
            let (disk, picky) = (store_with(&[7], options.clone()), Picky::default());
            let mut tree = Counts::open_merging(disk, options, picky.clone()).unwrap();
            tree.merge(&7, &BAD).and_then(|()| kill(&mut tree)).unwrap();
            assert_eq!(tree.get(&7).unwrap(), (number == 1).then_some(2));
            assert!(tree.iter().all(|entry| entry.is_ok()));
            tree.commit().and_then(|()| tree.settle()).and_then(|()| churn(&mut tree)).unwrap();
            assert_eq!(picky.refusals.load(Relaxed), 0, "killer {number}");
        }
    }
}

#[test]
fn only_reads_of_the_key_fail_and_they_name_it() {
    for panics in [false, true] {
        let picky = Picky { panics, ..Picky::default() };
        let mut tree = Counts::open_merging(store_with(&[7], tiny(0)), tiny(0), picky).unwrap();
        assert_names(tree.get(&7), 7);
        assert_names(tree.reader().snapshot().unwrap().get(&7), 7);
        assert_names(tree.iter().nth(7).unwrap(), 7);
        assert_eq!((tree.get(&8).unwrap(), tree.len().unwrap()), (Some(1), KEYS));
        (0..7).for_each(|key| assert_eq!(tree.pop_min().unwrap(), Some((key, 1))));
        assert_names(tree.pop_min(), 7);
        assert_names(tree.settle(), 7);
    }
}

#[test]
fn a_store_that_has_stopped_at_an_operand_recovers_in_either_way() {
    for seed in 0..8 {
        let disk = store_with(&[7, 90], varied(seed));
        let picky = Picky { panics: seed % 2 == 1, ..Picky::default() };
        let open = || Counts::open_merging(disk.clone(), varied(seed), picky.clone()).unwrap();
        let mut tree = open();
        // Small commits take the operands down, as far as they go.
        let error = (0..100_000).try_for_each(|step| {
            tree.insert(&(8 + scatter(step) % 80 + step % 2 * 1000), &1)?;
            if step % 5 == 0 { tree.commit() } else { Ok(()) }
        });
        assert!(matches!(error, Err(Error::MergeFailed { .. })), "seed {seed}: {error:?}");
        drop(tree);

        let copy = MemoryBackend::from(disk.to_vec());
        let mut mended = Counts::open_merging(copy, varied(seed), Mended).unwrap();
        churn(&mut mended).unwrap();
        assert_eq!(mended.get(&90).unwrap(), Some(BAD + 1));

        let mut tree = open();
        [7, 90].iter().for_each(|key| tree.delete(key).and_then(|()| tree.commit()).unwrap());
        churn(&mut tree).and_then(|()| tree.settle()).unwrap();
        assert_eq!(tree.get_many(&[6, 7, 90]).unwrap(), [Some(1), None, None]);
        tree.verify().unwrap();
    }
}

#[test]
fn a_log_with_a_failing_pair_opens() {
    let disk = MemoryBackend::new();
    let mut tree = Counts::open_merging(disk.clone(), Options::default(), Mended).unwrap();
    for step in 0..100 {
        tree.merge(&7, if step == 90 { &BAD } else { &1 }).and_then(|()| tree.commit()).unwrap();
    }
    drop(tree);
    let mut tree = Counts::open_merging(disk, Options::default(), Picky::default()).unwrap();
    assert_names(tree.get(&7), 7);
    tree.delete(&7).and_then(|()| tree.commit()).and_then(|()| churn(&mut tree)).unwrap();
}
