//! A tree's samples, quantiles and estimates.

use std::ops::RangeBounds;

use super::{Entries, Tree, entries::Source, keys::key_range};
use crate::{
    Codec, EncodeAs, Error, Estimate, Key, Quantiles, Result,
    dict::{
        read::{LongKeys, Stratum, priority_of_rank},
        run::KeyRange,
    },
};

/// Fewer sampled records than these make quantiles and estimates read below the root.
const QUANTILE_SAMPLE: u64 = 4096;
const ESTIMATE_SAMPLE: u64 = 256;
const MAX_PARTS: usize = 1_000_000;

impl<K: Key, V: Codec> Tree<K, V> {
    /// A uniform random sample of `count` entries, or all if there are fewer, in key order.
    ///
    /// They are those with the highest drawn priorities, so the same contents and seed give the
    /// same sample. It needs no I/O while the root holds that many.
    pub fn sample(&mut self, count: u64) -> Entries<'_, K, V> {
        let version = self.handle.with(|writer| writer.version_to_sample(count));
        let env = &*self.handle.env;
        let source = version.and_then(|version| {
            let (range, lowest_priority) = match count {
                0 => (KeyRange::EMPTY, 0),
                _ => (KeyRange::default(), priority_of_rank(env, &version.0, count)?),
            };
            Ok(Source { env, version, range, lowest_priority })
        });
        Entries::new(source, None)
    }

    /// The `parts - 1` keys that cut the tree into about even parts, with their error. There can
    /// be up to a million parts.
    ///
    /// It needs no I/O while the root's sample has 4,096 records, and four for each part. With
    /// fewer it reads below the root, perhaps everything.
    pub fn quantiles(&mut self, parts: usize) -> Result<Quantiles<K>> {
        if parts > MAX_PARTS {
            return Err(Error::invalid("parts", format!("at most {MAX_PARTS}")));
        }
        let (env, least) = (self.handle.env.clone(), QUANTILE_SAMPLE.max(4 * parts as u64));
        let (root, _pin) = self.handle.with(|writer| writer.version_to_sample(least))?;
        let stratum = Stratum::of(&env, &root, least)?;
        let long_keys = LongKeys { env: &env, root: &root };
        let rank = |cut: usize| (cut as u128 * u128::from(stratum.records) / parts as u128) as u64;
        let (mut scan, mut keys, mut seen) = (stratum.scan(KeyRange::default()), Vec::new(), 0);
        while keys.len() + 1 < parts
            && let Some(key) = scan.next_key(&env)?
        {
            while keys.len() + 1 < parts && rank(keys.len() + 1) == seen {
                keys.push(K::decode_last(long_keys.whole(key, &mut Vec::new())?)?);
            }
            seen += 1;
        }
        Ok(Quantiles { keys, rank_error: stratum.rank_error() })
    }

    /// About how many entries there are. It needs no I/O while the root's sample has 256 records.
    pub fn estimate_len(&mut self) -> Result<Estimate> {
        self.estimate_range::<K>(..)
    }

    /// About how many entries have keys in `range`, at the cost of `estimate_len`.
    pub fn estimate_range<Q: EncodeAs<K> + ?Sized>(
        &mut self,
        range: impl RangeBounds<Q>,
    ) -> Result<Estimate> {
        let (root, _pin) = self.handle.with(|writer| writer.version_to_sample(ESTIMATE_SAMPLE))?;
        let stratum = Stratum::of(&self.handle.env, &root, ESTIMATE_SAMPLE)?;
        let range = LongKeys { env: &self.handle.env, root: &root }.range(key_range(&range)?)?;
        Ok(stratum.estimate(stratum.scan(range).count(&self.handle.env)?))
    }
}
