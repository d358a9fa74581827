//! Seeded runs of every operation beside `BTreeMap`. `RBT_MODEL_SEEDS` sets how many.

use std::{collections::BTreeMap, fmt::Debug, ops::Bound};

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{Codec, IoBackend, Key, MemoryBackend, Options, Ticket, Tree, merge::Merge};
use rbt_io::{Backend, OpenOptions};

use crate::setup::{InTurn, contents, effort, long_key, scatter, tiny, varied, with_scheme};

trait Item: Codec + Ord + Clone + Debug + 'static {}
impl<T: Codec + Ord + Clone + Debug + 'static> Item for T {}

struct Run<K, V> {
    tree: Tree<K, V>,
    model: BTreeMap<K, V>,
    committed: BTreeMap<K, V>,
    expected: BTreeMap<Ticket, (K, Option<V>)>,
    rng: SmallRng,
    height: usize,
    /// Of a hundred writes.
    merge_share: u32,
}

impl<K: Key + Item, V: Item> Run<K, V>
where
    InTurn: Merge<V>,
{
    fn take_answers(&mut self) {
        for answer in self.tree.answers().map(Result::unwrap) {
            assert_eq!(Some((answer.key, answer.value)), self.expected.remove(&answer.ticket));
        }
    }

    fn forget_uncommitted(&mut self) {
        self.model.clone_from(&self.committed);
        self.expected.clear();
    }

    fn compare_range(&mut self, a: K, b: K) {
        let mut bound = |key| match self.rng.random_range(0..5) {
            0 => Bound::Unbounded,
            1 | 2 => Bound::Included(key),
            _ => Bound::Excluded(key),
        };
        let range = (bound(a.clone().min(b.clone())), bound(a.clone().max(b.clone())));
        let in_range = |entry: &(&K, &V)| std::ops::RangeBounds::contains(&range, entry.0);
        let mut expected = self.model.iter().filter(in_range).map(|(k, v)| (k.clone(), v.clone()));
        let mut found = self.tree.range(range.clone()).map(Result::unwrap);
        let back_share = [0.0, 1.0, 0.5][self.rng.random_range(0..3)];
        for _ in 0..self.rng.random_range(1..400) {
            match self.rng.random_bool(back_share) {
                true => assert_eq!(found.next_back(), expected.next_back()),
                false => assert_eq!(found.next(), expected.next()),
            }
        }
    }

    /// One of the operations that are too slow, or settle too much, to come often.
    fn rare_step(&mut self, keys: [K; 20]) {
        match self.rng.random_range(0..16) {
            0 => {
                self.tree.flush().unwrap();
                self.take_answers();
                assert_eq!(self.expected, BTreeMap::new());
            }
            1 | 2 => {
                self.tree.commit().unwrap();
                self.committed.clone_from(&self.model);
            }
            3 => {
                self.tree.verify().unwrap();
                self.height = self.height.max(self.tree.stats().height);
            }
            4 => assert_eq!(self.tree.len().unwrap(), self.model.len() as u64),
            5 => assert_eq!(
                self.tree.last().unwrap().as_ref().map(|(k, v)| (k, v)),
                self.model.last_key_value()
            ),
            6 => assert_eq!(
                self.tree.get_many(&keys).unwrap(),
                keys.map(|key| self.model.get(&key).cloned())
            ),
            7 | 8 => self.take_answers(),
            9 => {
                // Mostly a few keys, and now and then enough to cut whole subtrees.
                let from = keys[0].clone();
                let count = 1 << self.rng.random_range(0..10);
                let to = self.model.range(from.clone()..).nth(count).map(|(key, _)| key.clone());
                let range = (Bound::Included(from), to.map_or(Bound::Unbounded, Bound::Excluded));
                self.tree.delete_range(range.clone()).unwrap();
                self.model.retain(|key, _| !std::ops::RangeBounds::contains(&range, key));
            }
            10 if self.rng.random_ratio(1, 4) => {
                self.tree.settle().unwrap();
                assert!(self.tree.nodes().unwrap().iter().all(|node| node.pending == 0));
            }
            11 => {
                for _ in 0..self.rng.random_range(0..40) {
                    let head =
                        self.tree.range(keys[0].clone()..).next().map(|entry| entry.unwrap().0);
                    assert_eq!(
                        head.as_ref(),
                        self.model.range(keys[0].clone()..).next().map(|entry| entry.0)
                    );
                    head.iter().for_each(|key| self.tree.delete(key).unwrap());
                    head.map(|key| self.model.remove(&key));
                }
            }
            _ => self.compare_range(keys[0].clone(), keys[1].clone()),
        }
    }

    fn step(&mut self, key: K, value: V, put_share: u32) {
        match self.rng.random_range(0..100) {
            roll if roll < put_share && self.rng.random_ratio(self.merge_share, 100) => {
                self.tree.merge(&key, &value).unwrap();
                let merged = self
                    .model
                    .remove(&key)
                    .into_iter()
                    .fold(value, |new, old| InTurn.merge(old, new));
                self.model.insert(key, merged);
            }
            roll if roll < put_share => {
                self.tree.insert(&key, &value).unwrap();
                self.model.insert(key, value);
            }
            ..66 => {
                self.tree.delete(&key).unwrap();
                self.model.remove(&key);
            }
            66 => assert_eq!(self.tree.pop_min().unwrap(), self.model.pop_first()),
            67 => assert_eq!(self.tree.pop_max().unwrap(), self.model.pop_last()),
            68..78 => assert_eq!(self.tree.get(&key).unwrap().as_ref(), self.model.get(&key)),
            _ => {
                let value = self.model.get(&key).cloned();
                assert!(
                    self.expected.insert(self.tree.search(&key).unwrap(), (key, value)).is_none()
                );
            }
        }
    }
}

