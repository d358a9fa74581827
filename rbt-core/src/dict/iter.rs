//! The dictionary's iterators.

use std::{fmt, iter::FusedIterator, marker::PhantomData};

use super::{Dict, scan::Scan};
use crate::{Codec, Error, Result, run::KeyRange};

/// Entries in key order, from either end. It ends after an error.
#[must_use = "iterators are lazy"]
pub struct Entries<'a, K, V> {
    dict: &'a mut Dict,
    /// The scans from the front and from the back.
    scans: Option<[Scan; 2]>,
    has_ended: bool,
    error: Option<Error>,
    types: PhantomData<fn() -> (K, V)>,
}

impl<'a, K: Codec, V: Codec> Entries<'a, K, V> {
    /// Over the keys in a range that are drawn at or above a priority.
    pub(super) fn new(dict: &'a mut Dict, plan: Result<(KeyRange, u64)>) -> Self {
        let scans = plan.as_ref().ok().map(|(range, lowest)| {
            [false, true].map(|is_reverse| Scan::new(range.clone(), is_reverse, *lowest))
        });
        Self { dict, scans, has_ended: false, error: plan.err(), types: PhantomData }
    }

    /// The next key and value as encoded, without allocating. A string or a `Vec<u8>` is encoded
    /// as its own bytes.
    #[inline]
    pub fn next_encoded(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        self.advance(false)
    }

    #[inline(always)]
    fn advance(&mut self, is_reverse: bool) -> Result<Option<(&[u8], &[u8])>> {
        let Some([front, back]) = self.scans.as_mut().filter(|_| !self.has_ended) else {
            return self.error.take().map_or(Ok(None), Err);
        };
        let (scan, other) = if is_reverse { (back, &*front) } else { (front, &*back) };
        let met = other.current(self.dict.layout).map(|(key, _)| key);
        let is_new = |(key, _): &(&[u8], &[u8])| {
            met.is_none_or(|met| if is_reverse { *key > met } else { *key < met })
        };
        self.has_ended = true;
        let record = scan.next(self.dict)?.filter(is_new);
        self.has_ended = record.is_none();
        Ok(record)
    }

    #[inline(always)]
    fn step(&mut self, is_reverse: bool) -> Option<Result<(K, V)>> {
        let error = match self.advance(is_reverse) {
            Ok(record) => {
                match record.map(|(key, value)| (K::decode_last(key), V::decode_last(value)))? {
                    (Ok(key), Ok(value)) => return Some(Ok((key, value))),
                    (Err(error), _) | (_, Err(error)) => error.into(),
                }
            }
            Err(error) => error,
        };
        self.has_ended = true;
        Some(Err(error))
    }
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
    dict: Option<&'a mut Dict>,
    types: PhantomData<fn() -> (K, V)>,
}

impl<'a, K: Codec, V: Codec> Answers<'a, K, V> {
    pub(super) fn new(dict: &'a mut Dict) -> Self {
        Self { dict: Some(dict), types: PhantomData }
    }

    #[inline(always)]
    fn take_one(dict: &mut Dict) -> Result<Option<Answer<K, V>>> {
        dict.check_usable()?;
        let Some(answer) = dict.answers.pop(dict.layout, &mut dict.tree.store)? else {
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
        let item = Self::take_one(self.dict.as_mut()?).transpose();
        if matches!(item, Some(Err(_))) {
            self.dict = None;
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
