//! What the tests share.

use std::collections::BTreeMap;

use rbt_adapt::{Bitner, Decay, Seidel};
use rbt_core::{Codec, Key, MemoryBackend, Options, StoreInfo, Tree, merge::Merge};

/// Parameters that make a deep tree of a few thousand records. The seed picks them, and one of
/// the four schemes.
pub fn tiny(seed: u64) -> Options {
    let options = Options::default().block_size(64).node_size(1024 << (seed % 3));
    with_scheme(options.fan_out(4 + seed as usize % 5).threads(1).seed(seed), seed)
}

/// As `tiny`. Half of the seeds have jobs in flight, on a schedule that they replay, and some compress.
pub fn varied(seed: u64) -> Options {
    let options = tiny(seed).compress(cfg!(feature = "lz4") && seed % 5 == 4);
    if (seed + seed / 4) % 2 == 1 { options.replay_schedule(seed) } else { options }
}

/// Associative and not commutative, so a merge that is lost, repeated or out of turn shows.
#[derive(Clone, Copy)]
pub struct InTurn;

impl Merge<u64> for InTurn {
    fn name(&self) -> &str {
        "in turn"
    }

    /// Composes two maps of the form x -> (2a + 1) x + b.
    fn merge(&self, older: u64, newer: u64) -> u64 {
        let [(a, b), (c, d)] =
            [older, newer].map(|map| (((map >> 32) as u32) << 1 | 1, map as u32));
        u64::from(a.wrapping_mul(c) >> 1) << 32 | u64::from(b.wrapping_mul(c).wrapping_add(d))
    }
}

impl Merge<[u64; 8]> for InTurn {
    fn name(&self) -> &str {
        "in turn"
    }

    fn merge(&self, older: [u64; 8], newer: [u64; 8]) -> [u64; 8] {
        std::array::from_fn(|at| self.merge(older[at], newer[at]))
    }
}

impl Merge<Vec<u8>> for InTurn {
    fn name(&self) -> &str {
        "in turn"
    }

    /// Keeps the last 300 bytes, which under `tiny` make a large value.
    fn merge(&self, mut older: Vec<u8>, newer: Vec<u8>) -> Vec<u8> {
        older.extend(newer);
        older.split_off(older.len().saturating_sub(300))
    }
}

/// A value that does not compress.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    (0..len.div_ceil(8) as u64)
        .flat_map(|word| scatter(seed << 24 | word).to_le_bytes())
        .take(len)
        .collect()
}

/// Under `tiny`, most of these have aliases. They share prefixes of many lengths, and some are
/// prefixes of others.
pub fn long_key(number: u64) -> Vec<u8> {
    let (choice, fill) = (scatter(number), [0, 7, 255][number as usize % 3]);
    let shared = [0, 2047, 2048, 2100, 9000, 2040 + number, 2048 + 9 * number][choice as usize % 7];
    let own =
        if choice >> 8 & 3 == 0 { 0 } else { (choice >> 16) % [12, 3000][number as usize % 2] };
    [vec![fill; shared as usize], noise(number, own as usize)].concat()
}

/// The bytes that a tree has read and written.
pub fn moved<K: Key, V: Codec>(tree: &Tree<K, V>) -> u64 {
    tree.stats().bytes_read + tree.stats().bytes_written
}

pub fn with_scheme(options: Options, choice: u64) -> Options {
    match choice % 4 {
        0 => options,
        1 => options.scheme(Seidel),
        2 => options.scheme(Bitner::with_bound(16)),
        _ => options.scheme(Decay::default()),
    }
}

/// A permutation that looks random.
pub fn scatter(number: u64) -> u64 {
    let mixed = number.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
}

pub fn contents<K: Key + Ord, V: Codec>(tree: &mut Tree<K, V>) -> BTreeMap<K, V> {
    tree.iter().map(Result::unwrap).collect()
}

pub fn fixture(name: &str) -> MemoryBackend {
    std::fs::read(format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap().into()
}

/// Under the name of its format version. It never replaces one.
pub fn save_fixture(disk: &mut MemoryBackend, suffix: &str) {
    let version = StoreInfo::read(disk).unwrap().unwrap().format_version;
    let file = std::fs::File::create_new(format!("tests/fixtures/v{version}{suffix}.rbt"));
    std::io::Write::write_all(&mut file.unwrap(), &disk.to_vec()).unwrap();
}

/// The count in the environment variable `name`, for longer runs.
pub fn effort(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |count| count.parse().unwrap())
}
