//! What the tests share.

use std::collections::BTreeMap;

use rbt_adapt::{Bitner, Decay, Seidel};
use rbt_core::{Codec, Key, Options, Tree};

/// Parameters that make a deep tree of a few thousand records. The seed picks them, and one of
/// the four schemes.
pub fn tiny(seed: u64) -> Options {
    let options = Options::default().block_size(64).node_size(1024 << (seed % 3));
    with_scheme(options.fan_out(4 + seed as usize % 5).threads(1).seed(seed), seed)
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

/// The count in the environment variable `name`, for longer runs.
pub fn effort(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |count| count.parse().unwrap())
}
