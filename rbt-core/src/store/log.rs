//! The log: a small commit is one record here, and one sync.
//!
//! A record holds the writes since the commit before. Opening a store applies the records to the
//! last checkpoint. The log is small, and when it is full the next commit is a checkpoint.
//!
//! A record that does not check out was either torn by a crash or damaged since. To tell which, a
//! *seal* is written behind each record once that is safe. The next record overwrites the seal.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::header::Header;
use crate::{
    Fault, Part, Result,
    base::wire::{Reader, put_bytes},
    dict::writer::TreeState,
    io::is_accepted,
};

const HEAD: usize = 24;

/// A tree's part of a record.
pub(super) struct Change<'a> {
    pub name: &'a [u8],
    pub state: TreeState,
    pub writes: &'a [u8],
}

impl<'a> Change<'a> {
    pub fn encode(&self, body: &mut Vec<u8>) {
        put_bytes(body, self.name);
        self.state.encode(body);
        put_bytes(body, self.writes);
    }

    pub fn decode_all(body: &'a [u8]) -> Option<Vec<Self>> {
        let (mut reader, mut changes) = (Reader(body), Vec::new());
        while !reader.0.is_empty() {
            let (name, state) = (reader.bytes()?, TreeState::decode(&mut reader)?);
            changes.push(Self { name, state, writes: reader.bytes()? });
        }
        Some(changes)
    }
}

/// The place and number of the next record in the log of a checkpoint.
#[derive(Clone)]
pub(super) struct Log {
    /// What is left of its space.
    pub room: Range<u64>,
    pub next_commit: u64,
    block_size: usize,
    /// Keys the checksum of a head, so that no record of an earlier log passes for one of this.
    key: u64,
}

impl Log {
    pub fn at_start(header: &Header) -> Self {
        let key = xxh3_64_with_seed(&header.generation.to_le_bytes(), header.seed);
        Self {
            room: header.log.clone(),
            next_commit: header.commits + 1,
            block_size: header.geometry.block_size,
            key,
        }
    }

    /// The space that a record takes.
    pub fn size_of(&self, body: &[u8]) -> u64 {
        (HEAD + body.len()).next_multiple_of(self.block_size) as u64
    }

    /// Whether it has room for a record and its seal.
    pub fn fits(&self, body: &[u8]) -> bool {
        self.room.start + self.size_of(body) < self.room.end
    }

    /// The next record as whole blocks. Without a body it is a seal.
    pub fn record(&self, body: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.size_of(body) as usize);
        bytes.extend(self.next_commit.to_le_bytes());
        bytes.extend(
            [body.len() as u32, crc32fast::hash(body)].map(u32::to_le_bytes).as_flattened(),
        );
        bytes.extend(xxh3_64_with_seed(&bytes, self.key).to_le_bytes());
        bytes.extend_from_slice(body);
        bytes.resize(self.size_of(body) as usize, 0);
        bytes
    }

    pub fn pass(&mut self, body: &[u8]) {
        self.room.start += self.size_of(body);
        self.next_commit += 1;
    }

    /// If `bytes` start with a head: its commit, and its body if that is whole.
    fn parse<'a>(&self, bytes: &'a [u8]) -> Option<(u64, Option<&'a [u8]>)> {
        let mut reader = Reader(bytes);
        let (commit, len, checksum, keyed) =
            (reader.u64()?, reader.u32()?, reader.u32()?, reader.u64()?);
        let body = || {
            reader.take(len as usize).filter(|body| is_accepted(crc32fast::hash(body) == checksum))
        };
        is_accepted(keyed == xxh3_64_with_seed(&bytes[..HEAD - 8], self.key))
            .then(body)
            .map(|body| (commit, body))
    }

    /// Moves past the records in `bytes`, which are all its room, and returns each with its place.
    pub fn read<'a>(&mut self, mut bytes: &'a [u8]) -> Result<Vec<(Self, &'a [u8])>> {
        let mut records = Vec::new();
        while let Some((commit, Some(body))) = self.parse(bytes)
            && commit == self.next_commit
        {
            if body.is_empty() {
                return Ok(records);
            }
            if !self.fits(body) {
                return Err(Part::Log.damaged(self.room.start, Fault::Malformed));
            }
            records.push((self.clone(), body));
            bytes = &bytes[self.size_of(body) as usize..];
            self.pass(body);
        }
        // Nothing is written behind a record before that is safe.
        let mut heads = bytes.chunks(self.block_size).filter_map(|block| self.parse(block));
        match heads.any(|(commit, _)| commit > self.next_commit) {
            true => Err(Part::Log.damaged(self.room.start, Fault::Checksum)),
            false => Ok(records),
        }
    }
}
