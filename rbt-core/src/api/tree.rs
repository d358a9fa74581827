//! A tree: opening it, and its writes and reads.

use std::{fmt, marker::PhantomData, mem, ops::RangeBounds, sync::Arc};

use super::{
    Answers, Entries, Reader, Ticket,
    entries::Source,
    handle::Handle,
    keys::{encode_key, get_many, key_range, layout_of, prefix_range},
};
use crate::{
    Codec, EncodeAs, IoBackend, Key, Kind, Options, PrefixOf, Result, Stats,
    codec::decode_entry,
    dict::{
        merge::{Merge, on_bytes},
        message::{TAG_DELETE, TAG_MERGE, TAG_PUT},
        read::{LongKeys, Scan},
        run::KeyRange,
        writer::Writer,
    },
    keys::Layout,
    store::{About, Core},
};

/// A durable, ordered dictionary that batches its work, within a memory budget.
///
/// Inserts, deletes, [merges](Self::merge) and [lazy searches](Self::search) are buffered and cost
/// a small fraction of a block transfer each. Every read sees every earlier write. Reads take
/// `&mut self`, as they reshape the parts of the tree that they use; other threads read through a
/// [`reader`](Self::reader).
///
/// Changes last only once they are [committed](Self::commit): a store that is closed, or whose
/// process dies, goes back to its last commit. Dropping one handle of an open
/// [`Store`](crate::Store) undoes nothing. An I/O error in changing the tree poisons its store:
/// every call then gives [`Error::Poisoned`](crate::Error::Poisoned) until that is opened again.
/// Buffers are emptied in the background, so a failed write may be reported by a later call.
///
/// Where a method needs no I/O, that is so while the root fits this handle's budget, as it does
/// under the budget it was written with.
pub struct Tree<K, V> {
    pub(super) handle: Handle,
    types: PhantomData<fn() -> (K, V)>,
}

// With the bounds on the `impl`, the compiler would leave out the advice for a type that lacks them.
impl<K, V> Tree<K, V> {
    /// Opens the store in `backend`, or creates one if the backend is empty, and gives its tree
    /// without a name. [`Store`](crate::Store) gives the others.
    ///
    /// A file that is no store, a newer format and other key or value types are refused, and the
    /// backend is left untouched. Types are told apart by their [names](Codec::name); `Plain` and
    /// `Serde` say what gets past that. A read-only backend gives a read-only tree.
    pub fn open(backend: impl IoBackend + 'static, options: Options) -> Result<Self>
    where
        K: Key,
        V: Codec,
    {
        let about = About::of::<K, V>("", Kind::Tree);
        Self::within(Core::open(Box::new(backend), options, Some(&about))?.into(), "")
    }

    /// As [`open`](Self::open), for a tree that takes [merges](Self::merge). One that has no
    /// operator yet takes this one on, and one that has another is refused.
    pub fn open_merging(
        backend: impl IoBackend + 'static,
        options: Options,
        operator: impl Merge<V>,
    ) -> Result<Self>
    where
        K: Key,
        V: Codec + 'static,
    {
        let about = About::of::<K, V>("", Kind::Tree);
        Self::merging_within(
            Core::open(Box::new(backend), options, Some(&about))?.into(),
            "",
            operator,
        )
    }
}

impl<K: Key, V: Codec> Tree<K, V> {
    pub(super) fn within(core: Arc<Core>, name: &str) -> Result<Self> {
        Ok(Self {
            handle: Handle::open(core, About::of::<K, V>(name, Kind::Tree), |_| None)?,
            types: PhantomData,
        })
    }

    pub(super) fn merging_within(
        core: Arc<Core>,
        name: &str,
        operator: impl Merge<V>,
    ) -> Result<Self>
    where
        V: 'static,
    {
        let about =
            About { merge: Some(operator.name().into()), ..About::of::<K, V>(name, Kind::Tree) };
        let operator =
            |stored: &About| Some(on_bytes(operator, &stored.value_type, stored.layout.value.0));
        Ok(Self { handle: Handle::open(core, about, operator)?, types: PhantomData })
    }

    #[inline(always)]
    fn layout(&self) -> Layout {
        layout_of::<K, V>(self.handle.env.context.layout)
    }

