//! Arguments as bytes, and records as values.

use std::ops::{Bound, RangeBounds};

use crate::{
    Codec, EncodeAs, Error, PrefixOf, Result,
    dict::run::KeyRange,
    keys::{Layout, order::compare},
};

/// A store's layout, with what the types say of it as constants.
#[inline(always)]
pub(super) fn layout_of<K: Codec, V: Codec>(stored: Layout) -> Layout {
    let typed = const { Layout::of::<K, V>().in_a_tree() };
    let key = if typed.key.0.is_some() { typed.key } else { stored.key };
    Layout { key, value: if typed.value.0.is_some() { typed.value } else { stored.value } }
}

/// Appends a key.
#[inline(always)]
pub(super) fn encode_key<K>(
    layout: Layout,
    key: &(impl EncodeAs<K> + ?Sized),
    out: &mut Vec<u8>,
) -> Result<()> {
    let start = out.len();
    key.encode_as(out)?;
    match (layout.key.0, out.len().saturating_sub(start)) {
        (Some(expected), found) if expected != found => Err(Error::WrongWidth { expected, found }),
        _ => Ok(()),
    }
}

pub(super) fn key_range<K, Q: EncodeAs<K> + ?Sized>(
    range: &impl RangeBounds<Q>,
) -> Result<KeyRange> {
    let encode = |key: &Q, suffix: &[u8]| {
        let mut bytes = Vec::with_capacity(32);
        key.encode_as(&mut bytes)?;
        bytes.extend_from_slice(suffix);
        Ok::<_, Error>(bytes)
    };
    let lower = match range.start_bound() {
        Bound::Included(key) => encode(key, &[])?,
        Bound::Excluded(key) => encode(key, &[0])?,
        Bound::Unbounded => Vec::new(),
    };
    let upper = match range.end_bound() {
        Bound::Included(key) => Some(encode(key, &[0])?),
        Bound::Excluded(key) => Some(encode(key, &[])?),
        Bound::Unbounded => None,
    };
    Ok(KeyRange { lower, upper })
}

pub(super) fn prefix_range<K, P: PrefixOf<K> + ?Sized>(prefix: &P) -> Result<KeyRange> {
    let mut lower = Vec::with_capacity(32);
    prefix.encode_prefix(&mut lower)?;
    let upper = match P::IS_WHOLE_KEY {
        true => KeyRange::through(&lower).upper,
        false => KeyRange::after_prefix(&lower),
    };
    Ok(KeyRange { lower, upper })
}

/// Takes the position of a key that is there, and its value.
pub(super) type Found<'a> = dyn FnMut(usize, &[u8]) -> Result<()> + 'a;

/// The values of `keys`, which `look_up` is given in ascending groups of up to `limit` bytes.
pub(super) fn get_many<'a, K, V: Codec, Q: EncodeAs<K> + ?Sized + 'a>(
    (layout, limit): (Layout, usize),
    keys: impl IntoIterator<Item = &'a Q>,
    mut look_up: impl FnMut(&[&[u8]], &mut Found) -> Result<()>,
) -> Result<Vec<Option<V>>> {
    let (mut keys, mut values) = (keys.into_iter().peekable(), Vec::new());
    while keys.peek().is_some() {
        let (mut bytes, mut group) = (Vec::new(), Vec::new());
        while let Some(key) = keys.next_if(|_| bytes.len() + size_of_val(&group[..]) < limit) {
            let start = bytes.len();
            encode_key(layout, key, &mut bytes)?;
            group.push((start..bytes.len(), values.len()));
            values.push(None);
        }
        group.sort_unstable_by(|a, b| compare(&bytes[a.0.clone()], &bytes[b.0.clone()]));
        let sorted: Vec<&[u8]> = group.iter().map(|(key, _)| &bytes[key.clone()]).collect();
        look_up(&sorted, &mut |at, value| {
            values[group[at].1] = Some(V::decode_last(value)?);
            Ok(())
        })?;
    }
    Ok(values)
}
