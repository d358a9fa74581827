//! Lazy searches' tickets and answers.

use std::{fmt, iter::FusedIterator, marker::PhantomData};

use super::handle::Handle;
use crate::{Codec, Result, dict::writer::Writer};

/// Names a lazy search. A handle's tickets are consecutive, in the order of its searches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub(super) u64);

impl From<Ticket> for u64 {
    fn from(ticket: Ticket) -> Self {
        ticket.0
    }
}

/// The answer to a lazy search.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer<K, V> {
    /// What [`Tree::search`](crate::Tree::search) returned.
    pub ticket: Ticket,
    /// The key that was searched for.
    pub key: K,
    /// Its value at the time of the search.
    pub value: Option<V>,
}

/// The answers that are ready. It ends after an error, and those not taken stay in the tree.
#[must_use = "iterators are lazy"]
pub struct Answers<'a, K, V> {
    handle: Option<&'a mut Handle>,
    types: PhantomData<fn() -> (K, V)>,
}

impl<'a, K: Codec, V: Codec> Answers<'a, K, V> {
    pub(super) fn new(handle: &'a mut Handle) -> Self {
        Self { handle: Some(handle), types: PhantomData }
    }

    #[inline(always)]
    fn take_one(writer: &mut Writer) -> Result<Option<Answer<K, V>>> {
        let Some(answer) = writer.live.answers.pop()? else {
            return Ok(None);
        };
        let (key, value) =
            (K::decode_last(answer.key)?, answer.value.map(V::decode_last).transpose()?);
        Ok(Some(Answer { ticket: Ticket(answer.ticket), key, value }))
    }
}

impl<K: Codec, V: Codec> Iterator for Answers<'_, K, V> {
    type Item = Result<Answer<K, V>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let item = self.handle.as_mut()?.with_as_is(Self::take_one).transpose();
        if matches!(item, Some(Err(_))) {
            self.handle = None;
        }
        item
    }
}

impl<K: Codec, V: Codec> FusedIterator for Answers<'_, K, V> {}

impl<K, V> fmt::Debug for Answers<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answers").finish_non_exhaustive()
    }
}
