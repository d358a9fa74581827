//! A priority queue in a store: a tree whose keys end in the number of their push. So equal keys
//! stay apart, and leave in the order they came.

use std::fmt;

use super::{Store, handle::Handle};
use crate::{
    Codec, EncodeAs, Fault, Key, Kind, Part, Result, Stats,
    dict::{message::TAG_PUT, run::KeyRange},
    keys::{Field, Layout},
    store::{About, Core},
};

const NUMBER: usize = size_of::<u64>();

/// What `rbt-pq`'s queue is when it is opened in a store. Not part of the API.
pub struct DurableQueue {
    handle: Handle,
    /// A key of varying length on its way in or out. In the tree its zeros are escaped, and two end it.
    key: Vec<u8>,
}

#[inline(always)]
pub(super) fn layout<K: Key, V: Codec>() -> Layout {
    Layout { key: Field(K::WIDTH.map(|width| width + NUMBER)), value: Field(V::WIDTH) }.in_a_tree()
}

/// The caller's key within a stored one.
#[inline(always)]
fn plain_key<'a, K: Key>(stored: &'a [u8], buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
    let malformed = || Part::Block.damaged(0, Fault::Malformed);
    let (mut key, _) = stored.split_last_chunk::<NUMBER>().ok_or_else(malformed)?;
    if K::WIDTH.is_none() {
        *buffer = Vec::<u8>::decode(&mut key)?;
        key = buffer;
    }
    Ok(key)
}

#[allow(missing_docs)]
impl DurableQueue {
    pub fn open<K: Key, V: Codec>(store: &Store, name: &str) -> Result<Self> {
        let about = About { layout: layout::<K, V>(), ..About::of::<K, V>(name, Kind::Queue) };
        let handle = Handle::open(store.0.clone(), about, |_| None)?;
        // `Encoded` stands for any type in a tree, but a queue has to know where its keys end.
        if handle.env.context.layout != layout::<K, V>() {
            return Err(crate::Error::invalid(
                "type",
                format!("the one that the queue `{name}` was created with"),
            ));
        }
        Ok(Self { handle, key: Vec::new() })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn push<K: Key, V: Codec>(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        let buffer = &mut self.key;
        self.handle.with(|writer| {
            let number = writer.state.pushes;
            let key = |out: &mut Vec<u8>| {
                if K::WIDTH.is_some() {
                    key.encode_as(out)?;
                } else {
                    buffer.clear();
                    key.encode_as(buffer)?;
                    buffer.encode(out)?;
                }
                number.encode(out)
            };
            writer.write(layout::<K, V>(), TAG_PUT, key, |out| value.encode_as(out))?;
            (writer.state.pushes, writer.state.items) = (number + 1, writer.state.items + 1);
            Ok(())
        })
    }

    /// Gives `look` the smallest item, as encoded.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn peek<K: Key, V: Codec, T>(
        &mut self,
        look: impl FnOnce(&[u8], &[u8]) -> T,
    ) -> Result<Option<T>> {
        let buffer = &mut self.key;
        self.handle.with(|writer| {
            let first = writer.first(layout::<K, V>(), 0)?;
            first.map(|(key, value)| Ok(look(plain_key::<K>(key, buffer)?, value))).transpose()
        })
    }

    /// As `peek`, and removes it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pop<K: Key, V: Codec, T>(
        &mut self,
        take: impl FnOnce(&[u8], &[u8]) -> T,
    ) -> Result<Option<T>> {
        let buffer = &mut self.key;
        self.handle.with(|writer| {
            let taken = writer.pop(layout::<K, V>(), 0, |key, value| {
                Ok(take(plain_key::<K>(key, buffer)?, value))
            })?;
            writer.state.items = writer.state.items.saturating_sub(taken.is_some().into());
            Ok(taken)
        })
    }

    pub fn count(&self) -> u64 {
        self.handle.look(|writer| writer.state.items)
    }

    pub fn clear(&mut self) -> Result<()> {
        self.handle.with(|writer| {
            writer.delete_range(KeyRange::default()).map(|()| writer.state.items = 0)
        })
    }

    pub fn stats(&self) -> Stats {
        self.handle.stats()
    }

    pub fn verify(&mut self) -> Result<()> {
        self.handle.with_store(Core::verify).map(drop)
    }
}

impl fmt::Debug for DurableQueue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DurableQueue")
            .field("name", &self.handle.about.name)
            .finish_non_exhaustive()
    }
}
