//! The iterator over a range of entries.

use std::{fmt, iter::FusedIterator, marker::PhantomData, sync::Arc};

use super::{handle::Seat, keys::layout_of};
use crate::{
    Codec, Error, Result,
    codec::{decode_entry, decode_entry_over},
    dict::{
        Env,
        read::{LongKeys, Scan},
        run::KeyRange,
        version::Node,
    },
    io::Pin,
};

/// Entries in key order, from either end. It ends after an error.
// It must not implement `Drop`, or the tree would stay borrowed to the end of its scope. So it may
// outlive the tree, and owns nothing that keeps the file open.
#[must_use = "iterators are lazy"]
pub struct Entries<'a, K, V> {
    /// From the front and from the back, once they have begun.
    scans: [Option<Box<Scan>>; 2],
    source: Option<Source<'a>>,
    /// The writer to tell of gaps, and its count of rollbacks when the scan began.
    owner: Option<(&'a mut Seat, u64)>,
    /// The key given last, if it has an alias.
    long_key: Vec<u8>,
    has_ended: bool,
    error: Option<Error>,
    types: PhantomData<fn() -> (K, V)>,
}

/// The keys in a range of a version that are drawn at or above a priority.
pub(super) struct Source<'a> {
    pub env: &'a Env,
    pub version: (Arc<Node>, Pin),
    pub range: KeyRange,
    pub lowest_priority: u64,
}

impl<'a, K: Codec, V: Codec> Entries<'a, K, V> {
    pub(super) fn new(source: Result<Source<'a>>, owner: Option<(&'a mut Seat, u64)>) -> Self {
        let (source, error) =
            source.map_or_else(|error| (None, Some(error)), |source| (Some(source), None));
        Self {
            source,
            scans: [None, None],
            owner,
            long_key: Vec::new(),
            has_ended: false,
            error,
            types: PhantomData,
        }
    }

    /// The next key and value as encoded, without allocating. A string or a `Vec<u8>` is encoded
    /// as its own bytes.
    #[inline]
    pub fn next_encoded(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        self.advance(false)
    }

    /// Decodes the next entry over `entry`, reusing its strings, vectors and boxes. Gives `false`
    /// at the end. After an error, `entry` may hold parts of two entries.
    ///
    /// It allocates only for a part that grows or appears, and for `Serde`, `Box<str>`, `Box<[T]>`,
    /// a `Reverse` of 64 bytes or more, and a [`Codec`] written by hand that does so.
    ///
    /// ```
    /// # use rbt_core::{MemoryBackend, Options, Tree};
    /// # let mut tree = Tree::<String, String>::open(MemoryBackend::new(), Options::default())?;
    /// tree.insert("fig", "purple")?;
    /// let (mut entries, mut entry, mut letters) = (tree.iter(), Default::default(), 0);
    /// while entries.next_into(&mut entry)? {
    ///     letters += entry.0.len() + entry.1.len();
    /// }
    /// assert_eq!(letters, 9);
    /// # Ok::<(), rbt_core::Error>(())
    /// ```
    #[inline]
    pub fn next_into(&mut self, entry: &mut (K, V)) -> Result<bool> {
        self.step_into(false, entry)
    }

    /// As [`next_into`](Self::next_into), from the back.
    #[inline]
    pub fn next_back_into(&mut self, entry: &mut (K, V)) -> Result<bool> {
        self.step_into(true, entry)
    }

    #[inline(always)]
    fn step_into(&mut self, is_reverse: bool, entry: &mut (K, V)) -> Result<bool> {
        let Some(encoded) = self.advance(is_reverse)? else { return Ok(false) };
        let decoded = decode_entry_over(encoded, entry);
        self.has_ended |= decoded.is_err();
        decoded.map(|()| true)
    }

    #[inline(always)]
    fn advance(&mut self, is_reverse: bool) -> Result<Option<(&[u8], &[u8])>> {
        let Some(source) = self.source.as_ref().filter(|_| !self.has_ended) else {
            return self.error.take().map_or(Ok(None), Err);
        };
        let [front, back] = &mut self.scans;
        let (scan, other) = if is_reverse { (back, front) } else { (front, back) };
        self.has_ended = true;
        source.env.context.disk.enter()?;
        let scan = match scan {
            Some(scan) => scan.step(source.env).map(|()| scan)?,
            None => scan.insert(begin(source, is_reverse, &mut self.owner)?),
        };
        let layout = layout_of::<K, V>(source.env.context.layout);
        let met = other.as_mut().and_then(|other| {
            other.drop_large_value();
            other.key()
        });
        let is_new = |(key, _): &(&[u8], &[u8])| {
            met.is_none_or(|met| if is_reverse { *key > met } else { *key < met })
        };
        let Some((key, value)) = scan.record(source.env, layout)?.filter(is_new) else {
            return Ok(None);
        };
        let keys = LongKeys { env: source.env, root: &source.version.0 };
        let key = if layout.key.0.is_some() { key } else { keys.whole(key, &mut self.long_key)? };
        self.has_ended = false;
        Ok(Some((key, value)))
    }

    #[inline(always)]
    fn step(&mut self, is_reverse: bool) -> Option<Result<(K, V)>> {
        let item =
            self.advance(is_reverse).transpose()?.and_then(|(key, value)| decode_entry(key, value));
        self.has_ended |= item.is_err();
        Some(item)
    }
}

/// A scan that has moved to its first record.
#[inline(never)]
fn begin(
    source: &Source,
    is_reverse: bool,
    owner: &mut Option<(&mut Seat, u64)>,
) -> Result<Box<Scan>> {
    let mut scan = Scan::new(
        source.version.0.clone(),
        source.range.clone(),
        is_reverse,
        source.lowest_priority,
    );
    scan.step(source.env)?;
    if let Some((seat, rollbacks)) = owner
        && let Some(gap) = scan.gap_in(&source.range)
    {
        seat.lend(|writer| (writer.rollbacks == *rollbacks).then(|| writer.add_gap(gap)));
    }
    Ok(scan.into())
}

impl<K: Codec, V: Codec> Iterator for Entries<'_, K, V> {
    type Item = Result<(K, V)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.step(false)
    }
}

impl<K: Codec, V: Codec> DoubleEndedIterator for Entries<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(true)
    }
}

impl<K: Codec, V: Codec> FusedIterator for Entries<'_, K, V> {}

impl<K, V> fmt::Debug for Entries<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entries").finish_non_exhaustive()
    }
}
