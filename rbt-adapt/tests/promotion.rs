//! Hot records really reach the root. All figures are counts, from seeded runs.
#![allow(clippy::unwrap_used)]

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rand::{SeedableRng, rngs::SmallRng};
use rand_distr::{Distribution, Zipf};
use rbt_adapt::{Bitner, Decay, Seidel};
use rbt_core::{Access, Error, MemoryBackend, Options, PriorityScheme, Tree, Uniform};

const KEYS: u64 = 100_000;

/// The root then holds about 2% of the keys.
fn small_root() -> Options {
    Options::default().memory(1 << 20).node_size(36 << 10).block_size(512).seed(1)
}

fn schemes(base: Options) -> [Options; 3] {
    [
        base.clone().scheme(Seidel),
        base.clone().scheme(Bitner::default()),
        base.scheme(Decay::default()),
    ]
}

/// Scatters the ranks over the keys, differently in each phase.
fn key(rank: u64, phase: u64) -> u64 {
    (rank * 7919 + phase * 31_337) % KEYS
}

fn filled(disk: &MemoryBackend, options: Options) -> Tree<u64, u64> {
    let mut tree = Tree::open(disk.clone(), options).unwrap();
    (0..KEYS).for_each(|rank| tree.insert(&key(rank, 0), &!key(rank, 0)).unwrap());
    tree
}

fn zipf_keys(count: usize, phase: u64) -> impl Iterator<Item = u64> {
    let ranks = Zipf::new(KEYS as f64, 0.99).unwrap().sample_iter(SmallRng::seed_from_u64(phase));
    ranks.take(count).map(move |rank| key(rank as u64 - 1, phase))
}

/// The share of root hits, and the reads, over the second half of a run of gets.
fn measure(tree: &mut Tree<u64, u64>, phase: u64) -> (f64, u64) {
    let mut before = tree.stats();
    for (index, key) in zipf_keys(400_000, phase).enumerate() {
        if index == 200_000 {
            before = tree.stats();
        }
        assert_eq!(tree.get(&key).unwrap(), Some(!key));
    }
    (
        (tree.stats().root_hits - before.root_hits) as f64 / 200_000.0,
        tree.stats().reads - before.reads,
    )
}

/// What a scheme is told that the root has room for, beside its residents.
fn room_for_promoted() -> u64 {
    static ROOM: AtomicU64 = AtomicU64::new(u64::MAX);
    struct Probe;
    impl PriorityScheme for Probe {
        fn name(&self) -> &str {
            "probe"
        }

        fn raise(&self, access: &Access, _: &mut u64) -> Option<u64> {
            ROOM.store(access.root_records, Relaxed);
            None
        }
    }
    filled(&MemoryBackend::new(), small_root().scheme(Probe)).get(&0).unwrap();
    ROOM.load(Relaxed)
}

#[test]
fn most_zipf_reads_end_at_a_root_that_holds_two_percent() {
    for (options, least) in schemes(small_root()).into_iter().zip([0.50, 0.57, 0.52]) {
        let mut tree = filled(&MemoryBackend::new(), options.clone());
        let (hit_rate, _) = measure(&mut tree, 0);
        let root = tree.nodes().unwrap().remove(0);
        assert!(root.residents + room_for_promoted() <= KEYS / 50, "{root:?}");
        assert!(hit_rate >= least, "{options:?}: {hit_rate}");
        tree.verify().unwrap();
    }
}

#[test]
fn bitner_and_decay_follow_a_hot_set_that_moves() {
    for options in schemes(small_root()).into_iter().skip(1) {
        let mut tree = filled(&MemoryBackend::new(), options.clone());
        let (before, after) = (measure(&mut tree, 0).0, measure(&mut tree, 1).0);
        assert!(after > before - 0.04, "{options:?}: {before} then {after}");
    }
}

#[test]
fn a_cold_record_that_is_read_in_a_burst_finds_room_beside_a_hot_set() {
    for options in schemes(small_root()) {
        let mut tree = filled(&MemoryBackend::new(), options);
        zipf_keys(100_000, 0).for_each(|key| _ = tree.get(&key).unwrap());
        for cold in (KEYS - 1000..KEYS).map(|rank| key(rank, 0)) {
            tree.get(&cold).unwrap();
            let hits = tree.stats().root_hits;
            assert_eq!((tree.get(&cold).unwrap(), tree.stats().root_hits), (Some(!cold), hits + 1));
        }
    }
}

#[test]
fn promotion_saves_reads_at_the_same_budget() {
    let base = Options::default().memory(512 << 10).seed(1);
    let reads = |options| measure(&mut filled(&MemoryBackend::new(), options), 0).1 as f64;
    let share = reads(base.clone().scheme(Bitner::default())) / reads(base);
    assert!(share <= 0.7, "{share}");
}

#[test]
fn records_promoted_either_way_need_no_io_after_a_reopen() {
    for options in schemes(small_root()) {
        for is_lazy in [false, true] {
            let disk = MemoryBackend::new();
            let mut tree = filled(&disk, options.clone());
            for key in zipf_keys(100_000, 0) {
                if is_lazy { _ = tree.search(&key).unwrap() } else { _ = tree.get(&key).unwrap() }
            }
            tree.flush().unwrap();
            tree.commit().unwrap();
            drop(tree);
            let mut tree = Tree::<u64, u64>::open(disk, options.clone()).unwrap();
            let opened = tree.stats();
            for key in (0..10).map(|rank| key(rank, 0)) {
                assert_eq!(tree.get(&key).unwrap(), Some(!key));
            }
            assert_eq!(
                (tree.stats().root_hits, tree.stats().reads),
                (10, opened.reads),
                "{options:?}"
            );
        }
    }
}

#[test]
fn the_uniform_scheme_writes_nothing_for_reads_of_a_settled_tree() {
    let mut tree = filled(&MemoryBackend::new(), small_root());
    tree.settle().unwrap();
    tree.commit().unwrap();
    let written = tree.stats().bytes_written;
    measure(&mut tree, 0);
    tree.commit().unwrap();
    assert_eq!(tree.stats().bytes_written, written);
}

#[test]
fn a_store_keeps_its_scheme_until_it_is_compacted() {
    let (disk, compacted) = (MemoryBackend::new(), MemoryBackend::new());
    let open = |disk: &MemoryBackend, options| Tree::<u64, u64>::open(disk.clone(), options);
    filled(&disk, small_root()).commit().unwrap();
    open(&disk, small_root().scheme(Seidel)).unwrap().commit().unwrap();
    for other in [small_root().scheme(Decay::default()), small_root().scheme(Uniform)] {
        assert!(matches!(open(&disk, other), Err(Error::InvalidOption { option: "scheme", .. })));
    }
    let decay = Options::default().scheme(Decay::default());
    open(&disk, small_root()).unwrap().compact_with(compacted.clone(), decay.clone()).unwrap();
    assert_eq!(open(&compacted, decay).unwrap().len().unwrap(), KEYS);
}