/// Grows and shrinks a tree twice, with searches pending throughout. `open` is given the number
/// of the opening. Returns the greatest height.
fn run_beside_map<K: Key + Item, V: Item>(
    open: impl Fn(u64) -> Tree<K, V>,
    (key, value): (impl Fn(u64) -> K, impl Fn(u64) -> V),
    steps: u64,
    seed: u64,
) -> usize
where
    InTurn: Merge<V>,
{
    let (model, committed, expected) = Default::default();
    let mut run = Run {
        tree: open(0),
        model,
        committed,
        expected,
        rng: SmallRng::seed_from_u64(seed),
        height: 0,
        merge_share: [0, 50, 95][seed as usize % 3],
    };
    let universe = steps / 12;
    for step in 0..steps {
        let mut draw = || match (seed / 4 % 3, run.rng.random_range(0..8)) {
            // A few keys get bursts of writes with searches between them.
            (_, 0) => key(universe - run.rng.random_range(0..4)),
            (0, _) => key(run.rng.random_range(0..universe)),
            (1, _) => key((step / 3 + run.rng.random_range(0..20)) % universe),
            _ => key(universe - (step / 3 + run.rng.random_range(0..universe / 4)) % universe),
        };
        let next = draw();
        if step % (steps / 200) == 0 {
            let keys = std::array::from_fn(|_| draw());
            run.rare_step(keys);
        }
        run.step(next, value(step), [62, 2, 50, 0][(4 * step / steps) as usize]);
        match run.rng.random_range(0..steps / 4) {
            0 => {
                run.tree.rollback().unwrap();
                run.take_answers();
                run.forget_uncommitted();
            }
            1 => {
                run.tree = Tree::open(MemoryBackend::new(), Options::default()).unwrap();
                run.tree = open(step);
                run.forget_uncommitted();
            }
            // Small commits, which go to the log.
            roll if step % (steps / 8) < 60 && roll % 4 == 0 => {
                run.tree.commit().unwrap();
                run.committed.clone_from(&run.model);
            }
            _ => {}
        }
    }
    run.tree.flush().unwrap();
    run.take_answers();
    assert_eq!(run.expected, BTreeMap::new());
    assert_eq!(contents(&mut run.tree), run.model);
    run.tree.verify().unwrap();
    run.model.keys().for_each(|key| run.tree.delete(key).unwrap());
    run.tree.settle().unwrap();
    assert!(run.tree.nodes().unwrap().iter().all(|node| node.residents == 0), "something is left");
    run.height
}

fn in_memory<K: Key, V: Item>(options: Options) -> impl Fn(u64) -> Tree<K, V>
where
    InTurn: Merge<V>,
{
    let disk = MemoryBackend::new();
    move |_| Tree::open_merging(disk.clone(), options.clone(), InTurn).unwrap()
}