    /// Calls the writer with `key` encoded.
    #[inline(always)]
    fn with_key<T>(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        call: impl FnOnce(&mut Writer, &[u8]) -> Result<T>,
    ) -> Result<T> {
        let layout = self.layout();
        self.handle.with(|writer| {
            let mut bytes = mem::take(&mut writer.key);
            bytes.clear();
            let result = encode_key(layout, key, &mut bytes).and_then(|()| call(writer, &bytes));
            if !writer.env().context.aliases.is_long(bytes.len()) {
                writer.key = bytes;
            }
            writer.lookup.drop_large_value();
            result
        })
    }

    #[inline(always)]
    fn write(
        &mut self,
        tag: u8,
        key: &(impl EncodeAs<K> + ?Sized),
        value: Option<&(impl EncodeAs<V> + ?Sized)>,
    ) -> Result<()> {
        let layout = self.layout();
        let value = |out: &mut Vec<u8>| value.map_or(Ok(()), |value| value.encode_as(out));
        self.handle.with(|writer| writer.write(layout, tag, |out| key.encode_as(out), value))
    }

    /// Sets the value of `key`. It does not look for an old value, so it cannot return one.
    #[inline]
    pub fn insert(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        self.write(TAG_PUT, key, Some(value))
    }

    /// Combines `value` with that of `key` by the tree's [operator](crate::merge), without reading
    /// it. If the key is absent, `value` becomes its value.
    #[inline]
    pub fn merge(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        if self.handle.about.merge.is_none() {
            return Err(self.handle.about.wrong_merge(None));
        }
        self.write(TAG_MERGE, key, Some(value))
    }

    /// Removes `key`, if it is there.
    #[inline]
    pub fn delete(&mut self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<()> {
        self.write(TAG_DELETE, key, None::<&V>)
    }

    /// Removes the entries with keys in `range`. The cost does not grow with their number: what lies
    /// within the range is freed without being read. A large range first has the pending searches
    /// answered.
    ///
    /// ```
    /// # use rbt_core::{MemoryBackend, Options, Tree};
    /// # let mut tree = Tree::<u32, ()>::open(MemoryBackend::new(), Options::default())?;
    /// (0..10).try_for_each(|key| tree.insert(&key, &()))?;
    /// tree.delete_range(..7)?;
    /// assert_eq!(tree.first()?, Some((7, ())));
    /// # Ok::<(), rbt_core::Error>(())
    /// ```
    pub fn delete_range<Q: EncodeAs<K> + ?Sized>(
        &mut self,
        range: impl RangeBounds<Q>,
    ) -> Result<()> {
        let range = key_range(&range)?;
        self.handle.with(|writer| writer.delete_range(range))
    }

    /// Removes every entry, without reading any.
    pub fn clear(&mut self) -> Result<()> {
        self.delete_range::<K>(..)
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
    /// A key of over 16 KiB is answered at once. So is any in a read-only tree, which gives
    /// [`TooManyAnswers`](crate::Error::TooManyAnswers) if they pile up.
    #[inline]
    pub fn search(&mut self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<Ticket> {
        let layout = self.layout();
        self.with_key(key, |writer, key| writer.search(layout, key)).map(Ticket)
    }

    /// Takes the answers that are ready, in no particular order. Each comes once.
    ///
    /// They arise as buffers empty, and wait on disk if there are many. They do not outlive the
    /// handle.
    pub fn answers(&mut self) -> Answers<'_, K, V> {
        Answers::new(&mut self.handle)
    }

    /// The value of `key`, at once. It reads about one block.
    #[inline]
    pub fn get(&mut self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<Option<V>> {
        self.with_key(key, |writer, key| {
            Ok(writer.get(key)?.then(|| V::decode_last(&writer.lookup.value)).transpose()?)
        })
    }

    /// Whether `key` is there. It costs at most what [`get`](Self::get) does.
    #[inline]
    pub fn contains_key(&mut self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<bool> {
        self.with_key(key, Writer::contains)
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
        let limits = (self.layout(), self.handle.env.plan.small_share);
        let cache = self.handle.core.disk.cache.clone();
        get_many(limits, keys, |sorted, found| {
            self.handle.with(|writer| cache.sweep(|| writer.get_sorted(sorted, found)))
        })
    }

    /// The entries with keys in `range`, in order; `rev` gives them in reverse. For all of them,
    /// [`iter`](Self::iter) needs no type to be named.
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
        self.entries(key_range(&range))
    }

    /// The entries whose keys start with `prefix`, in order: with these first parts, or with this
    /// text. [`PrefixOf`] lists the forms.
    ///
    /// ```
    /// # use rbt_core::{MemoryBackend, Options, Tree};
    /// let mut index = Tree::<(String, u32), ()>::open(MemoryBackend::new(), Options::default())?;
    /// for posting in [("fig", 7), ("fig", 9), ("figure", 8)] {
    ///     index.insert(&posting, &())?;
    /// }
    /// assert_eq!(index.prefix(&("fig",)).count(), 2);
    /// # Ok::<(), rbt_core::Error>(())
    /// ```
    pub fn prefix(&mut self, prefix: &(impl PrefixOf<K> + ?Sized)) -> Entries<'_, K, V> {
        self.entries(prefix_range(prefix))
    }

    pub(super) fn entries(&mut self, range: Result<KeyRange>) -> Entries<'_, K, V> {
        let begun = self.handle.with(|writer| {
            let (range, version) = (range?, writer.version()?);
            let range = LongKeys { env: writer.env(), root: &version.0 }.range(range)?;
            Ok((writer.trim(range), version, writer.rollbacks))
        });
        let Handle { env, seat, .. } = &mut self.handle;
        let owner = begun.as_ref().ok().map(|&(_, _, rollbacks)| (seat, rollbacks));
        let source = |(range, version, _)| Source { env, range, version, lowest_priority: 0 };
        Entries::new(begun.map(source), owner)
    }

    /// All the entries, in order.
    pub fn iter(&mut self) -> Entries<'_, K, V> {
        self.range::<K>(..)
    }

