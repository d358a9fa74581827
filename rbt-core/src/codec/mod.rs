//! How keys and values become bytes. The tree compares keys as bytes and never sees a type.

mod compound;
mod numbers;
mod text;
mod wrappers;

#[cfg(feature = "serde")]
pub use wrappers::Serde;
pub use wrappers::{Encoded, Plain};

use crate::CodecError;

/// A type that can be stored as a value, and, with [`Key`], as a key.
///
/// It is implemented for integers, floats, `bool`, `char`, `()`, `String`, `Vec<u8>`, and for
/// arrays, tuples, `Option` and [`Reverse`](std::cmp::Reverse) of such types. [`Plain`] and
/// `Serde` wrap others. For an order of your own, encode the fields in the order they count:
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
}

/// Keeps the hidden methods of [`Codec`] to this crate, as no other can name it.
#[derive(Debug)]
pub struct Private;

/// A [`Codec`] whose encodings, compared as bytes, give the order in which keys should come.
///
/// Floats come in the order of `total_cmp`; the other provided types in that of `Ord`.
pub trait Key: Codec {}

/// A type that can stand in for `T` as an argument, as `str` does for `String`.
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
