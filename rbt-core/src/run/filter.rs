//! A Bloom filter over the keys that a segment writes. A key sets six bits in one 16-byte cell, so
//! a probe is one cache miss. At ten bits a key, about 1.4% of absent keys pass.

const BITS_PER_KEY: usize = 10;
const CELL: usize = 16;

/// The cell and the bits for a key. Its drawn priority serves as its hash, but the high bits of
/// that decide which node it is in, so the cell comes from the low ones.
#[inline(always)]
fn place(drawn: u64, cells: usize) -> (usize, u128) {
    let cell = ((drawn & 0xFFFF_FFFF) * cells as u64) >> 32;
    let mixed = drawn.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let bit = |shift: u32| 1u64 << ((mixed >> shift) % 64);
    let (low, high) = (bit(58) | bit(52) | bit(46), bit(40) | bit(34) | bit(28));
    (cell as usize, u128::from(high) << 64 | u128::from(low))
}

pub(super) fn append(out: &mut Vec<u8>, keys: &[u64]) {
    let start = out.len();
    out.resize(start + (keys.len() * BITS_PER_KEY).div_ceil(8 * CELL) * CELL, 0);
    let cells = out[start..].as_chunks_mut::<CELL>().0;
    for &drawn in keys {
        let (cell, bits) = place(drawn, cells.len());
        cells[cell] = (u128::from_le_bytes(cells[cell]) | bits).to_le_bytes();
    }
}

#[inline(always)]
pub(crate) fn may_contain(filter: &[u8], drawn: u64) -> bool {
    let cells = filter.as_chunks::<CELL>().0;
    let (cell, bits) = place(drawn, cells.len());
    cells.get(cell).is_some_and(|&cell| u128::from_le_bytes(cell) & bits == bits)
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
