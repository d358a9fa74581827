//! The queue that `rbt-pq` wraps: one with a budget of its own, or one that shares it.

use std::fmt;

use super::{RawQueue, shared::SharedQueue};
use crate::{Codec, EncodeAs, IoBackend, Options, Result, codec::decode_entry};

/// Its methods are those of [`RawQueue`].
// The first is not boxed, as that would cost every push and pop a load.
#[allow(clippy::large_enum_variant, missing_docs)]
pub enum ScratchQueue {
    Alone(RawQueue),
    Shared(SharedQueue),
}

#[allow(missing_docs)]
impl ScratchQueue {
    pub fn new<K: Codec, V: Codec>(backend: Box<dyn IoBackend>, options: &Options) -> Result<Self> {
        let raw = RawQueue::new::<K, V>(backend, options)?;
        Ok(match &options.budget {
            Some(budget) => Self::Shared(SharedQueue::new(raw, options, budget)),
            None => Self::Alone(raw),
        })
    }

    #[inline(always)]
    pub fn push<K: Codec, V: Codec>(
        &mut self,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<()> {
        match self {
            Self::Alone(raw) => raw.entered()?.push::<K, V>(key, value),
            Self::Shared(shared) => shared.push::<K, V>(key, value),
        }
    }

    /// What `look` makes of the smallest record.
    #[inline(always)]
    pub fn peek<K: Codec, V: Codec, T>(
        &mut self,
        look: impl FnOnce(&[u8], &[u8]) -> T,
    ) -> Result<Option<T>> {
        match self {
            Self::Alone(raw) => {
                Ok(raw.entered()?.peek::<K, V>()?.map(|(key, value)| look(key, value)))
            }
            Self::Shared(shared) => shared.first::<K, V, T>(false, look),
        }
    }

    #[inline(always)]
    pub fn pop<K: Codec, V: Codec>(&mut self) -> Result<Option<(K, V)>> {
        match self {
            Self::Alone(raw) => {
                raw.entered()?.pop::<K, V>()?.map(|(key, value)| decode_entry(key, value))
            }
            Self::Shared(shared) => shared.first::<K, V, _>(true, decode_entry)?,
        }
        .transpose()
    }

    #[inline(always)]
    pub fn pop_encoded<K: Codec, V: Codec>(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        match self {
            Self::Alone(raw) => raw.entered()?.pop::<K, V>(),
            Self::Shared(shared) => shared.pop_encoded::<K, V>(),
        }
    }

    /// For the calls that are not made for each record.
    pub fn with(&mut self, call: impl FnOnce(&mut RawQueue) -> Result<()>) -> Result<()> {
        match self {
            Self::Alone(raw) => call(raw.entered()?),
            Self::Shared(shared) => shared.with(call),
        }
    }

    pub fn keep_first(&mut self) {
        match self {
            Self::Alone(raw) => raw.keep_first(),
            Self::Shared(shared) => shared.look(RawQueue::keep_first),
        }
    }

    #[inline]
    pub fn look<T: Default>(&self, call: impl FnOnce(&RawQueue) -> T) -> T {
        match self {
            Self::Alone(raw) => call(raw),
            Self::Shared(shared) => shared.look(|raw| call(raw)),
        }
    }
}

impl fmt::Debug for ScratchQueue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScratchQueue").field("len", &self.look(RawQueue::count)).finish()
    }
}
