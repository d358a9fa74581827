//! The priority queue.

use std::{fmt, marker::PhantomData};

use rbt_core::{Codec, EncodeAs, IoBackend, Key, Result, Stats, internal::RawQueue};

use crate::Options;

/// A min-queue of keys with values. Equal keys come out in the order they went in.
///
/// For a max-queue, wrap the key in [`Reverse`](std::cmp::Reverse); for any other order,
/// implement [`Key`]. After an error such as a full disk nothing is lost: a failed push has added
/// nothing, a failed pop has removed nothing, and either can be tried again. Only an item that
/// its own [`Codec`] cannot decode is removed with its error, so that it does not block the rest.
pub struct PriorityQueue<K, V = ()> {
    pub(crate) raw: RawQueue,
    types: PhantomData<fn() -> (K, V)>,
}

#[inline(always)]
fn decode<K: Codec, V: Codec>(record: Option<(&[u8], &[u8])>) -> Result<Option<(K, V)>> {
    let Some((key, value)) = record else { return Ok(None) };
    Ok(Some((K::decode_last(key)?, V::decode_last(value)?)))
}

impl<K: Key, V: Codec> PriorityQueue<K, V> {
    /// An empty queue over a scratch file.
    pub fn new(options: Options) -> Result<Self> {
        Self::with_backend(options.scratch()?, options)
    }

    /// An empty queue over a backend of your own, whose contents it overwrites.
    pub fn with_backend(backend: impl IoBackend + 'static, options: Options) -> Result<Self> {
        Ok(Self {
            raw: RawQueue::new::<K, V>(Box::new(backend), &options.tree)?,
            types: PhantomData,
        })
    }

    /// Adds an item.
    #[inline(always)]
    pub fn push(&mut self, key: K, value: V) -> Result<()> {
        self.push_ref(&key, &value)
    }

    /// Adds an item from borrowed parts, such as a `&str` for a `String`.
    #[inline(always)]
    pub fn push_ref(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        self.raw.push::<K, V>(key, value)
    }

    /// Adds all the items. After an error, those before the failed one are in the queue.
    pub fn push_all(&mut self, items: impl IntoIterator<Item = (K, V)>) -> Result<()> {
        items.into_iter().try_for_each(|(key, value)| self.push(key, value))
    }

    /// A copy of the smallest item. It may have to be read in, hence `&mut`.
    #[inline]
    pub fn peek(&mut self) -> Result<Option<(K, V)>> {
        decode(self.raw.peek::<K, V>()?)
    }

    /// Removes the smallest item.
    #[inline(always)]
    pub fn pop_min(&mut self) -> Result<Option<(K, V)>> {
        decode(self.raw.pop::<K, V>()?)
    }

    /// Removes, in order, the items whose keys are less than `bound`, as the iterator advances.
    ///
    /// ```
    /// # let mut queue = rbt_pq::PriorityQueue::<u32, char>::new(Default::default())?;
    /// queue.push_all([(3, 'c'), (1, 'a'), (2, 'b')])?;
    /// let due: Vec<_> = queue.pop_below(&3).collect::<Result<_, _>>()?;
    /// assert_eq!(due, [(1, 'a'), (2, 'b')]);
    /// # Ok::<(), rbt_pq::Error>(())
    /// ```
    pub fn pop_below(&mut self, bound: &(impl EncodeAs<K> + ?Sized)) -> PopBelow<'_, K, V> {
        let mut bytes = Vec::new();
        let bound = bound.encode_as(&mut bytes).map(|()| bytes).map_err(Into::into);
        PopBelow { queue: self, bound: Some(bound) }
    }

    /// The number of items, which can exceed what a `usize` holds.
    pub fn len(&self) -> u64 {
        self.raw.count()
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Removes every item and gives back the scratch space. The queue is empty even on an error.
    pub fn clear(&mut self) -> Result<()> {
        self.raw.clear()
    }

    /// I/O counts, and the shape of the tree.
    pub fn stats(&self) -> Stats {
        self.raw.stats()
    }

    /// Reads the whole tree, and checks its checksums, balance, key order, count and space.
    pub fn verify(&mut self) -> Result<()> {
        self.raw.verify()
    }
}

impl<K, V> fmt::Debug for PriorityQueue<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PriorityQueue").field("len", &self.raw.count()).finish_non_exhaustive()
    }
}

/// The iterator of [`PriorityQueue::pop_below`]. It ends after an error.
#[derive(Debug)]
#[must_use = "it removes only the items that it yields"]
pub struct PopBelow<'a, K, V> {
    queue: &'a mut PriorityQueue<K, V>,
    bound: Option<Result<Vec<u8>>>,
}

impl<K: Key, V: Codec> Iterator for PopBelow<'_, K, V> {
    type Item = Result<(K, V)>;

    fn next(&mut self) -> Option<Self::Item> {
        let item = self.bound.take()?.and_then(|bound| {
            if self.queue.raw.peek::<K, V>()?.is_none_or(|(key, _)| key >= &bound[..]) {
                return Ok(None);
            }
            let item = self.queue.pop_min()?;
            self.bound = Some(Ok(bound));
            Ok(item)
        });
        item.transpose()
    }
}

impl<K: Key, V: Codec> std::iter::FusedIterator for PopBelow<'_, K, V> {}
