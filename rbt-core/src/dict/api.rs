//! The dictionary's public face.

use std::{
    fmt,
    marker::PhantomData,
    ops::{Bound, RangeBounds},
};

use super::{Answers, Dict, Entries, Estimate, NodeInfo, Quantiles, Ticket, Verified, scan::Scan};
use crate::{
    Codec, EncodeAs, Error, IoBackend, Key, Options, Result, Stats,
    record::{Layout, order::compare},
    run::KeyRange,
};

/// Fewer sampled records than these make quantiles and estimates read below the root.
const QUANTILE_SAMPLE: u64 = 4096;
const ESTIMATE_SAMPLE: u64 = 256;
const MAX_PARTS: usize = 1_000_000;

/// A durable, ordered dictionary that batches its work, within a memory budget.
///
/// Inserts, deletes and [lazy searches](Self::search) are buffered and cost a small fraction of
/// a block transfer each. Every read sees every earlier write. Reads take `&mut self`, as they
/// fill the cache and may promote records.
///
/// Changes last only once they are [committed](Self::commit): a tree that is dropped, or whose
/// process dies, goes back to its last commit. An I/O error in a call that changes the tree
/// poisons the handle: every call then gives [`Error::Poisoned`] until the store is opened again.
/// Writes run in the background, so a failed one may be reported by a later call, at the latest by
/// the commit.
///
/// Where a method needs no I/O, that is so while the root fits this handle's budget, as it does
/// under the budget it was written with.
pub struct Tree<K, V> {
    dict: Dict,
    /// Holds the key of the call in progress.
    key: Vec<u8>,
    types: PhantomData<fn() -> (K, V)>,
}

fn decode<K: Codec, V: Codec>(record: Option<(&[u8], &[u8])>) -> Result<Option<(K, V)>> {
    let Some((key, value)) = record else { return Ok(None) };
    Ok(Some((K::decode_last(key)?, V::decode_last(value)?)))
}

fn key_range<K, Q: EncodeAs<K> + ?Sized>(range: &impl RangeBounds<Q>) -> Result<KeyRange> {
    let encode = |key: &Q, suffix: &[u8]| {
        let mut bytes = Vec::new();
        key.encode_as(&mut bytes).map(|()| [&bytes, suffix].concat())
    };
    let lower = match range.start_bound() {
        Bound::Included(key) => encode(key, &[])?,
        Bound::Excluded(key) => encode(key, &[0])?,
        Bound::Unbounded => Vec::new(),
    };
    let upper = match range.end_bound() {
        Bound::Included(key) => Some(encode(key, &[0])?),
        Bound::Excluded(key) => Some(encode(key, &[])?),
        Bound::Unbounded => None,
    };
    Ok(KeyRange { lower, upper })
}

impl<K: Key, V: Codec> Tree<K, V> {
    /// Opens the store in `backend`, or creates one if the backend is empty.
    ///
    /// A file that is no store, a newer format and other key or value types are refused, and the
    /// backend is left untouched. A read-only backend gives a read-only tree.
    pub fn open(backend: impl IoBackend + 'static, options: Options) -> Result<Self> {
        let dict =
            Dict::open(Box::new(backend), &options, Layout::of::<K, V>(), [K::name(), V::name()])?;
        Ok(Self { dict, key: Vec::new(), types: PhantomData })
    }

    /// The store's layout, with what the types say of it as constants.
    #[inline(always)]
    fn layout(&self) -> Layout {
        let (typed, stored) = (const { Layout::of::<K, V>() }, self.dict.layout);
        let key = if typed.key.0.is_some() { typed.key } else { stored.key };
        Layout { key, value: if typed.value.0.is_some() { typed.value } else { stored.value } }
    }

