//! The workloads of dictionaries. A value starts with its entry's index, so a digest of the values
//! shows whether the right ones were found.

use std::io::{self, Read};

use anyhow::{Context, Result, bail, ensure};
use rbt_core::{Options, Tree, merge::Sum};

use super::{Job, Outcome, Slowest};
use crate::{schemes::with_scheme, workload::mix};

#[inline(always)]
pub fn key<const K: usize>(index: u64) -> [u8; K] {
    let words = [mix(index).to_be_bytes(), mix(!index).to_be_bytes()];
    std::array::from_fn(|at| words.as_flattened()[at])
}

#[inline(always)]
pub fn value<const V: usize>(index: u64) -> [u8; V] {
    let mut value = [b'v'; V];
    value[..8].copy_from_slice(&index.to_le_bytes());
    value
}

#[derive(Default)]
pub struct Digest {
    pub sum: u64,
    last_head: u64,
}

impl Digest {
    #[inline(always)]
    pub fn found(&mut self, value: Option<impl AsRef<[u8]>>) -> Result<()> {
        let index = value
            .and_then(|value| value.as_ref().first_chunk().copied())
            .context("a key is missing")?;
        self.sum = self.sum.wrapping_add(mix(u64::from_le_bytes(index)));
        Ok(())
    }

    #[inline(always)]
    pub fn scanned(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        let head = u64::from_be_bytes(*key.first_chunk().context("a key is short")?);
        ensure!(head >= std::mem::replace(&mut self.last_head, head), "out of order");
        self.found(Some(value))
    }
}

/// Calls `look_up` with the keys whose indexes are on stdin, `batch` at a time.
pub fn probe<const K: usize>(
    batch: u64,
    mut look_up: impl FnMut(&mut [[u8; K]]) -> Result<()>,
) -> Result<()> {
    let (mut bytes, mut keys) = (Vec::new(), Vec::new());
    while io::stdin().take(4 * batch).read_to_end(&mut bytes)? > 0 {
        keys.clear();
        keys.extend(bytes.as_chunks().0.iter().map(|&index| key(u32::from_le_bytes(index).into())));
        look_up(&mut keys)?;
        bytes.clear();
    }
    Ok(())
}

/// Adds one to a random key, five times as often as there are keys, and then reads all the sums.
pub fn count(job: &Job) -> Result<Outcome> {
    let options = Options::default().memory(job.memory).threads(job.threads);
    let mut tree = Tree::<u64, u64>::open_merging(job.store_file()?, options, Sum)?;
    (0..job.count).try_for_each(|step| tree.merge(&mix(mix(!step) % (job.count / 5)), &1))?;
    tree.commit()?;
    let add = |digest: u64, (key, sum): (u64, u64)| digest.wrapping_add(key.wrapping_mul(sum));
    let digest = tree.iter().try_fold(0, |digest, entry| entry.map(|entry| add(digest, entry)))?;
    Ok(Outcome { digest, ..Outcome::default() }.with_stats(&tree.stats()))
}

pub fn rbt(job: &Job) -> Result<Outcome> {
    if job.wide { run::<16, 100>(job) } else { run::<8, 8>(job) }
}

fn run<const K: usize, const V: usize>(job: &Job) -> Result<Outcome> {
    let options =
        with_scheme(Options::default().memory(job.memory).threads(job.threads), &job.scheme)?;
    let mut tree = Tree::<[u8; K], [u8; V]>::open(job.store_file()?, options)?;
    let (mut digest, mut slowest, mut gets) = (Digest::default(), Slowest::new(job), 0);
    match job.work.as_str() {
        "load" => {
            (0..job.count)
                .try_for_each(|index| slowest.time(|| tree.insert(&key(index), &value(index))))?;
            tree.commit()?;
        }
        "get" => probe(1 << 14, |keys| {
            gets += keys.len();
            keys.iter().try_for_each(|key| digest.found(tree.get(key)?))
        })?,
        "get-many" => probe(1 << 12, |keys| {
            tree.get_many(&*keys)?.into_iter().try_for_each(|value| digest.found(value))
        })?,
        "search" => {
            probe(1 << 10, |keys| {
                keys.iter().try_for_each(|key| tree.search(key).map(drop))?;
                tree.answers().try_for_each(|answer| digest.found(answer?.value))
            })?;
            tree.flush()?;
            tree.answers().try_for_each(|answer| digest.found(answer?.value))?;
        }
        "scan" => {
            let mut entries = tree.iter();
            while let Some((key, value)) = entries.next_encoded()? {
                digest.scanned(key, value)?;
            }
        }
        other => bail!("no work is called `{other}`"),
    }
    let (mut outcome, stats) = (slowest.into_outcome(digest.sum), tree.stats());
    if gets > 0 {
        outcome.notes.insert("reads per get".into(), stats.reads as f64 / gets as f64);
    }
    Ok(outcome.with_stats(&stats))
}
