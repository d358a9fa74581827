//! A read-only handle never writes.

use std::io;

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{IoBackend, MemoryBackend, Options, Tree, merge::Append};

use crate::{
    costs::Blobs,
    setup::{contents, noise, scatter},
};

struct Sealed(MemoryBackend);

impl IoBackend for Sealed {
    fn name(&self) -> &str {
        "sealed"
    }

    fn is_read_only(&self) -> bool {
        true
    }

    fn size(&mut self) -> io::Result<u64> {
        self.0.size()
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_at(offset, buffer)
    }

    fn set_size(&mut self, _: u64) -> io::Result<()> {
        panic!("resized")
    }

    fn write_at(&mut self, _: u64, _: &[u8]) -> io::Result<()> {
        panic!("written")
    }

    fn sync(&mut self) -> io::Result<()> {
        panic!("synced")
    }
}

#[test]
fn every_commit_opens_in_the_smallest_budget() {
    for (seed, keys, len) in [(0, u64::MAX, 1000), (1, 5, 900), (2, 3000, 15_000), (3, 50, 8)] {
        let (disk, mut rng) = (MemoryBackend::new(), SmallRng::seed_from_u64(seed));
        let options = Options::default().threads(1).seed(seed);
        let mut tree: Blobs = Tree::open_merging(disk.clone(), options, Append).unwrap();
        for commit in 0..30 {
            for step in 0..rng.random_range(1..120_000 / len.max(100)) {
                let (key, value) = (rng.random::<u64>() % keys, noise(scatter(step as u64), len));
                match rng.random_range(0..8) {
                    0 => tree.delete(&key),
                    1..4 => tree.merge(&key, &value),
                    _ => tree.insert(&key, &value),
                }
                .unwrap();
            }
            tree.commit().unwrap();
            let options = Options::default().memory(256 << 10 << (commit % 2));
            let mut reader = Blobs::open(Sealed(disk.clone()), options).unwrap();
            assert!(contents(&mut reader) == contents(&mut tree));
            reader.search(&0).and_then(|_| reader.flush()).and_then(|()| reader.verify()).unwrap();
        }
    }
}