    #[inline(always)]
    fn encode_key(&mut self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<()> {
        self.key.clear();
        key.encode_as(&mut self.key)?;
        match self.layout().key.0 {
            Some(expected) if expected != self.key.len() => {
                Err(Error::WrongWidth { expected, found: self.key.len() })
            }
            _ => Ok(()),
        }
    }

    /// Sets the value of `key`. It does not look for an old value, so it cannot return one.
    #[inline]
    pub fn insert(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        self.dict.write(self.layout(), key, Some(value))
    }

    /// Removes `key`, if it is there.
    #[inline]
    pub fn delete(&mut self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<()> {
        self.dict.write::<K, V>(self.layout(), key, None::<&V>)
    }

    /// Asks for the value that `key` has now, to be [answered](Self::answers) later.
    ///
    /// The search travels with the writes, so millions cost little more than one pass over the
    /// data. Writes made after it do not change its answer.
    ///
    /// ```
    /// # use rbt_core::{MemoryBackend, Options, Tree};
    /// # let mut tree = Tree::<String, u64>::open(MemoryBackend::new(), Options::default())?;
    /// tree.insert("a", &1)?;
    /// let ticket = tree.search("a")?;
    /// tree.insert("a", &2)?;
    /// tree.flush()?;
    /// let answer = tree.answers().next().transpose()?;
    /// assert!(answer.is_some_and(|answer| (answer.ticket, answer.value) == (ticket, Some(1))));
    /// # Ok::<(), rbt_core::Error>(())
    /// ```
    ///
    /// A read-only tree answers at once, and gives [`Error::TooManyAnswers`] if they pile up.
    #[inline]
    pub fn search(&mut self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<Ticket> {
        self.encode_key(key)?;
        self.dict.search(&self.key).map(Ticket)
    }

    /// Takes the answers that are ready, in no particular order. Each comes once.
    ///
    /// They arise as buffers empty, and wait on disk if there are many. They do not outlive the
    /// handle.
    pub fn answers(&mut self) -> Answers<'_, K, V> {
        Answers::new(&mut self.dict)
    }

    /// Makes the answers to all searches ready, and applies all deletes. It does not commit.
    pub fn flush(&mut self) -> Result<()> {
        if self.dict.tree.store.device.is_read_only {
            return self.dict.check_usable();
        }
        self.dict.change(Dict::flush)
    }

    /// The value of `key`, at once. It reads about one block while the filters fit in the budget.
    #[inline]
    pub fn get(&mut self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<Option<V>> {
        let is_there = self.contains_key(key)?;
        Ok(is_there.then(|| V::decode_last(&self.dict.value)).transpose()?)
    }

    /// Whether `key` is there. It costs what [`get`](Self::get) does.
    #[inline]
    pub fn contains_key(&mut self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<bool> {
        self.encode_key(key)?;
        self.dict.get(&self.key)
    }

    /// The values of `keys`, in the order asked. Neighbouring keys share their reads, and an
    /// asynchronous backend gets hundreds at a time.
    pub fn get_many<'a, Q>(
        &mut self,
        keys: impl IntoIterator<Item = &'a Q>,
    ) -> Result<Vec<Option<V>>>
    where
        Q: EncodeAs<K> + ?Sized + 'a,
    {
        let (mut keys, mut values) = (keys.into_iter().peekable(), Vec::new());
        while keys.peek().is_some() {
            let (mut bytes, mut group) = (Vec::new(), Vec::new());
            while let Some(key) =
                keys.next_if(|_| bytes.len() + size_of_val(&group[..]) < self.dict.plan.small_share)
            {
                self.encode_key(key)?;
                group.push((bytes.len()..bytes.len() + self.key.len(), values.len()));
                bytes.extend_from_slice(&self.key);
                values.push(None);
            }
            group.sort_unstable_by(|a, b| compare(&bytes[a.0.clone()], &bytes[b.0.clone()]));
            let sorted: Vec<&[u8]> = group.iter().map(|(key, _)| &bytes[key.clone()]).collect();
            self.dict.get_sorted(&sorted, |at, value| {
                values[group[at].1] = Some(V::decode_last(value)?);
                Ok(())
            })?;
        }
        Ok(values)
    }

    /// The entries with keys in `range`, in order; `rev` gives them in reverse.
    ///
    /// ```
    /// # use rbt_core::{MemoryBackend, Options, Tree};
    /// # let mut tree = Tree::<u32, ()>::open(MemoryBackend::new(), Options::default())?;
    /// (0..10).try_for_each(|key| tree.insert(&key, &()))?;
    /// let found: Vec<_> = tree.range(3..6).rev().collect::<Result<_, _>>()?;
    /// assert_eq!(found, [(5, ()), (4, ()), (3, ())]);
    /// # Ok::<(), rbt_core::Error>(())
    /// ```
    pub fn range<Q: EncodeAs<K> + ?Sized>(
        &mut self,
        range: impl RangeBounds<Q>,
    ) -> Entries<'_, K, V> {
        let plan =
            key_range(&range).and_then(|range| self.dict.prepare_scan().map(|()| (range, 0)));
        Entries::new(&mut self.dict, plan)
    }

    /// All the entries, in order.
    pub fn iter(&mut self) -> Entries<'_, K, V> {
        self.range::<K>(..)
    }

    /// The entry with the smallest key.
    pub fn first(&mut self) -> Result<Option<(K, V)>> {
        decode(self.dict.first()?)
    }

    /// The entry with the largest key.
    pub fn last(&mut self) -> Result<Option<(K, V)>> {
        self.iter().next_back().transpose()
    }

    /// Removes the entry with the smallest key: the paper's deletemin.
    pub fn pop_min(&mut self) -> Result<Option<(K, V)>> {
        self.dict.check_writable()?;
        let first = self.first()?;
        if first.is_some() {
            self.dict.remove_first()?;
        }
        Ok(first)
    }

    /// The exact number of entries. **It scans the whole tree**, as a buffered write does not know
    /// whether its key is new. The result is kept until the next insert or delete.
    /// [`estimate_len`](Self::estimate_len) is cheap.
    pub fn len(&mut self) -> Result<u64> {
        self.dict.prepare_scan()?;
        let scan = Scan::new(KeyRange::default(), false, 0);
        let len = self.dict.known_len.map_or_else(|| scan.count(&mut self.dict), Ok)?;
        Ok(*self.dict.known_len.insert(len))
    }

    /// Whether there are no entries. It costs what [`first`](Self::first) does.
    pub fn is_empty(&mut self) -> Result<bool> {
        Ok(self.dict.first()?.is_none())
    }

    /// Makes all changes so far durable, all at once. It writes only what has changed.
    /// Unanswered searches stay pending.
    pub fn commit(&mut self) -> Result<()> {
        self.dict.change(Dict::commit)
    }

    /// Goes back to the last commit. Searches that have not been answered never will be.
    pub fn rollback(&mut self) -> Result<()> {
        self.dict.change(Dict::roll_back)
    }

    /// A uniform random sample of `count` entries, or all if there are fewer, in key order.
    ///
    /// They are those with the highest drawn priorities, so the same contents and seed give the
    /// same sample. It needs no I/O while the root holds that many.
    pub fn sample(&mut self, count: u64) -> Entries<'_, K, V> {
        let plan = match count {
            0 => Ok((KeyRange { lower: Vec::new(), upper: Some(Vec::new()) }, 0)),
            _ => self.dict.priority_of_rank(count).map(|lowest| (KeyRange::default(), lowest)),
        };
        Entries::new(&mut self.dict, plan)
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
        let stratum = self.dict.stratum(QUANTILE_SAMPLE.max((parts as u64).saturating_mul(4)))?;
        let rank = |cut: usize| (cut as u128 * u128::from(stratum.records) / parts as u128) as u64;
        let (mut scan, mut keys, mut seen) = (stratum.scan(KeyRange::default()), Vec::new(), 0);
        while keys.len() + 1 < parts
            && let Some((key, _)) = scan.next(&mut self.dict)?
        {
            while keys.len() + 1 < parts && rank(keys.len() + 1) == seen {
                keys.push(K::decode_last(key)?);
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
        let stratum = self.dict.stratum(ESTIMATE_SAMPLE)?;
        Ok(stratum.estimate(stratum.scan(key_range(&range)?).count(&mut self.dict)?))
    }

    /// Writes the present contents, committed or not, to an empty backend as a new, dense store.
    ///
    /// Its bytes depend only on the contents, the types, the scheme's name, the seed, and the
    /// block size, fan-out and node size that were set. They show nothing of the order of writes,
    /// of deleted data, of reads or of commits. That holds until the new store is next changed.
    ///
    /// It scans the tree twice. A crash leaves the new backend with no store or a whole one.
    pub fn compact(&mut self, into: impl IoBackend + 'static) -> Result<()> {
        self.compact_with(into, Options::default())
    }

    /// As [`compact`](Self::compact). A seed, scheme, block size, fan-out or node size that is
    /// set in `options` replaces the store's.
    pub fn compact_with(&mut self, into: impl IoBackend + 'static, options: Options) -> Result<()> {
        self.dict.compact(Box::new(into), &options)
    }

    /// Reads everything, and checks checksums, key order, heap order, balance, counts and space.
    pub fn verify(&mut self) -> Result<Verified> {
        self.dict.verify()
    }

    /// Describes every node, parents first and in key order. It reads only the tables.
    pub fn nodes(&mut self) -> Result<Vec<NodeInfo>> {
        self.dict.nodes()
    }

    /// I/O counts, and the shape of the tree.
    pub fn stats(&self) -> Stats {
        self.dict.stats()
    }
}

impl<'a, K: Key, V: Codec> IntoIterator for &'a mut Tree<K, V> {
    type Item = Result<(K, V)>;
    type IntoIter = Entries<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K, V> fmt::Debug for Tree<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tree").field("stats", &self.dict.stats()).finish_non_exhaustive()
    }
}
