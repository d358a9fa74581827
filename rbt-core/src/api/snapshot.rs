//! Reading a commit from any thread, while the writer goes on.

use std::{fmt, marker::PhantomData, ops::RangeBounds, sync::Arc};

use super::{
    Entries,
    entries::Source,
    handle::Handle,
    keys::{encode_key, get_many, key_range, prefix_range},
};
use crate::{
    Codec, EncodeAs, Error, IoBackend, Key, Kind, PrefixOf, Result, TreeInfo,
    dict::{
        Env,
        read::{LongKeys, Lookup, Prefetch, Scan},
        run::KeyRange,
        version::Node,
    },
    store::{About, Commit, Published},
};

/// Gives snapshots of one tree to any thread. It keeps the store's file open.
///
/// ```
/// # use rbt_core::{MemoryBackend, Options, Tree};
/// # let mut tree = Tree::<u32, u32>::open(MemoryBackend::new(), Options::default())?;
/// let reader = tree.reader();
/// tree.insert(&1, &10)?;
/// tree.commit()?;
/// tree.insert(&1, &11)?;
/// let seen = std::thread::spawn(move || reader.snapshot()?.get(&1)).join().unwrap()?;
/// assert_eq!(seen, Some(10));
/// # Ok::<(), rbt_core::Error>(())
/// ```
pub struct Reader<K, V> {
    published: Arc<Published>,
    env: Arc<Env>,
    about: Arc<About>,
    types: PhantomData<fn() -> (K, V)>,
}

impl<K, V> Reader<K, V> {
    pub(super) fn new(handle: &Handle) -> Self {
        let about = Arc::new(About { merge: None, ..handle.about.clone() });
        Self {
            published: handle.core.published.clone(),
            env: handle.env.clone(),
            about,
            types: PhantomData,
        }
    }

    /// The tree as of the last commit; empty if that did not have it. It does no I/O, and waits for none.
    pub fn snapshot(&self) -> Result<Snapshot<K, V>> {
        self.published.enter()?;
        let commit = self.published.last();
        let (env, root) = match commit.tree(&self.about) {
            Err(Error::NoSuchName { .. }) => (self.env.clone(), Node::default().seal()),
            other => other?,
        };
        Ok(Snapshot { commit, env, root, types: PhantomData })
    }
}

/// All the trees of a store as of one commit. Clones are the same snapshot.
///
/// The space that it refers to is not reused until it, and all that came from it, are dropped.
#[derive(Clone)]
pub struct StoreSnapshot(pub(super) Arc<Commit>);

impl StoreSnapshot {
    /// One of its trees.
    pub fn tree<K: Key, V: Codec>(&self, name: &str) -> Result<Snapshot<K, V>> {
        let (env, root) = self.0.tree(&About::of::<K, V>(name, Kind::Tree))?;
        Ok(Snapshot { commit: self.0.clone(), env, root, types: PhantomData })
    }

    /// Its trees and queues, in the order of their names.
    pub fn list(&self) -> Vec<TreeInfo> {
        self.0.abouts().map(TreeInfo::of).collect()
    }

    /// The commits up to this one, since the store was created or compacted.
    pub fn commits(&self) -> u64 {
        self.0.number()
    }

    /// Copies the store as of this commit, with its savepoints, to an empty backend. The copy is a
    /// store: to restore it, open it. A crash leaves that backend with no store or a whole one.
    pub fn backup(&self, into: impl IoBackend + 'static) -> Result<()> {
        self.0.back_up(Box::new(into))
    }
}

/// One tree as of one commit. Any number of threads can read it at once.
///
/// The space that it refers to is not reused until it is dropped.
pub struct Snapshot<K, V> {
    commit: Arc<Commit>,
    env: Arc<Env>,
    root: Arc<Node>,
    types: PhantomData<fn() -> (K, V)>,
}

impl<K: Key, V: Codec> Snapshot<K, V> {
    #[inline(always)]
    fn enter(&self) -> Result<()> {
        let disk = &self.env.context.disk;
        disk.enter()
    }

    #[inline]
    fn find(&self, lookup: &mut Lookup, key: &[u8]) -> Result<()> {
        if self.env.context.aliases.is_long(key.len()) {
            return self.long_keys().find(lookup, key);
        }
        lookup.through(&self.env, &self.root, key, self.env.context.drawn(key))
    }