#[test]
fn fixed_width_records_in_deep_trees() {
    let run = |seed| run_beside_map(in_memory(varied(seed)), (|key| key, scatter), 48_000, seed);
    let heights: Vec<usize> = (0..effort("RBT_MODEL_SEEDS", 12)).map(run).collect();
    assert!(
        heights.iter().filter(|&&height| height >= 4).count() * 2 > heights.len(),
        "{heights:?}"
    );
}

#[test]
fn variable_length_records_in_deep_trees() {
    for seed in 0..effort("RBT_MODEL_SEEDS", 12) {
        let prefix = "a long common prefix/".repeat(seed as usize / 4 % 3);
        let key = |key: u64| if key == 0 { String::new() } else { format!("{prefix}{key}") };
        let value = |step| {
            vec![step as u8; scatter(step) as usize % if step % 500 == 0 { 3000 } else { 30 }]
        };
        let options = varied(seed).threads(1 + seed as usize / 12 % 2);
        assert!(run_beside_map(in_memory(options), (key, value), 24_000, seed) >= 3);
    }
}

/// Under this budget their runs are merged in passes, without cursors.
#[test]
fn keys_with_prefixes_of_kilobytes() {
    for seed in 0..effort("RBT_MODEL_SEEDS", 12) / 4 {
        let prefix = |key: u64| (key % 3).to_string().repeat(2500 << (seed % 2));
        let key = |key: u64| {
            format!("{}{key}", if key.is_multiple_of(5) { String::new() } else { prefix(key) })
        };
        let value = |step| vec![step as u8; scatter(step) as usize % 30];
        let options = varied(seed).memory(256 << 10).block_size(256).node_size(32 << 10);
        assert!(run_beside_map(in_memory(options), (key, value), 4000, seed) >= 2);
    }
}

/// Anchors are values too, whether the caller's have a fixed width or not.
#[test]
fn keys_that_have_aliases() {
    for seed in 0..effort("RBT_MODEL_SEEDS", 12) / 2 {
        let options = varied(seed).memory(1 << 20).node_size(32 << 10);
        let value = |step| vec![step as u8; scatter(step) as usize % 400];
        let height = match seed / 2 % 2 {
            0 => run_beside_map(in_memory(options), (long_key, scatter), 4000, 5 * seed),
            _ => run_beside_map(in_memory(options), (long_key, value), 4000, 5 * seed),
        };
        assert!(height >= 2);
    }
}

#[test]
fn default_parameters_under_changing_budgets() {
    let steps = effort("RBT_MODEL_STEPS", 300_000) as _;
    for seed in 0..4 {
        let disk = MemoryBackend::new();
        let options = |step| {
            Options::default().memory([256 << 10, 8 << 20, 1 << 20][step as usize % 3]).seed(seed)
        };
        let open = |step| {
            Tree::open_merging(disk.clone(), with_scheme(options(step), seed), InTurn).unwrap()
        };
        assert!(run_beside_map(open, (scatter, |step| [step; 8]), steps, seed) >= 2);
    }
}

#[test]
fn every_backend_and_each_handing_over_to_the_next() {
    let folder = tempfile::tempdir().unwrap();
    let choices = [Backend::File, Backend::Mmap, Backend::Uring]
        .map(|backend| OpenOptions::default().backend(backend));
    let choices = choices.into_iter().flat_map(|choice| [choice, choice.direct(true)]);
    let is_available = |choice: &OpenOptions| {
        choice.scratch(None).inspect_err(|error| eprintln!("skipped: {error}")).is_ok()
    };
    let choices: Vec<OpenOptions> = choices.filter(is_available).collect();
    let open = |choice: OpenOptions, name: usize| -> Box<dyn IoBackend> {
        choice.open(folder.path().join(name.to_string())).unwrap()
    };
    for (index, &choice) in choices.iter().enumerate() {
        let options = with_scheme(
            Options::default().memory(256 << 10).node_size(32 << 10).fan_out(4),
            index as u64,
        );
        let open =
            |_| Tree::open_merging(open(choice, index), options.clone().seed(1), InTurn).unwrap();
        assert!(run_beside_map(open, (scatter, |step| [step; 8]), 48_000, index as u64) >= 3);
    }
    let mut model = BTreeMap::new();
    for (round, &choice) in (0..).zip(choices.iter().chain(&choices)) {
        let mut tree = Tree::<u64, u64>::open(open(choice, 99), tiny(0)).unwrap();
        assert_eq!(contents(&mut tree), model);
        for key in (0..500).map(|index| scatter(round * 300 + index)) {
            tree.insert(&key, &round).unwrap();
            model.insert(key, round);
        }
        tree.commit().unwrap();
    }
}

