//! How keys and values become bytes. The tree compares keys as bytes and never sees a type.

/// Calls a macro for each length of tuple, with `[]` and then each part's two names and its index.
macro_rules! for_each_tuple {
    ($macro:ident) => {
        $macro!([] A P 0);
        $macro!([] A P 0 B Q 1);
        $macro!([] A P 0 B Q 1 C R 2);
        $macro!([] A P 0 B Q 1 C R 2 D S 3);
        $macro!([] A P 0 B Q 1 C R 2 D S 3 E T 4);
        $macro!([] A P 0 B Q 1 C R 2 D S 3 E T 4 F U 5);
    };
}

mod borrowed;
mod boxed;
mod compound;
#[cfg(feature = "derive")]
pub mod derived;
mod inference;
mod list;
mod naming;
mod nesting;
mod net;
mod numbers;
mod prefix;
mod reverse;
#[cfg(feature = "serde")]
mod serde_value;
mod text;
mod time;
mod wrappers;

pub use boxed::Boxable;
pub(crate) use naming::{abridge, with_shapes};
pub use prefix::PrefixOf;
#[cfg(feature = "serde")]
pub use serde_value::Serde;
pub use wrappers::{Encoded, Plain};

use crate::CodecError;

/// A type that can be stored as a value, and, with [`Key`], as a key.
///
/// It is implemented for integers, floats, `bool`, `char`, `()`, `String`, `Duration`, `SystemTime`
/// and IP addresses, and for arrays, tuples, `Vec`, `Box`, `Option` and
/// [`Reverse`](std::cmp::Reverse) of such types. [`Plain`] and `Serde` wrap others. With the feature
/// `derive`, structs and enums can `#[derive(Codec, Key)]`. By hand, encode the fields in the order
/// they count:
///
/// ```
/// use rbt_core::{Codec, CodecError, Key};
/// use std::cmp::Reverse;
///
/// /// Urgent jobs first, then by name.
/// struct Job {
///     urgency: u8,
///     name: String,
/// }
///
/// impl Codec for Job {
///     const WIDTH: Option<usize> = None;
///
///     fn name() -> String {
///         "Job".into()
///     }
///
///     fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
///         Reverse(self.urgency).encode(out)?;
///         self.name.encode(out)
///     }
///
///     fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
///         Ok(Job { urgency: Reverse::decode(input)?.0, name: String::decode(input)? })
///     }
/// }
///
/// impl Key for Job {}
/// ```
#[diagnostic::on_unimplemented(
    message = "rbt cannot store `{Self}`",
    label = "not a `Codec`",
    note = "for a type of your own, add `#[derive(Codec)]` (feature `derive`), or implement `Codec`",
    note = "as a value, wrap a serde type in `Serde` (feature `serde`), or plain data in `Plain`",
    note = "stored types own their data: `String` for `&str`, and `Vec<T>` for `&[T]`"
)]
pub trait Codec: Sized {
    /// The length of every encoding, if they all have the same. Such records carry no lengths.
    const WIDTH: Option<usize>;

    /// The name by which a store recognises the type. Change it when the encoding changes.
    fn name() -> String;

    /// Appends an encoding whose end [`decode`](Self::decode) can find by itself.
    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError>;

    /// Takes one value off the front of `input`.
    fn decode(input: &mut &[u8]) -> Result<Self, CodecError>;

    /// Appends an encoding that nothing will follow, so it may leave out a terminator.
    #[inline]
    fn encode_last(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        self.encode(out)
    }

    /// Reverses [`encode_last`](Self::encode_last).
    #[inline(always)]
    fn decode_last(mut input: &[u8]) -> Result<Self, CodecError> {
        let value = Self::decode(&mut input)?;
        if input.is_empty() { Ok(value) } else { Err(CodecError::new("bytes are left over")) }
    }

    /// As `decode`, reusing the memory of `place`. After an error that holds any valid value.
    #[doc(hidden)]
    #[inline]
    fn decode_over(input: &mut &[u8], place: &mut Self) -> Result<(), CodecError> {
        Self::decode(input).map(|value| *place = value)
    }

