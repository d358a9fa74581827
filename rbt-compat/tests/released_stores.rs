//! Stores that the first release wrote. Every later release must read them whole and write on.
//!
//! The files cannot be made again, so their histories below must stay as they are.
#![allow(clippy::unwrap_used)]

use std::{collections::BTreeMap, fmt::Debug, fs, path::PathBuf};

use rbt_adapt::Bitner;
use rbt_core::{Codec, Encoded, Key, MemoryBackend, Options, StoreInfo, Tree};
use rbt_io::OpenOptions;

enum Step<K, V> {
    Put(K, V),
    Delete(K),
    Search(K),
    Get(K),
    Commit,
}

struct Fixture<K, V> {
    name: &'static str,
    scheme: &'static str,
    options: Options,
    history: Vec<Step<K, V>>,
    is_compacted: bool,
}

const SEED: u64 = 11;
const HOT_KEYS: u64 = 8;

fn scatter(number: u64) -> u64 {
    let mixed = number.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
}

fn small_nodes() -> Options {
    Options::default().block_size(64).node_size(1024).fan_out(4).threads(1).seed(SEED)
}

/// Fixed widths, and many levels with puts, deletes and searches on their way down.
fn deep() -> Fixture<u64, u32> {
    let key = |number| scatter(number % 3000);
    let mut history: Vec<_> = (0..3000).map(|at| Step::Put(key(at), at as u32)).collect();
    history.push(Step::Commit);
    history.extend((0..900).map(|at| match at % 3 {
        0 => Step::Delete(key(scatter(at))),
        1 => Step::Search(key(scatter(at))),
        _ => Step::Put(key(scatter(at)), !(at as u32)),
    }));
    Fixture {
        name: "deep",
        scheme: "uniform",
        options: small_nodes(),
        history,
        is_compacted: false,
    }
}

fn page(number: u64) -> String {
    format!("page/{}", scatter(number) >> (number % 40))
}

/// Keys of many lengths, some promoted, and of those some since overwritten or deleted.
fn raised() -> Fixture<String, u64> {
    let mut history: Vec<_> = (0..1500).map(|at| Step::Put(page(at), at)).collect();
    history.extend((0..600).map(|at| Step::Get(page(100 + at % 150))));
    history.push(Step::Commit);
    history.extend((100..130).map(|at| Step::Delete(page(at))));
    history.extend((120..160).map(|at| Step::Put(page(at), 7 * at)));
    history.extend((0..800).map(|at| Step::Get(page(at % HOT_KEYS))));
    let options = small_nodes().node_size(2048).scheme(Bitner::default());
    Fixture { name: "raised", scheme: "bitner", options, history, is_compacted: false }
}

/// The default block size, with values from empty to several blocks long.
fn compacted() -> Fixture<(String, i16), Vec<u8>> {
    let key = |at: u64| ("a\0é".repeat(at as usize % 4), scatter(at) as i16);
    let len = |at: u64| if at % 400 == 1 { 9000 } else { at as usize % 40 };
    let mut history: Vec<_> =
        (0..1200).map(|at| Step::Put(key(at), vec![at as u8; len(at)])).collect();
    history.extend((0..1200).step_by(5).map(|at| Step::Delete(key(at))));
    let options = Options::default().node_size(16 << 10).threads(1).seed(SEED);
    Fixture { name: "compacted", scheme: "uniform", options, history, is_compacted: true }
}

/// A set under the default options, in which small commits have left the root many runs.
fn small_commits() -> Fixture<Vec<u8>, ()> {
    let key = |at: u64| scatter(at).to_le_bytes()[..at as usize % 9].to_vec();
    let round = |at| [Step::Put(key(at), ()), Step::Delete(key(at / 3 + 1)), Step::Commit];
    let (history, options) = ((0..60).flat_map(round).collect(), Options::default().seed(SEED));
    Fixture { name: "small-commits", scheme: "uniform", options, history, is_compacted: false }
}

impl<K: Key + Ord + Clone + Debug, V: Codec + PartialEq + Clone + Debug> Fixture<K, V> {
    fn path(&self) -> PathBuf {
        format!("{}/../rbt-core/tests/fixtures/v1-{}.rbt", env!("CARGO_MANIFEST_DIR"), self.name)
            .into()
    }

    fn disk(&self) -> MemoryBackend {
        fs::read(self.path()).unwrap().into()
    }

    fn model(&self) -> BTreeMap<K, V> {
        let mut model = BTreeMap::new();
        for step in &self.history {
            match step {
                Step::Put(key, value) => drop(model.insert(key.clone(), value.clone())),
                Step::Delete(key) => drop(model.remove(key)),
                Step::Search(_) | Step::Get(_) | Step::Commit => {}
            }
        }
        model
    }

    /// Every key that the store has held, whether or not it still does.
    fn keys(&self) -> Vec<&K> {
        let keys = self.history.iter().filter_map(|step| match step {
            Step::Put(key, _) => Some(key),
            _ => None,
        });
        keys.collect()
    }

