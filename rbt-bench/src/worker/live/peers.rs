//! redb and fjall in the mixed phases. redb has one transaction for each commit, and a read
//! transaction where a phase only reads.

use std::hint::black_box;

use anyhow::{Result, bail};
use redb::{ReadableDatabase, ReadableTable};

use super::{Engine, Job, Session, Work, index_in};
use crate::worker::peers::open_fjall;

pub(super) struct Redb(redb::Database);

type Bytes<const N: usize> = &'static [u8; N];

impl Redb {
    pub fn open(job: &Job) -> Result<Self> {
        Ok(Self(redb::Builder::new().set_cache_size(job.memory).create(job.folder.join("store"))?))
    }
}

fn redb_get<const K: usize, const V: usize>(
    table: &impl ReadableTable<Bytes<K>, Bytes<V>>,
    key: &[u8; K],
) -> Result<Option<u64>> {
    Ok(table.get(key)?.and_then(|value| index_in(value.value())))
}

fn redb_scan<const K: usize, const V: usize>(
    table: &impl ReadableTable<Bytes<K>, Bytes<V>>,
    key: &[u8; K],
    rows: usize,
) -> Result<Option<u64>> {
    let mut first = None;
    for entry in table.range(key..)?.take(rows) {
        let (key, value) = entry?;
        first = first.or(index_in(black_box((key.value(), value.value())).1));
    }
    Ok(first)
}

impl<const K: usize, const V: usize> Session<K, V> for redb::ReadOnlyTable<Bytes<K>, Bytes<V>> {
    fn get(&mut self, key: &[u8; K]) -> Result<Option<u64>> {
        redb_get(self, key)
    }

    fn scan(&mut self, key: &[u8; K], rows: usize) -> Result<Option<u64>> {
        redb_scan(self, key, rows)
    }

    fn put(&mut self, _: &[u8; K], _: &[u8; V]) -> Result<()> {
        bail!("a phase that reads has written")
    }

    fn pop_first(&mut self) -> Result<Option<[u8; K]>> {
        bail!("a phase that reads has written")
    }
}

impl<const K: usize, const V: usize> Session<K, V> for redb::Table<'_, Bytes<K>, Bytes<V>> {
    fn get(&mut self, key: &[u8; K]) -> Result<Option<u64>> {
        redb_get(self, key)
    }

    fn scan(&mut self, key: &[u8; K], rows: usize) -> Result<Option<u64>> {
        redb_scan(self, key, rows)
    }

    fn put(&mut self, key: &[u8; K], value: &[u8; V]) -> Result<()> {
        Ok(self.insert(key, value).map(drop)?)
    }

    fn pop_first(&mut self) -> Result<Option<[u8; K]>> {
        Ok(redb::Table::pop_first(self)?.map(|(key, _)| *key.value()))
    }
}

impl<const K: usize, const V: usize> Engine<K, V> for Redb {
    fn wants_sorted_batches(&self) -> bool {
        true
    }

    fn read(&mut self, work: &mut Work<K, V>) -> Result<()> {
        work(
            &mut self
                .0
                .begin_read()?
                .open_table(redb::TableDefinition::<Bytes<K>, Bytes<V>>::new("bench"))?,
        )
    }

    fn write(&mut self, work: &mut Work<K, V>) -> Result<()> {
        let transaction = self.0.begin_write()?;
        work(
            &mut transaction
                .open_table(redb::TableDefinition::<Bytes<K>, Bytes<V>>::new("bench"))?,
        )?;
        Ok(transaction.commit()?)
    }
}

pub(super) struct Fjall {
    database: fjall::Database,
    keyspace: fjall::Keyspace,
    /// No key is below this. Without it a pop would wade through all the deletes before it.
    least: Vec<u8>,
}

impl Fjall {
    pub fn open(job: &Job) -> Result<Self> {
        let (database, keyspace) = open_fjall(job)?;
        Ok(Self { database, keyspace, least: Vec::new() })
    }
}

impl<const K: usize, const V: usize> Session<K, V> for Fjall {
    fn get(&mut self, key: &[u8; K]) -> Result<Option<u64>> {
        Ok(self.keyspace.get(key)?.and_then(|value| index_in(&value)))
    }

    fn scan(&mut self, key: &[u8; K], rows: usize) -> Result<Option<u64>> {
        let mut first = None;
        for entry in self.keyspace.range(*key..).take(rows) {
            first = first.or(index_in(&black_box(entry.into_inner()?).1));
        }
        Ok(first)
    }

    fn put(&mut self, key: &[u8; K], value: &[u8; V]) -> Result<()> {
        if key[..] < self.least[..] {
            self.least = key.into();
        }
        Ok(self.keyspace.insert(key, value)?)
    }

    fn pop_first(&mut self) -> Result<Option<[u8; K]>> {
        let Some(first) = self.keyspace.range(&self.least[..]..).next() else { return Ok(None) };
        let key = first.key()?;
        self.least = key.to_vec();
        self.keyspace.remove(key)?;
        Ok(Some(self.least[..].try_into()?))
    }
}

impl<const K: usize, const V: usize> Engine<K, V> for Fjall {
    fn read(&mut self, work: &mut Work<K, V>) -> Result<()> {
        work(self)
    }

    fn write(&mut self, work: &mut Work<K, V>) -> Result<()> {
        work(self)?;
        Ok(self.database.persist(fjall::PersistMode::SyncData)?)
    }
}