    fn long_keys(&self) -> LongKeys<'_> {
        LongKeys { env: &self.env, root: &self.root }
    }

    #[inline]
    fn look_up(&self, key: &(impl EncodeAs<K> + ?Sized), lookup: &mut Lookup) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(32);
        self.enter()?;
        encode_key(self.env.context.layout, key, &mut bytes)?;
        self.find(lookup, &bytes).map(|()| bytes)
    }

    /// The value of `key`.
    #[inline]
    pub fn get(&self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<Option<V>> {
        let mut lookup = Lookup::default();
        let key = self.look_up(key, &mut lookup)?;
        Ok(lookup.finish(&self.env, &key)?.map(|_| V::decode_last(&lookup.value)).transpose()?)
    }

    /// Whether `key` is there.
    pub fn contains_key(&self, key: &(impl EncodeAs<K> + ?Sized)) -> Result<bool> {
        let mut lookup = Lookup::default();
        lookup.begin_with_the_newest_alone();
        self.look_up(key, &mut lookup).map(|_| lookup.is_there())
    }

    /// As [`Tree::get_many`](crate::Tree::get_many).
    pub fn get_many<'a, Q>(&self, keys: impl IntoIterator<Item = &'a Q>) -> Result<Vec<Option<V>>>
    where
        Q: EncodeAs<K> + ?Sized + 'a,
    {
        self.enter()?;
        get_many((self.env.context.layout, self.env.plan.small_share), keys, |sorted, found| {
            let (mut lookup, mut prefetch) = (Lookup::default(), Prefetch::default());
            lookup.is_sorted = true;
            let look_up = |(position, key): (usize, &&[u8])| {
                prefetch.before((sorted, position), &self.env, &self.root, || {
                    self.commit.pin.clone()
                })?;
                lookup.begin();
                self.find(&mut lookup, key)?;
                lookup.finish(&self.env, key)?.map_or(Ok(()), |_| found(position, &lookup.value))
            };
            self.env.context.disk.cache.sweep(|| sorted.iter().enumerate().try_for_each(look_up))
        })
    }

    /// The entries with keys in `range`, in order; `rev` gives them in reverse.
    pub fn range<Q: EncodeAs<K> + ?Sized>(&self, range: impl RangeBounds<Q>) -> Entries<'_, K, V> {
        self.entries(key_range(&range))
    }

    /// As [`Tree::prefix`](crate::Tree::prefix).
    pub fn prefix(&self, prefix: &(impl PrefixOf<K> + ?Sized)) -> Entries<'_, K, V> {
        self.entries(prefix_range(prefix))
    }

    pub(super) fn entries(&self, range: Result<KeyRange>) -> Entries<'_, K, V> {
        let (env, version) = (&*self.env, (self.root.clone(), self.commit.pin.clone()));
        let range = self.enter().and(range).and_then(|range| self.long_keys().range(range));
        Entries::new(range.map(|range| Source { env, version, range, lowest_priority: 0 }), None)
    }

    /// All the entries, in order.
    pub fn iter(&self) -> Entries<'_, K, V> {
        self.range::<K>(..)
    }

    /// The exact number of entries. It scans the whole tree.
    pub fn len(&self) -> Result<u64> {
        self.enter()?;
        Scan::whole(self.root.clone(), KeyRange::default(), 0).count(&self.env)
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.iter().next_encoded()?.is_none())
    }

    /// The whole store as of the same commit: its other trees, and its backup.
    pub fn store(&self) -> StoreSnapshot {
        StoreSnapshot(self.commit.clone())
    }
}

impl<'a, K: Key, V: Codec> IntoIterator for &'a Snapshot<K, V> {
    type Item = Result<(K, V)>;
    type IntoIter = Entries<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K, V> Clone for Reader<K, V> {
    fn clone(&self) -> Self {
        Self {
            published: self.published.clone(),
            env: self.env.clone(),
            about: self.about.clone(),
            types: PhantomData,
        }
    }
}

impl<K, V> Clone for Snapshot<K, V> {
    fn clone(&self) -> Self {
        Self {
            commit: self.commit.clone(),
            env: self.env.clone(),
            root: self.root.clone(),
            types: PhantomData,
        }
    }
}

impl<K, V> fmt::Debug for Reader<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("tree", &self.about.name).finish_non_exhaustive()
    }
}

impl<K, V> fmt::Debug for Snapshot<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("commits", &self.commit.number()).finish_non_exhaustive()
    }
}

impl fmt::Debug for StoreSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoreSnapshot").field("commits", &self.commits()).finish_non_exhaustive()
    }
}
