//! `Vec<T>`: `01` before each item, and `00` at the end. Last in a key or value, items of a fixed
//! width need neither. `Vec<u8>` is a byte string instead.

use super::{
    Codec, EncodeAs, Key, Private,
    nesting::Level,
    text::{escape, unescape, verbatim},
};
use crate::CodecError;

/// The width of items that can be counted by it.
const fn stride<T: Codec>() -> Option<usize> {
    match T::WIDTH {
        Some(0) => None,
        width => width,
    }
}

fn encode_marked<T: Codec>(items: &[T], out: &mut Vec<u8>) -> Result<(), CodecError> {
    let _level = Level::enter()?;
    items.iter().try_for_each(|item| true.encode(out).and_then(|()| item.encode(out)))
}

pub(super) fn encode<T: Codec>(items: &[T], out: &mut Vec<u8>) -> Result<(), CodecError> {
    match T::as_own_bytes(items, Private) {
        Some(bytes) => escape(bytes, out),
        None => encode_marked(items, out).and_then(|()| false.encode(out)),
    }
}

/// What the last form of every list that starts with `items` starts with.
#[inline]
pub(super) fn encode_start<T: Codec>(items: &[T], out: &mut Vec<u8>) -> Result<(), CodecError> {
    if let Some(bytes) = T::as_own_bytes(items, Private) {
        return verbatim(bytes, out);
    }
    if stride::<T>().is_none() {
        return encode_marked(items, out);
    }
    let _level = Level::enter()?;
    items.iter().try_for_each(|item| item.encode(out))
}

#[inline]
pub(super) fn encode_last<T: Codec>(items: &[T], out: &mut Vec<u8>) -> Result<(), CodecError> {
    if stride::<T>().is_some() { encode_start(items, out) } else { encode(items, out) }
}

/// Decodes items over those in `place`, while `has_more` says so.
fn decode_items<T: Codec>(
    input: &mut &[u8],
    place: &mut Vec<T>,
    mut has_more: impl FnMut(&mut &[u8]) -> Result<bool, CodecError>,
) -> Result<(), CodecError> {
    let (_level, mut count) = (Level::enter()?, 0);
    while has_more(input)? {
        match place.get_mut(count) {
            Some(item) => T::decode_over(input, item)?,
            None => place.push(T::decode(input)?),
        }
        count += 1;
    }
    place.truncate(count);
    Ok(())
}

impl<T: Codec> Codec for Vec<T> {
    const WIDTH: Option<usize> = None;

    fn name() -> String {
        let is_bytes = T::as_own_bytes(&[], Private).is_some();
        if is_bytes { "bytes".into() } else { format!("Vec<{}>", T::name()) }
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        encode(self, out)
    }

    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        let mut items = Vec::new();
        Self::decode_over(input, &mut items).map(|()| items)
    }

    #[inline]
    fn encode_last(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        encode_last(self, out)
    }

    #[inline]
    fn decode_last(input: &[u8]) -> Result<Self, CodecError> {
        let mut items = Vec::with_capacity(stride::<T>().map_or(0, |width| input.len() / width));
        Self::decode_last_over(input, &mut items).map(|()| items)
    }

    fn decode_over(input: &mut &[u8], place: &mut Self) -> Result<(), CodecError> {
        match T::as_byte_string(place, Private) {
            Some(bytes) => unescape(input, bytes),
            None => decode_items(input, place, bool::decode),
        }
    }

    #[inline]
    fn decode_last_over(mut input: &[u8], place: &mut Self) -> Result<(), CodecError> {
        if let Some(bytes) = T::as_byte_string(place, Private) {
            bytes.clear();
            return verbatim(input, bytes);
        }
        match stride::<T>() {
            Some(width) => {
                let mut turns = 0..input.len() / width;
                decode_items(&mut input, place, |_| Ok(turns.next().is_some()))?;
            }
            None => Self::decode_over(&mut input, place)?,
        }
        <()>::decode_last(input)
    }
}

impl<T: Key> Key for Vec<T> {}

// Arrays stand in for `Vec<u8>` alone: programs infer a tree's types from any other array.
impl<T: Codec> EncodeAs<Vec<T>> for [T] {
    #[inline]
    fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        encode_last(self, out)
    }
}

impl<T: Codec> EncodeAs<Vec<T>> for &[T] {
    #[inline]
    fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        encode_last(self, out)
    }
}
