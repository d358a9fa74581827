//! The paper's tree sort: N inserts, then N deletemins.

use std::{fmt, marker::PhantomData};

use rbt_core::{
    Codec, EncodeAs, IoBackend, Key, Result, Stats,
    internal::{RawQueue, ScratchQueue, decode_entry_over},
};

use crate::Options;

/// A stable external sort of keys with values.
///
/// ```
/// let mut sorter = rbt_pq::Sorter::<String, u32>::new(Default::default())?;
/// for (line, word) in (1..).zip(["pear", "fig", "pear"]) {
///     sorter.push_ref(word, &line)?;
/// }
/// let sorted: Vec<_> = sorter.finish().collect::<Result<_, _>>()?;
/// assert_eq!(sorted, [("fig".into(), 2), ("pear".into(), 1), ("pear".into(), 3)]);
/// # Ok::<(), rbt_pq::Error>(())
/// ```
pub struct Sorter<K, V = ()> {
    raw: ScratchQueue,
    types: PhantomData<fn() -> (K, V)>,
}

// With the bounds on the `impl`, the compiler would leave out the advice for a type that lacks them.
impl<K, V> Sorter<K, V> {
    /// An empty sorter over a scratch file.
    pub fn new(options: Options) -> Result<Self>
    where
        K: Key,
        V: Codec,
    {
        Self::with_backend(options.scratch()?, options)
    }

    /// An empty sorter over a backend of your own, whose contents it overwrites.
    pub fn with_backend(backend: impl IoBackend + 'static, options: Options) -> Result<Self>
    where
        K: Key,
        V: Codec,
    {
        Ok(Self {
            raw: ScratchQueue::new::<K, V>(Box::new(backend), &options.tree)?,
            types: PhantomData,
        })
    }
}

impl<K: Key, V: Codec> Sorter<K, V> {
    /// Keeps only the first item of each key. Repeats are dropped as they come, so scratch space
    /// follows the size of the output.
    #[must_use]
    pub fn distinct(mut self) -> Self {
        self.raw.keep_first();
        self
    }

    /// Makes one item of all that have the same key, as early as [`distinct`](Self::distinct) does.
    ///
    /// `combine` gets the older value first. It must be associative, and runs on any thread. Values
    /// must have a fixed width, as numbers and tuples of them do; others are an error.
    ///
    /// ```
    /// let sorter = rbt_pq::Sorter::<String, u64>::new(Default::default())?;
    /// let mut counts = sorter.combine(|a, b| a + b)?;
    /// for word in ["pear", "fig", "pear"] {
    ///     counts.push_ref(word, &1)?;
    /// }
    /// let counts: Vec<_> = counts.finish().collect::<Result<_, _>>()?;
    /// assert_eq!(counts, [("fig".into(), 1), ("pear".into(), 2)]);
    /// # Ok::<(), rbt_pq::Error>(())
    /// ```
    pub fn combine(mut self, combine: impl Fn(V, V) -> V + Send + Sync + 'static) -> Result<Self> {
        self.raw.with(|raw| raw.combine(combine)).map(|()| self)
    }

    /// Adds an item. On an error it has not been added, and nothing else is lost.
    #[inline]
    pub fn push(&mut self, key: K, value: V) -> Result<()> {
        self.push_ref(&key, &value)
    }

    /// Adds an item from borrowed parts, such as a `&str` for a `String`.
    #[inline]
    pub fn push_ref(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        self.raw.push::<K, V>(key, value)
    }

    /// Adds all the items. After an error, those before the failed one have been added.
    pub fn push_all(&mut self, items: impl IntoIterator<Item = (K, V)>) -> Result<()> {
        items.into_iter().try_for_each(|(key, value)| self.push(key, value))
    }

    /// The number of items, less those that have been dropped or combined so far.
    pub fn len(&self) -> u64 {
        self.raw.look(RawQueue::count)
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// I/O counts, and the shape of the tree.
    pub fn stats(&self) -> Stats {
        self.raw.look(RawQueue::stats)
    }

    /// The items in order of key, equal keys in the order they were pushed.
    pub fn finish(self) -> Sorted<K, V> {
        Sorted { sorter: self, has_failed: false }
    }

    /// For `rbt-cli` alone, which parses and prints on the sorter's threads. Not part of the API.
    #[doc(hidden)]
    pub fn into_raw(self) -> Option<RawQueue> {
        if let ScratchQueue::Alone(raw) = self.raw { Some(raw) } else { None }
    }
}

impl<K, V> fmt::Debug for Sorter<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sorter")
            .field("len", &self.raw.look(RawQueue::count))
            .finish_non_exhaustive()
    }
}

/// The output of a [`Sorter`].
///
/// As an iterator it ends after an error. Nothing is lost by then, and
/// [`try_next`](Self::try_next) can go on.
#[derive(Debug)]
#[must_use = "most of the sorting happens as the items are taken"]
pub struct Sorted<K, V = ()> {
    sorter: Sorter<K, V>,
    has_failed: bool,
}

impl<K: Key, V: Codec> Sorted<K, V> {
    /// The next item. After an error it can be called again.
    #[inline(always)]
    pub fn try_next(&mut self) -> Result<Option<(K, V)>> {
        self.sorter.raw.pop()
    }

    /// Decodes the next item over `item`, reusing its strings, vectors and boxes. Gives `false` at
    /// the end.
    ///
    /// ```
    /// let mut sorter = rbt_pq::Sorter::<String, u32>::new(Default::default())?;
    /// sorter.push_all([("pear".into(), 1), ("fig".into(), 2)])?;
    /// let (mut sorted, mut item, mut words) = (sorter.finish(), Default::default(), String::new());
    /// while sorted.next_into(&mut item)? {
    ///     words += &item.0;
    /// }
    /// assert_eq!(words, "figpear");
    /// # Ok::<(), rbt_pq::Error>(())
    /// ```
    #[inline]
    pub fn next_into(&mut self, item: &mut (K, V)) -> Result<bool> {
        let Some(encoded) = self.next_encoded()? else { return Ok(false) };
        decode_entry_over(encoded, item).map(|()| true)
    }

    /// As [`try_next`](Self::try_next), but encoded, and without allocating. A string or a
    /// `Vec<u8>` is encoded as its own bytes.
    #[inline]
    pub fn next_encoded(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        self.sorter.raw.pop_encoded::<K, V>()
    }

    /// I/O counts, and the shape of what is left of the tree.
    pub fn stats(&self) -> Stats {
        self.sorter.stats()
    }
}

impl<K: Key, V: Codec> Iterator for Sorted<K, V> {
    type Item = Result<(K, V)>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.has_failed {
            return None;
        }
        self.try_next().inspect_err(|_| self.has_failed = true).transpose()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, self.sorter.len().try_into().ok())
    }
}

impl<K: Key, V: Codec> std::iter::FusedIterator for Sorted<K, V> {}