#[test]
fn searches_that_are_pending_during_a_fillbuffer_see_their_own_moment() {
    for seed in 0..8 {
        let mut tree = Tree::<u64, u64>::open(MemoryBackend::new(), tiny(seed)).unwrap();
        (0..6000).for_each(|key| tree.insert(&key, &key).unwrap());
        let floor = tree.nodes().unwrap()[0].floor;
        let mut expected = BTreeMap::new();
        for key in (0..6000).map(|index| index * 1237 % 6000) {
            expected.insert(tree.search(&key).unwrap(), Some(key));
            if key % 50 != 0 {
                tree.delete(&key).unwrap();
                expected.insert(tree.search(&key).unwrap(), None);
            }
        }
        assert!(tree.nodes().unwrap()[0].floor < floor, "FILLBUFFER has not run");
        tree.flush().unwrap();
        let answers = tree
            .answers()
            .map(|answer| answer.map(|answer| (answer.ticket, answer.value)).unwrap());
        assert_eq!(answers.collect::<BTreeMap<_, _>>(), expected);
        assert_eq!(tree.len().unwrap(), 120);
        tree.verify().unwrap();
    }
}

#[test]
fn endless_searches_of_one_key_and_answers_that_spill() {
    let mut tree = Tree::<u64, u64>::open(MemoryBackend::new(), tiny(0)).unwrap();
    (0..3000).for_each(|key| tree.insert(&key, &0).unwrap());
    for round in 0..4 {
        (0..20_000).for_each(|_| _ = tree.search(&1500).unwrap());
        tree.insert(&1500, &(round + 1)).unwrap();
        tree.commit().unwrap();
    }
    tree.flush().unwrap();
    tree.rollback().unwrap();
    tree.verify().unwrap();
    let mut answers: Vec<_> = tree
        .answers()
        .map(|answer| answer.map(|answer| (answer.ticket, answer.value)).unwrap())
        .collect();
    answers.sort();
    assert!(
        answers.iter().map(|answer| answer.1).eq((0..80_000).map(|index| Some(index / 20_000)))
    );
}

#[test]
fn values_of_any_length_survive_a_reopen() {
    let open = in_memory::<u32, Vec<u8>>(Options::default().memory(1 << 20));
    let lengths = (0..300).chain(4080..4110).chain(65_500..65_560).chain([(128 << 10) - 4]);
    let model: BTreeMap<u32, Vec<u8>> =
        lengths.map(|len| (len, (0..len).map(|at| (at ^ len) as u8).collect())).collect();
    let mut tree = open(0);
    model.iter().for_each(|(key, value)| tree.insert(key, value).unwrap());
    assert!(matches!(
        tree.insert(&0, &vec![0; 128 << 10]),
        Err(rbt_core::Error::RecordTooLarge { .. })
    ));
    tree.commit().unwrap();
    let mut tree = open(1);
    assert!(model.iter().all(|(key, value)| tree.get(key).unwrap().as_ref() == Some(value)));
    assert!(contents(&mut tree) == model);
}

#[test]
fn records_that_were_lifted_stay_deleted_when_the_root_sheds_a_level() {
    for seed in 0..40 {
        let mut tree = Tree::<u64, u64>::open(MemoryBackend::new(), tiny(4 * seed)).unwrap();
        (0..3000).for_each(|key| tree.insert(&key, &key).unwrap());
        // The root refills as the right side goes, and is left with one child.
        (100..3000).rev().for_each(|key| tree.delete(&key).unwrap());
        (0..100).step_by(2).for_each(|key| tree.delete(&key).unwrap());
        tree.verify().unwrap();
        tree.flush().unwrap();
        assert!(contents(&mut tree).into_keys().eq((1..100).step_by(2)), "seed {seed}");
    }
}
