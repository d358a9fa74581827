//! The priority queue.

use std::{fmt, marker::PhantomData};

use rbt_core::{
    Codec, EncodeAs, IoBackend, Key, Result, Stats, Store,
    internal::{DurableQueue, RawQueue, ScratchQueue, decode_entry},
};

use crate::Options;

/// A min-queue of keys with values. Equal keys come out in the order they went in.
///
/// For a max-queue, wrap the key in [`Reverse`](std::cmp::Reverse); for any other order,
/// implement [`Key`]. After an error such as a full disk nothing is lost: a failed push has added
/// nothing, a failed pop has removed nothing, and either can be tried again. Only an item that
/// its own [`Codec`] cannot decode is removed with its error, so that it does not block the rest.
///
/// A queue is kept in a scratch file, or [in a store](Self::open), where it lasts.
pub struct PriorityQueue<K, V = ()> {
    home: Home,
    types: PhantomData<fn() -> (K, V)>,
}

// A scratch queue is not boxed, as that would cost every push and pop a load.
#[allow(clippy::large_enum_variant)]
enum Home {
    Scratch(ScratchQueue),
    Store(DurableQueue),
}

// With the bounds on the `impl`, the compiler would leave out the advice for a type that lacks them.
impl<K, V> PriorityQueue<K, V> {
    /// An empty queue over a scratch file.
    pub fn new(options: Options) -> Result<Self>
    where
        K: Key,
        V: Codec,
    {
        Self::with_backend(options.scratch()?, options)
    }

    /// An empty queue over a backend of your own, whose contents it overwrites.
    pub fn with_backend(backend: impl IoBackend + 'static, options: Options) -> Result<Self>
    where
        K: Key,
        V: Codec,
    {
        let raw = ScratchQueue::new::<K, V>(Box::new(backend), &options.tree)?;
        Ok(Self { home: Home::Scratch(raw), types: PhantomData })
    }

    /// Opens the queue of this name in a store, or creates it. It is part of the store's commits,
    /// rollbacks and savepoints, and lives under its budget.
    ///
    /// ```
    /// use rbt_core::{MemoryBackend, Options, Store};
    /// use rbt_pq::PriorityQueue;
    ///
    /// let store = Store::open(MemoryBackend::new(), Options::default())?;
    /// let mut frontier = PriorityQueue::<u32, String>::open(&store, "frontier")?;
    /// frontier.push_ref(&0, "example.org")?;
    /// store.commit()?;
    /// # Ok::<(), rbt_pq::Error>(())
    /// ```
    ///
    /// An I/O error in changing it poisons the store, as for a tree.
    pub fn open(store: &Store, name: &str) -> Result<Self>
    where
        K: Key,
        V: Codec,
    {
        Ok(Self { home: Home::Store(DurableQueue::open::<K, V>(store, name)?), types: PhantomData })
    }
}

impl<K: Key, V: Codec> PriorityQueue<K, V> {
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
        match &mut self.home {
            Home::Scratch(raw) => raw.push::<K, V>(key, value),
            Home::Store(durable) => durable.push::<K, V>(key, value),
        }
    }

    /// Adds all the items. After an error, those before the failed one are in the queue.
    pub fn push_all(&mut self, items: impl IntoIterator<Item = (K, V)>) -> Result<()> {
        items.into_iter().try_for_each(|(key, value)| self.push(key, value))
    }

    /// A copy of the smallest item. It may have to be read in, hence `&mut`.
    #[inline]
    pub fn peek(&mut self) -> Result<Option<(K, V)>> {
        self.look(decode_entry)?.transpose()
    }

    #[inline]
    fn look<T>(&mut self, look: impl FnOnce(&[u8], &[u8]) -> T) -> Result<Option<T>> {
        match &mut self.home {
            Home::Scratch(raw) => raw.peek::<K, V, T>(look),
            Home::Store(durable) => durable.peek::<K, V, T>(look),
        }
    }

    /// Removes the smallest item.
    #[inline(always)]
    pub fn pop_min(&mut self) -> Result<Option<(K, V)>> {
        match &mut self.home {
            Home::Scratch(raw) => raw.pop(),
            Home::Store(durable) => durable.pop::<K, V, _>(decode_entry)?.transpose(),
        }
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
        self.home.count()
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Removes every item and gives back the space. A scratch queue is empty even on an error.
    pub fn clear(&mut self) -> Result<()> {
        match &mut self.home {
            Home::Scratch(raw) => raw.with(RawQueue::clear),
            Home::Store(durable) => durable.clear(),
        }
    }

    /// I/O counts, and the shape of the tree.
    pub fn stats(&self) -> Stats {
        match &self.home {
            Home::Scratch(raw) => raw.look(RawQueue::stats),
            Home::Store(durable) => durable.stats(),
        }
    }

    /// Reads the whole tree, and checks its checksums, balance, key order, count and space.
    pub fn verify(&mut self) -> Result<()> {
        match &mut self.home {
            Home::Scratch(raw) => raw.with(RawQueue::verify),
            Home::Store(durable) => durable.verify(),
        }
    }
}

impl Home {
    fn count(&self) -> u64 {
        match self {
            Self::Scratch(raw) => raw.look(RawQueue::count),
            Self::Store(durable) => durable.count(),
        }
    }
}

impl<K, V> fmt::Debug for PriorityQueue<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PriorityQueue").field("len", &self.home.count()).finish_non_exhaustive()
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
            if self.queue.look(|key, _| key < &bound[..])? != Some(true) {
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
