//! Many small records in one buffer of a pool. They move together when there are too many holes.

use std::{
    ops::{Index, IndexMut},
    sync::Arc,
};

use super::{Buffer, Pool};

/// Each record follows its owner's number and its length.
const HEADER: usize = 8;
const NOBODY: u32 = u32::MAX;
/// Up to one byte in this many may be a hole.
const HOLES_ONE_IN: usize = 8;
/// The buffer grows by this factor, so that the last copy is small beside the whole.
const GROWTH: usize = 8;

pub(crate) struct Arena {
    pool: Arc<Pool>,
    /// About the most that it will have to hold.
    expected: usize,
    bytes: Buffer,
    end: usize,
    holes: usize,
}

/// Where a record is. The default is an empty one that takes no room.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stored {
    start: usize,
    len: u32,
}

impl Stored {
    pub fn len(self) -> usize {
        self.len as usize
    }
}

impl Arena {
    pub fn new(pool: &Arc<Pool>, expected: usize) -> Self {
        Self { pool: pool.clone(), expected, bytes: Buffer::default(), end: 0, holes: 0 }
    }

    pub fn clear(&mut self) {
        (self.bytes, self.end, self.holes) = Default::default();
    }

    /// Room for `len` bytes. `moved` learns the number and the new place of each that has to move.
    pub fn add(&mut self, number: usize, len: usize, moved: impl FnMut(usize, Stored)) -> Stored {
        if self.holes > self.end / HOLES_ONE_IN {
            self.close_holes(moved);
        }
        let stored = Stored { start: self.end + HEADER, len: len as u32 };
        if stored.start + len > self.bytes.len() {
            self.grow(stored.start + len);
        }
        self.end = stored.start + len;
        self.set_header(stored, number as u32);
        stored
    }

    pub fn remove(&mut self, stored: Stored) {
        if stored.start > 0 {
            self.set_header(stored, NOBODY);
            self.holes += HEADER + stored.len();
        }
    }

    pub fn renumber(&mut self, stored: Stored, number: usize) {
        if stored.start > 0 {
            self.set_header(stored, number as u32);
        }
    }

    fn set_header(&mut self, stored: Stored, number: u32) {
        let header = u64::from(number) << 32 | u64::from(stored.len);
        self.bytes[stored.start - HEADER..stored.start].copy_from_slice(&header.to_le_bytes());
    }

    fn close_holes(&mut self, mut moved: impl FnMut(usize, Stored)) {
        let (mut from, mut to) = (0, 0);
        while let Some(&header) = self.bytes[from..self.end].first_chunk() {
            let header = u64::from_le_bytes(header);
            let (number, len) = ((header >> 32) as u32, header as u32);
            let size = HEADER + len as usize;
            if number != NOBODY {
                self.bytes.copy_within(from..from + size, to);
                moved(number as usize, Stored { start: to + HEADER, len });
                to += size;
            }
            from += size;
        }
        (self.end, self.holes) = (to, 0);
    }

    fn grow(&mut self, least: usize) {
        let mut len = self.expected.max(least) / 4 * 5 + HEADER;
        while len / GROWTH >= least {
            len /= GROWTH;
        }
        let mut larger = self.pool.take(len, 1);
        larger[..self.end].copy_from_slice(&self.bytes[..self.end]);
        self.bytes = larger;
    }
}

impl Index<Stored> for Arena {
    type Output = [u8];

    #[inline]
    fn index(&self, stored: Stored) -> &[u8] {
        &self.bytes[stored.start..][..stored.len()]
    }
}

impl IndexMut<Stored> for Arena {
    #[inline]
    fn index_mut(&mut self, stored: Stored) -> &mut [u8] {
        &mut self.bytes[stored.start..][..stored.len()]
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn records_survive_their_moves_and_holes_stay_few() {
        let (mut arena, mut rng) = (Arena::new(&Pool::new(0), 2000), SmallRng::seed_from_u64(1));
        let (mut places, mut model) = ([Stored::default(); 100], vec![Vec::new(); 100]);
        for step in 0..20_000 {
            let (number, len) = (rng.random_range(0..100), rng.random_range(0..60));
            arena.remove(places[number]);
            places[number] = arena.add(number, len, |number, to| places[number] = to);
            model[number] = vec![step as u8; len];
            arena[places[number]].fill(step as u8);
            assert!(places.iter().zip(&model).all(|(&place, bytes)| arena[place] == bytes[..]));
            let live: usize = model.iter().map(|bytes| HEADER + bytes.len()).sum();
            assert!(arena.end <= live + live / (HOLES_ONE_IN - 1));
        }
    }
}
