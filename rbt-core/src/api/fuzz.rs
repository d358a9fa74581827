//! Fuzzing the whole format, behind the checksums that would otherwise stop the damage. Whatever
//! the bytes, every call has to give a result or an error, in bounded memory.
//!
//! An input is the start of a header, and then all that follows the two headers in a file.

use crate::{
    Encoded, Kind, MemoryBackend, Options, Result, Store,
    dict::merge::Append,
    io::{CAN_COMPRESS, IGNORES_CHECKSUMS},
    store::HEADERS_END,
};

const HEADER: usize = 160;

fn options() -> Options {
    Options::default().memory(1 << 20).threads(1)
}

/// Small stores that have every kind of part and of message, to start from.
pub fn specimens() -> Result<Vec<Vec<u8>>> {
    let specimen = |seed: u64| {
        let (disk, options) =
            (MemoryBackend::new(), options().block_size(64).node_size(1024).fan_out(4).seed(seed));
        let store = Store::open(disk.clone(), options.compress(CAN_COMPRESS && seed == 2))?;
        let mut texts = store.merging_tree::<String, Vec<u8>>("texts", Append)?;
        let mut numbers = store.tree::<u32, u32>("")?;
        for step in 0..100 + 150 * seed as u32 {
            let number = step.wrapping_mul(2_654_435_761) % 300;
            let (key, value) =
                (format!("key {number}"), vec![7; if step % 97 == 0 { 300 } else { 3 }]);
            match step % 7 {
                0 => texts.search(&key).map(drop),
                1 => texts.delete(&key),
                2 | 3 => texts.merge(&key, &value),
                4 => numbers.insert(&number, &step),
                _ => texts.insert(&key, &value),
            }?;
            if step % 150 == 50 {
                texts.insert(&format!("{}{key}", "long ".repeat(420)), &value)?;
            }
            if step == 40 {
                store.savepoint("early")?;
            }
        }
        (0..4).try_for_each(|key| numbers.insert(&key, &key).and_then(|()| store.commit()))?;
        let file = disk.to_vec();
        Ok([&file[..HEADER], &file[HEADERS_END as usize..]].concat())
    };
    (0..3).map(specimen).collect()
}

/// Opens `input` as a store, and reads, checks and changes it. Returns whether all of that worked.
pub fn exercise(input: &[u8]) -> bool {
    let (header, body) = input.split_at(input.len().min(HEADER));
    let mut slot = header.to_vec();
    slot.resize(HEADERS_END as usize / 2 - 4, 0);
    slot.extend(crc32fast::hash(&slot).to_le_bytes());
    IGNORES_CHECKSUMS.set(true);
    let has_worked = use_store([&slot, &slot, body].concat().into()).is_ok();
    IGNORES_CHECKSUMS.set(false);
    has_worked
}

fn use_store(disk: MemoryBackend) -> Result<()> {
    let store = Store::open(disk, options())?;
    let mut keys = Vec::new();
    let names: Vec<_> = store
        .list()
        .into_iter()
        .filter(|tree| tree.kind == Kind::Tree)
        .map(|tree| tree.name)
        .collect();
    for name in &names {
        let tree = store.snapshot()?.tree::<Encoded, Encoded>(name)?;
        // Damage in one part should not hide the decoders of the others.
        let found: Vec<_> = tree
            .iter()
            .flatten()
            .chain(tree.iter().rev().flatten())
            .map(|(key, _)| key)
            .step_by(5)
            .collect();
        found.iter().for_each(|key| drop((tree.get(key), tree.range(key.clone()..).next())));
        keys.push(found);
    }
    // Counts and extents that lie get past a checksum only by design, and changes rely on them.
    store.verify()?;
    for (name, keys) in names.iter().zip(keys) {
        let mut tree = store.tree::<Encoded, Encoded>(name)?;
        keys.iter().try_for_each(|key| tree.search(key).and_then(|_| tree.delete(key)))?;
        keys.get(keys.len() / 4).map_or(Ok(()), |key| tree.delete_range(..key.clone()))?;
        tree.settle()?;
        tree.sample(5).for_each(drop);
    }
    store.commit()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    /// `RBT_FUZZ_ROUNDS` sets the length of the run.
    #[test]
    fn a_mutated_store_gives_results_or_errors() {
        let rounds =
            std::env::var("RBT_FUZZ_ROUNDS").map_or(4000, |rounds| rounds.parse().unwrap());
        let (specimens, mut rng, mut refused) =
            (specimens().unwrap(), SmallRng::seed_from_u64(1), 0);
        assert!(specimens.iter().all(|specimen| exercise(specimen)));
        for round in 0..rounds {
            let mut bytes = specimens[round % specimens.len()].clone();
            for _ in 0..rng.random_range(1..4) {
                let at = std::iter::repeat_with(|| rng.random_range(0..bytes.len()))
                    .find(|&at| bytes[at] != 0)
                    .unwrap();
                match rng.random_range(0..3) {
                    0 => bytes[at] ^= 1 << rng.random_range(0..8),
                    1 => bytes[at] = [0, 1, 0x7F, 0x80, 0xFF][rng.random_range(0..5)],
                    _ => bytes[at..]
                        .iter_mut()
                        .take(rng.random_range(2..10))
                        .for_each(|byte| *byte = 0xFF),
                }
            }
            refused += usize::from(!exercise(&bytes));
        }
        assert!(refused > rounds / 10 && refused < rounds);
    }
}