    #[inline]
    fn at_end(&mut self, end: usize) -> Result<Option<(K, V)>> {
        let layout = self.layout();
        self.handle.with(|writer| {
            writer.first(layout, end)?.map(|(key, value)| decode_entry(key, value)).transpose()
        })
    }

    /// The entry with the smallest key.
    pub fn first(&mut self) -> Result<Option<(K, V)>> {
        self.at_end(0)
    }

    /// The entry with the largest key.
    pub fn last(&mut self) -> Result<Option<(K, V)>> {
        self.at_end(1)
    }

    #[inline]
    fn pop(&mut self, end: usize) -> Result<Option<(K, V)>> {
        let layout = self.layout();
        self.handle.with(|writer| writer.pop(layout, end, decode_entry))
    }

    /// Removes the entry with the smallest key: the paper's deletemin.
    pub fn pop_min(&mut self) -> Result<Option<(K, V)>> {
        self.pop(0)
    }

    /// Removes the entry with the largest key.
    pub fn pop_max(&mut self) -> Result<Option<(K, V)>> {
        self.pop(1)
    }

    /// The exact number of entries. **It scans the whole tree**, as a buffered write does not know
    /// whether its key is new. The result is kept until the next insert or delete.
    /// [`estimate_len`](Self::estimate_len) is cheap.
    pub fn len(&mut self) -> Result<u64> {
        self.handle.with(|writer| {
            let ((root, _pin), range) = (writer.version()?, writer.trim(KeyRange::default()));
            let len = writer
                .known_len
                .map_or_else(|| Scan::whole(root, range, 0).count(writer.env()), Ok)?;
            Ok(*writer.known_len.insert(len))
        })
    }

    /// Whether there are no entries. It costs what [`first`](Self::first) does.
    pub fn is_empty(&mut self) -> Result<bool> {
        let layout = self.layout();
        self.handle.with(|writer| Ok(writer.first(layout, 0)?.is_none()))
    }

    /// A handle through which any thread can take snapshots of this tree's last commit.
    pub fn reader(&self) -> Reader<K, V> {
        Reader::new(&self.handle)
    }

    /// I/O counts of the whole store, and the shape of the tree.
    pub fn stats(&self) -> Stats {
        self.handle.stats()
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
        f.debug_struct("Tree").field("stats", &self.handle.stats()).finish_non_exhaustive()
    }
}
