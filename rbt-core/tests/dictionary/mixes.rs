//! Seeded mixes of operations, key orders, value sizes, commits and reopens, held to the promises on
//! transfers, reads, the work of one call, and space. `RBT_MIX_SEEDS` sets how many.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{IoBackend, MemoryBackend, Options, Tree, merge::Merge};

use crate::{
    costs::{Blobs, MIB},
    setup::{effort, moved, scatter},
    space,
};

const ORDERS: [fn(u64) -> u64; 5] = [
    scatter,
    |n| n,
    |n| u64::MAX / 2 - n,
    |n| n.rotate_right(4) >> 1,
    |n| scatter(n / 500) >> 20 << 19 | (n % 500),
];
const SIZES: [fn(u64) -> usize; 6] = [
    |_| 8,
    |_| 100,
    |_| 1500,
    |n| scatter(n) as usize % 400,
    |n| if scatter(n).is_multiple_of(100) { 12_000 } else { 16 },
    |n| 5000 + scatter(n) as usize % 40_000,
];

/// So many keys take appends, up to a length that any budget here allows.
const LISTS: u64 = 10;
const LONGEST_LIST: usize = 100_000;

/// Appends the twos of an operand. So one of ones leaves the value as it is.
struct Lists;

impl Merge<Vec<u8>> for Lists {
    fn name(&self) -> &str {
        "lists"
    }

    fn merge(&self, mut older: Vec<u8>, newer: Vec<u8>) -> Vec<u8> {
        older.extend(newer.into_iter().filter(|&byte| byte == 2));
        older
    }
}

struct Mix {
    disk: MemoryBackend,
    memory: usize,
    tree: Blobs,
    /// The length of each key's value.
    model: BTreeMap<u64, usize>,
    rng: SmallRng,
    keys_made: u64,
    /// The bytes of all operations, and what they have moved. A commit counts as four blocks.
    input: u64,
    moved: u64,
    longest_call: u64,
    /// The values that searches have asked for. Any one call may be the one that writes these.
    searched: u64,
}

fn open(disk: &MemoryBackend, memory: usize, seed: u64) -> Blobs {
    Tree::open_merging(disk.clone(), Options::default().memory(memory).threads(1).seed(seed), Lists)
        .unwrap()
}

impl Mix {
    fn call<T>(&mut self, input: usize, call: impl FnOnce(&mut Blobs) -> rbt_core::Result<T>) -> T {
        let before = moved(&self.tree);
        let result = call(&mut self.tree).unwrap();
        let bytes = moved(&self.tree) - before;
        (self.input, self.moved) = (self.input + input as u64, self.moved + bytes);
        self.longest_call = self.longest_call.max(bytes.saturating_sub(2 * self.searched));
        result
    }

    fn known_key(&mut self, order: fn(u64) -> u64) -> u64 {
        let near = order(self.rng.random_range(0..=self.keys_made));
        self.model.range(near..).chain(&self.model).next().map_or(near, |(key, _)| *key)
    }

    fn step(&mut self, kind: u32, order: fn(u64) -> u64, len: usize) {
        match kind {
            0..=3 => {
                self.keys_made += 1;
                let key = if kind == 3 { self.known_key(order) } else { order(self.keys_made) };
                self.call(8 + len, |tree| tree.insert(&key, &vec![1; len]));
                self.model.insert(key, len);
            }
            4 => {
                let key = order(self.rng.random_range(0..=2 * self.keys_made));
                self.call(8 + len, |tree| tree.merge(&key, &vec![1; len]));
                self.model.entry(key).or_insert(len);
            }
            5 | 6 => {
                let key = if kind == 5 { self.known_key(order) } else { self.rng.random() };
                self.call(16, |tree| tree.delete(&key));
                self.model.remove(&key);
            }
            7 | 8 => {
                let expected =
                    if kind == 7 { self.model.pop_first() } else { self.model.pop_last() };
                let pop =
                    |tree: &mut Blobs| if kind == 7 { tree.pop_min() } else { tree.pop_max() };
                let popped = self.call(16 + expected.map_or(0, |entry| entry.1), pop);
                assert_eq!(popped.map(|(key, value)| (key, value.len())), expected);
            }
            9 => {
                let (key, len) = (order(self.rng.random_range(0..LISTS)), len.min(400));
                let list = self.model.entry(key).or_insert(0);
                *list = if *list > LONGEST_LIST { len } else { *list + len };
                let write = if *list == len { Blobs::insert } else { Blobs::merge };
                self.call(8 + len, |tree| write(tree, &key, &vec![2; len]));
            }
            10 => {
                let first = self.known_key(order);
                let keys: Vec<u64> =
                    self.model.range(first..).take(3).map(|(key, _)| *key).collect();
                let last = *keys.last().unwrap_or(&first);
                // A range with room for more keys takes a seek, which is a block of each run.
                let seek = if last - first < 16 { 0 } else { 4 * 4096 };
                self.call(16 * keys.len() + seek, |tree| tree.delete_range(first..=last));
                keys.iter().for_each(|key| _ = self.model.remove(key));
            }
            _ => {
                let key = self.known_key(order);
                let len = *self.model.get(&key).unwrap_or(&0);
                self.searched += len as u64;
                self.call(16 + len, |tree| tree.search(&key));
                self.call(0, |tree| {
                    tree.answers().take(100).try_for_each(|answer| answer.map(drop))
                });
            }
        }
    }

