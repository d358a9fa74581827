//! Parameters and records that the tests share.

use rbt_core::{Key, Options, merge::Merge};

/// Parameters that make a deep tree of a few hundred records. Odd seeds have jobs in flight, on a
/// schedule that they replay.
pub fn tiny(seed: u64) -> Options {
    let options = Options::default().block_size(64).node_size(1024 << (seed % 3));
    let options = options.fan_out(4 + seed as usize % 5).threads(1).seed(seed);
    if seed % 2 == 1 { options.replay_schedule(seed) } else { options }
}

/// The count in the environment variable `name`, for longer runs.
pub fn effort(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |count| count.parse().unwrap())
}

/// A key or value that stands for a number and sorts as that does, so one model serves all types.
pub trait Item: Key + 'static {
    fn of(number: u64) -> Self;
    fn number(self) -> u64;
}

impl Item for u64 {
    fn of(number: u64) -> Self {
        number
    }

    fn number(self) -> u64 {
        self
    }
}

impl Item for Vec<u8> {
    /// Some are long enough to be large values under `tiny`.
    fn of(number: u64) -> Self {
        let len = match number {
            0..0x1_0000_0000 => number % 11,
            _ if number.is_multiple_of(509) => number % 9000,
            _ if number.is_multiple_of(16) => number % 700,
            _ => number % 40,
        };
        number.to_be_bytes().into_iter().cycle().take(8 + len as usize).collect()
    }

    fn number(self) -> u64 {
        let number = u64::from_be_bytes(*self.first_chunk().unwrap());
        assert_eq!(self, Self::of(number));
        number
    }
}

/// Associative and not commutative, so a merge that is lost, repeated or out of turn shows.
pub struct InTurn;

impl<V: Item> Merge<V> for InTurn {
    fn name(&self) -> &str {
        "in turn"
    }

    /// Composes two maps of the form x -> (2a + 1) x + b.
    fn merge(&self, older: V, newer: V) -> V {
        let [(a, b), (c, d)] =
            [older.number(), newer.number()].map(|map| (((map >> 32) as u32) << 1 | 1, map as u32));
        V::of(
            u64::from(a.wrapping_mul(c) >> 1) << 32 | u64::from(b.wrapping_mul(c).wrapping_add(d)),
        )
    }
}