    /// The same, for `decode_last`.
    #[doc(hidden)]
    #[inline]
    fn decode_last_over(input: &[u8], place: &mut Self) -> Result<(), CodecError> {
        Self::decode_last(input).map(|value| *place = value)
    }

    /// Lets `[u8; N]` be one copy in place of N calls.
    #[doc(hidden)]
    #[inline]
    fn as_own_bytes(_items: &[Self], _: Private) -> Option<&[u8]> {
        None
    }

    /// Reverses `as_own_bytes`.
    #[doc(hidden)]
    #[inline]
    fn from_own_bytes<const N: usize>(_: Private) -> Option<fn([u8; N]) -> [Self; N]> {
        None
    }

    /// Lets `Vec<u8>` be a byte string, where other vectors are lists.
    #[doc(hidden)]
    #[inline]
    fn as_byte_string(_items: &mut Vec<Self>, _: Private) -> Option<&mut Vec<u8>> {
        None
    }
}

/// Keeps some hidden methods of [`Codec`] to this crate, as no other can name it.
#[derive(Debug)]
pub struct Private;

/// A [`Codec`] whose encodings, compared as bytes, give the order in which keys should come.
///
/// Floats come in the order of `total_cmp`; the other provided types in that of `Ord`.
#[diagnostic::on_unimplemented(
    message = "rbt cannot use `{Self}` as a key",
    label = "not a `Key`",
    note = "for a type of your own, add `#[derive(Codec, Key)]` (feature `derive`), or implement both",
    note = "`Serde` and `Plain` do not keep order, so they are values only; make the key a tuple of the fields that count",
    note = "stored types own their data: `String` for `&str`, and `Vec<T>` for `&[T]`"
)]
pub trait Key: Codec {}

/// A type that can stand in for `T` as an argument, as `str` does for `String`.
///
/// A slice stands in for a `Vec`, and `Serde(&value)` for `Serde(value)`. Any part of a tuple can be
/// borrowed: `("fig", 7)` and `(&word, 7)` stand in for a `(String, u32)`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot stand in for `{T}`",
    note = "give a reference to a `{T}`, or to a borrowed form: `str` for `String`, `[T]` for `Vec<T>`, a tuple of such references, or `Serde(&value)`",
    note = "for a borrowed form of your own, implement `EncodeAs<{T}>`"
)]
pub trait EncodeAs<T> {
    /// Appends what [`Codec::encode_last`] gives for the equal `T`.
    fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError>;
}

impl<T: Codec> EncodeAs<T> for T {
    #[inline]
    fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        self.encode_last(out)
    }
}

/// The key and the value that these bytes encode.
#[inline(always)]
pub fn decode_entry<K: Codec, V: Codec>(key: &[u8], value: &[u8]) -> crate::Result<(K, V)> {
    Ok((K::decode_last(key)?, V::decode_last(value)?))
}

/// As [`decode_entry`], reusing what `entry` has allocated.
#[inline(always)]
pub fn decode_entry_over<K: Codec, V: Codec>(
    (key, value): (&[u8], &[u8]),
    entry: &mut (K, V),
) -> crate::Result<()> {
    K::decode_last_over(key, &mut entry.0)?;
    Ok(V::decode_last_over(value, &mut entry.1)?)
}

/// `decode_last_over`, for a type that has no shorter last form.
#[inline]
fn decode_all_over<T: Codec>(mut input: &[u8], place: &mut T) -> Result<(), CodecError> {
    T::decode_over(&mut input, place).and_then(|()| <()>::decode_last(input))
}

#[inline]
fn take<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], CodecError> {
    input.split_off(..len).ok_or_else(too_short)
}

#[inline]
fn take_array<const N: usize>(input: &mut &[u8]) -> Result<[u8; N], CodecError> {
    let (bytes, rest) = input.split_first_chunk().ok_or_else(too_short)?;
    *input = rest;
    Ok(*bytes)
}

#[cold]
fn too_short() -> CodecError {
    CodecError::new("the bytes end too early")
}