    fn replay(&self, tree: &mut Tree<K, V>) {
        for step in &self.history {
            match step {
                Step::Put(key, value) => tree.insert(key, value),
                Step::Delete(key) => tree.delete(key),
                Step::Search(key) => tree.search(key).map(drop),
                Step::Get(key) => tree.get(key).map(drop),
                Step::Commit => tree.commit(),
            }
            .unwrap();
        }
        tree.commit().unwrap();
    }

    fn assert_holds(&self, tree: &mut Tree<K, V>, model: &BTreeMap<K, V>) {
        assert_eq!(tree.verify().unwrap().damaged_header_copy, None);
        let entries = Vec::from_iter(model.clone());
        assert_eq!(tree.iter().map(Result::unwrap).collect::<Vec<_>>(), entries);
        assert!(tree.iter().rev().map(Result::unwrap).eq(entries.into_iter().rev()));
        assert_eq!(tree.len().unwrap(), model.len() as u64);
        let keys = self.keys();
        let expected: Vec<_> = keys.iter().map(|key| model.get(key).cloned()).collect();
        assert_eq!(tree.get_many(keys.iter().copied()).unwrap(), expected);
        assert_eq!(keys.iter().map(|key| tree.get(*key).unwrap()).collect::<Vec<_>>(), expected);
    }

    fn check(&self) {
        self.check_reading();
        let least_budget = Options::default().memory(256 << 10);
        for options in [self.options.clone(), least_budget] {
            self.check_writing(&options);
        }
    }

    fn check_reading(&self) {
        let mut file = OpenOptions::default().read_only(true).open(self.path()).unwrap();
        let info = StoreInfo::read(&mut file).unwrap().unwrap();
        assert_eq!([info.key_type, info.value_type], [K::name(), V::name()]);
        assert_eq!((&*info.scheme, info.seed), (self.scheme, SEED));
        let (mut tree, model) = (Tree::open(file, Options::default()).unwrap(), self.model());
        self.assert_holds(&mut tree, &model);

        let copy = MemoryBackend::new();
        tree.compact(copy.clone()).unwrap();
        self.assert_holds(&mut Tree::open(copy, Options::default()).unwrap(), &model);
        let mut untyped = Tree::<Encoded, Encoded>::open(self.disk(), Options::default()).unwrap();
        assert_eq!(untyped.len().unwrap(), model.len() as u64);
    }

    fn check_writing(&self, options: &Options) {
        let (disk, mut model) = (self.disk(), self.model());
        let open = || Tree::<K, V>::open(disk.clone(), options.clone()).unwrap();
        let mut tree = open();
        self.keys().into_iter().for_each(|key| tree.delete(key).unwrap());
        tree.flush().unwrap();
        drop(tree);

        let mut tree = open();
        self.assert_holds(&mut tree, &model);
        assert_eq!(tree.pop_min().unwrap(), model.pop_first());
        tree.commit().unwrap();
        drop(tree);

        let (mut tree, mut asked) = (open(), BTreeMap::new());
        self.assert_holds(&mut tree, &model);
        for key in self.keys().into_iter().step_by(3) {
            asked.insert(tree.search(key).unwrap(), model.remove(key));
            tree.delete(key).unwrap();
        }
        tree.flush().unwrap();
        // The searches that the file came with are not this handle's, and get no answer.
        let answers = tree.answers().map(Result::unwrap).map(|found| (found.ticket, found.value));
        assert_eq!(answers.collect::<BTreeMap<_, _>>(), asked);
        tree.commit().unwrap();
        drop(tree);

        let mut tree = open();
        self.assert_holds(&mut tree, &model);
        self.replay(&mut tree);
        drop(tree);
        self.assert_holds(&mut open(), &self.model());
    }

    fn write(&self) {
        let (mut disk, copy) = (MemoryBackend::new(), MemoryBackend::new());
        let mut tree = Tree::open(disk.clone(), self.options.clone()).unwrap();
        self.replay(&mut tree);
        if self.is_compacted {
            tree.compact(copy.clone()).unwrap();
            disk = copy;
        }
        assert_eq!(StoreInfo::read(&mut disk).unwrap().unwrap().format_version, 1);
        fs::write(self.path(), disk.to_vec()).unwrap();
    }
}

#[test]
fn a_deep_tree_with_pending_deletes_and_searches() {
    deep().check();
}

#[test]
fn a_tree_with_raised_priorities() {
    raised().check();
    let mut tree = Tree::<String, u64>::open(raised().disk(), Options::default()).unwrap();
    (0..HOT_KEYS).for_each(|at| assert_eq!(tree.get(&page(at)).unwrap(), Some(at)));
    assert_eq!(tree.stats().root_hits, HOT_KEYS, "what was promoted stays promoted");
}

#[test]
fn a_compacted_tree() {
    compacted().check();
}

#[test]
fn a_set_after_many_small_commits() {
    small_commits().check();
}

#[test]
#[ignore = "shows how the files were made; it runs only on the first release"]
fn write_the_files() {
    deep().write();
    raised().write();
    compacted().write();
    small_commits().write();
}
