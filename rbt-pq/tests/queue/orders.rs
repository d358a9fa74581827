//! Orders of keys that have unbalanced other trees.

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_pq::Options;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Uniform,
    Ascending,
    Descending,
    OutsideIn,
    Sawtooth,
    Drifting,
    FewValued,
    AllEqual,
}

pub const ORDERS: [Order; 8] = {
    use Order::*;
    [Uniform, Ascending, Descending, OutsideIn, Sawtooth, Drifting, FewValued, AllEqual]
};

impl Order {
    pub fn keys(self, count: u64, seed: u64) -> impl Iterator<Item = u64> {
        let mut rng = SmallRng::seed_from_u64(seed);
        let tooth = count / 13 + 1;
        (0..count).map(move |index| match self {
            Self::Uniform => rng.random(),
            Self::Ascending => index,
            Self::Descending => count - index,
            Self::OutsideIn if index % 2 == 0 => index,
            Self::OutsideIn => 2 * count - index,
            Self::Sawtooth => index % tooth,
            Self::Drifting => index + rng.random_range(0..tooth),
            Self::FewValued => rng.random_range(0..5) * 1000,
            Self::AllEqual => 7,
        })
    }
}

/// Parameters that make a deep tree of a few thousand items.
pub fn tiny(seed: u64) -> Options {
    let options = Options::default().block_size(64).node_size(1024 << (seed % 3));
    options.fan_out(4 + seed as usize % 5).threads(1 + seed as usize % 2).seed(seed)
}
