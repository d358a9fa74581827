//! The peers that are Rust crates. None compresses, and none syncs before the end of a load.
//!
//! The B-trees are loaded in sorted batches of half the budget, which spares them most of their
//! random writes. All are searched in sorted batches of 2^20 keys.

use std::io::{self, Read, Write};

use anyhow::Result;
use fjall::config::PinningPolicy;
use heed::types::Bytes;
use redb::{ReadableDatabase, ReadableTable};

use super::{
    Job, Outcome,
    dictionary::{Digest, key, probe, value},
    queue::Ledger,
};
use crate::workload::random_key;

pub fn run(job: &Job) -> Result<Outcome> {
    let digest = match (job.engine.as_str(), job.wide) {
        ("extsort", _) => extsort(job)?,
        (_, false) => dictionary::<8, 8>(job)?,
        (_, true) => dictionary::<16, 100>(job)?,
    };
    Ok(Outcome { digest, ..Outcome::default() })
}

struct Item(u64, u64);

impl extsort::Sortable for Item {
    fn encode<W: Write>(&self, writer: &mut W) -> io::Result<()> {
        writer.write_all([self.0, self.1].map(u64::to_le_bytes).as_flattened())
    }

    fn decode<R: Read>(reader: &mut R) -> io::Result<Self> {
        let mut words = [[0; 8]; 2];
        reader.read_exact(words.as_flattened_mut())?;
        Ok(Self(u64::from_le_bytes(words[0]), u64::from_le_bytes(words[1])))
    }
}

fn extsort(job: &Job) -> Result<u64> {
    let mut ledger = Ledger::default();
    let sorter = extsort::ExternalSorter::new()
        .with_segment_size(job.memory / 16)
        .with_sort_dir(job.folder.clone());
    let sorter = if job.threads > 1 { sorter.with_parallel_sort() } else { sorter };
    let items = (0..job.count).map(|index| (random_key(index), index));
    items.clone().for_each(|(key, value)| _ = ledger.enter(key, value));
    let mut sorted =
        sorter.sort_by_key(items.map(|(key, value)| Item(key, value)), |item| item.0)?;
    sorted.try_for_each(|item| item.map(|Item(key, value)| ledger.leave((key, value)))?)?;
    ledger.close()
}

fn dictionary<const K: usize, const V: usize>(job: &Job) -> Result<u64> {
    let mut digest = Digest::default();
    match job.engine.as_str() {
        "fjall" => fjall::<K, V>(job, &mut digest)?,
        "redb" => redb::<K, V>(job, &mut digest)?,
        _ => lmdb::<K, V>(job, &mut digest)?,
    }
    Ok(digest.sum)
}

fn load_sorted<const K: usize, const V: usize>(
    job: &Job,
    mut put: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let batch = job.memory / 2 / (K + V);
    for start in (0..job.count).step_by(batch) {
        let mut keys: Vec<([u8; K], u64)> =
            (start..job.count).take(batch).map(|index| (key(index), index)).collect();
        keys.sort_unstable();
        keys.into_iter().try_for_each(|(key, index)| put(&key, &value::<V>(index)))?;
    }
    Ok(())
}

fn look_up<const K: usize>(job: &Job, mut get: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let is_batched = job.work == "search";
    probe::<K>(if is_batched { 1 << 20 } else { 1 << 14 }, |keys| {
        if is_batched {
            keys.sort_unstable();
        }
        keys.iter().try_for_each(|key| get(key))
    })
}

pub fn open_fjall(job: &Job) -> Result<(fjall::Database, fjall::Keyspace)> {
    let database = fjall::Database::builder(&job.folder).cache_size(job.memory as u64 / 2);
    let database = database.manual_journal_persist(true).open()?;
    let keyspace = database.keyspace("bench", || {
        // Unpinned, filters and indexes push one another out of the cache and gets collapse.
        fjall::KeyspaceCreateOptions::default()
            .max_memtable_size(job.memory as u64 / 4)
            .manual_journal_persist(true)
            .filter_block_pinning_policy(PinningPolicy::all(true))
            .index_block_pinning_policy(PinningPolicy::all(true))
    })?;
    Ok((database, keyspace))
}

fn fjall<const K: usize, const V: usize>(job: &Job, digest: &mut Digest) -> Result<()> {
    let (database, keyspace) = open_fjall(job)?;
    match job.work.as_str() {
        "load" => {
            (0..job.count)
                .try_for_each(|index| keyspace.insert(key::<K>(index), value::<V>(index)))?;
            // Otherwise every later run would begin by replaying the journal.
            keyspace.rotate_memtable_and_wait()?;
            Ok(database.persist(fjall::PersistMode::SyncAll)?)
        }
        "scan" => keyspace.iter().try_for_each(|entry| {
            entry.into_inner().map(|(key, value)| digest.scanned(&key, &value))?
        }),
        _ => look_up::<K>(job, |key| digest.found(keyspace.get(key)?)),
    }
}

fn redb<const K: usize, const V: usize>(job: &Job, digest: &mut Digest) -> Result<()> {
    let definition = redb::TableDefinition::<&[u8; K], &[u8; V]>::new("bench");
    let database =
        redb::Builder::new().set_cache_size(job.memory).create(job.folder.join("store"))?;
    if job.work == "load" {
        let transaction = database.begin_write()?;
        let mut table = transaction.open_table(definition)?;
        load_sorted::<K, V>(job, |key, value| {
            let (key, value): (&[u8; K], &[u8; V]) = (key.try_into()?, value.try_into()?);
            Ok(table.insert(key, value).map(drop)?)
        })?;
        drop(table);
        return Ok(transaction.commit()?);
    }
    let table = database.begin_read()?.open_table(definition)?;
    if job.work == "scan" {
        return table.iter()?.try_for_each(|entry| {
            entry.map(|(key, value)| digest.scanned(key.value(), value.value()))?
        });
    }
    look_up::<K>(job, |key| {
        digest.found(table.get(<&[u8; K]>::try_from(key)?)?.map(|value| *value.value()))
    })
}

fn lmdb<const K: usize, const V: usize>(job: &Job, digest: &mut Digest) -> Result<()> {
    let mut options = heed::EnvOpenOptions::new();
    #[allow(unsafe_code)]
    // SAFETY: the folder is this run's alone, so nothing else changes the mapped file.
    let environment = unsafe { options.map_size(64 << 30).open(&job.folder)? };
    let table =
        environment.create_databases_and_commit(environment.write_txn()?, |opener, transaction| {
            opener
                .create_database::<Bytes, Bytes>(transaction, None)
                .map(heed::CommitOrAbort::<_, ()>::Commit)
        });
    let table = table?.unwrap_commit();
    if job.work == "load" {
        let mut transaction = environment.write_txn()?;
        load_sorted::<K, V>(job, |key, value| Ok(table.put(&mut transaction, key, value)?))?;
        return Ok(transaction.commit()?);
    }
    let transaction = environment.read_txn()?;
    if job.work == "scan" {
        return table
            .iter(&transaction)?
            .try_for_each(|entry| entry.map(|(key, value)| digest.scanned(key, value))?);
    }
    look_up::<K>(job, |key| digest.found(table.get(&transaction, key)?))
}
