//! A Bloom filter over the keys that a segment writes. A key sets six bits in one 16-byte cell, so
//! a probe is one cache miss. At ten bits a key, about 1.4% of absent keys pass.

const BITS_PER_KEY: usize = 10;

pub(super) type Cell = [u8; 16];
const EMPTY: Cell = [0; 16];

/// A key's drawn priority serves as its hash. The high bits of that decide which node it is in,
/// so the cell comes from the low ones.
#[derive(Clone, Copy)]
pub(super) struct Key {
    pub low_half: u32,
    bits: [u64; 2],
}

/// Maps a number below 2^32 to one below `count`, keeping the order.
#[inline(always)]
pub(super) fn scale(low_half: u64, count: usize) -> usize {
    ((low_half * count as u64) >> 32) as usize
}

impl Key {
    #[inline(always)]
    pub fn new(drawn: u64) -> Self {
        let mixed = drawn.wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let bit = |shift: u32| 1u64 << ((mixed >> shift) % 64);
        Self {
            low_half: drawn as u32,
            bits: [bit(58) | bit(52) | bit(46), bit(40) | bit(34) | bit(28)],
        }
    }

    #[inline(always)]
    pub fn place(self, cells: usize) -> usize {
        scale(self.low_half.into(), cells)
    }

    #[inline(always)]
    pub fn cell_in(self, filter: &[u8]) -> &Cell {
        let cells = filter.as_chunks().0;
        cells.get(self.place(cells.len())).unwrap_or(&EMPTY)
    }

    #[inline(always)]
    pub fn is_in(self, cell: &Cell) -> bool {
        let bits = u128::from(self.bits[1]) << 64 | u128::from(self.bits[0]);
        u128::from_le_bytes(*cell) & bits == bits
    }
}

pub(super) fn append(out: &mut Vec<u8>, keys: &[u64]) {
    let (start, count) = (out.len(), (keys.len() * BITS_PER_KEY).div_ceil(8 * size_of::<Cell>()));
    out.resize(start + count * size_of::<Cell>(), 0);
    let cells: &mut [[[u8; 8]; 2]] = out[start..].as_chunks_mut().0.as_chunks_mut().0;
    for key in keys.iter().copied().map(Key::new) {
        for (half, bits) in cells[key.place(count)].iter_mut().zip(key.bits) {
            *half = (u64::from_le_bytes(*half) | bits).to_le_bytes();
        }
    }
}

#[inline(always)]
pub(crate) fn may_contain(filter: &[u8], drawn: u64) -> bool {
    let key = Key::new(drawn);
    key.is_in(key.cell_in(filter))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn passes_its_keys_and_few_others() {
        let mut rng = SmallRng::seed_from_u64(5);
        // As in a root, where every priority is near the top.
        let mut draw = || rng.random::<u64>() | 0xFFF << 52;
        let (keys, mut filter): (Vec<u64>, _) = ((0..10_000).map(|_| draw()).collect(), Vec::new());
        append(&mut filter, &keys);
        assert!(keys.iter().all(|&key| may_contain(&filter, key)));
        assert!((0..100_000).filter(|_| may_contain(&filter, draw())).count() < 1600);
    }
}