    /// One to three kinds of operation, on about twice the budget's worth of bytes, or on most keys.
    fn phase(&mut self, number: u32) -> String {
        let (order, size) =
            (self.rng.random_range(0..ORDERS.len()), self.rng.random_range(0..SIZES.len()));
        let kinds: Vec<u32> = (0..self.rng.random_range(1..4))
            .map(|_| self.rng.random_range(0..if number == 0 { 3 } else { 12 }))
            .collect();
        let between_commits = [30, 1000, 20_000, u64::MAX][self.rng.random_range(0..4)];
        let (end, steps) = (
            self.input + self.rng.random_range(3..12) * self.memory as u64,
            self.model.len().clamp(20_000, 120_000) as u64,
        );
        for step in 1..steps {
            let kind = kinds[self.rng.random_range(0..kinds.len())];
            self.step(kind, ORDERS[order], SIZES[size](step));
            if step % between_commits == 0 {
                self.call(4 * 4096, Blobs::commit);
            }
            if self.input > end {
                break;
            }
        }
        if self.rng.random_ratio(1, 6) {
            // A range delete would answer the searches, and that work is theirs.
            self.tree.flush().unwrap();
            let (a, b) = (self.known_key(scatter), self.known_key(scatter));
            self.call(self.memory / 4, |tree| tree.delete_range(a.min(b)..a.max(b)));
            self.model.retain(|key, _| !(a.min(b)..a.max(b)).contains(key));
        }
        self.call(4 * 4096, Blobs::commit);
        format!(
            "phase {number}: kinds {kinds:?}, order {order}, size {size}, commits every {between_commits}"
        )
    }

    /// The reads of a get, once about as many have been made as the store has blocks.
    fn reads_a_get(&mut self) -> f64 {
        let (mut before, warm_up) = (0, self.tree.stats().bytes_stored / 2048);
        for step in 0..warm_up + 2000 {
            before = if step == warm_up { self.tree.stats().reads } else { before };
            let key = self.known_key(ORDERS[step as usize % ORDERS.len()]);
            assert_eq!(
                self.tree.get(&key).unwrap().map(|value| value.len()).as_ref(),
                self.model.get(&key)
            );
        }
        (self.tree.stats().reads - before) as f64 / 2000.0
    }
}

#[test]
fn any_mix_keeps_the_promises() {
    let mut broken = Vec::new();
    for seed in 0..effort("RBT_MIX_SEEDS", 8) {
        let (disk, memory) = (MemoryBackend::new(), [MIB, 2 * MIB, 4 * MIB][seed as usize % 3]);
        let (tree, rng, model) =
            (open(&disk, memory, seed), SmallRng::seed_from_u64(seed), BTreeMap::new());
        let mut mix = Mix {
            disk,
            memory,
            tree,
            model,
            rng,
            keys_made: 0,
            input: 0,
            moved: 0,
            longest_call: 0,
            searched: 0,
        };
        for number in 0..7 {
            let phase = mix.phase(number);
            if mix.rng.random() {
                mix.tree = open(&MemoryBackend::new(), memory, seed);
                (mix.tree, mix.searched) = (open(&mix.disk, memory, seed), 0);
            }
            let reads = if mix.rng.random_ratio(1, 3) { mix.reads_a_get() } else { 0.0 };
            mix.tree.answers().for_each(|answer| drop(answer.unwrap()));
            space::idle(&mut mix.tree);

            let live: usize = mix.model.values().map(|len| 8 + len).sum();
            let figures = [
                (
                    "transfers over n log_m n",
                    (mix.moved / 4096) as f64 / mix.tree.stats().sorting_bound(mix.input),
                    4.0,
                ),
                ("reads a get", reads, 2.5),
                (
                    "budgets moved in one call",
                    std::mem::take(&mut mix.longest_call) as f64 / memory as f64,
                    2.0 + MIB as f64 / memory as f64,
                ),
                (
                    "share of the space allowed",
                    mix.disk.size().unwrap() as f64 / space::limit(live as u64) as f64,
                    1.0,
                ),
            ];
            let over = figures.into_iter().filter(|(_, figure, limit)| figure > limit);
            broken.extend(over.map(|(what, figure, _)| {
                format!(
                    "seed {seed}, {phase}: {what}: {figure:.2}, {} stored",
                    mix.tree.stats().bytes_stored
                )
            }));
        }
        assert_eq!(mix.tree.len().unwrap(), mix.model.len() as u64);
        mix.tree.verify().unwrap();
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
