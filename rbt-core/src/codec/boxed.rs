//! `Box`: the name and bytes of what it holds, so boxing a field changes no store.

use std::{
    cmp::Reverse,
    marker::PhantomData,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    time::{Duration, SystemTime},
};

use super::{
    Codec, EncodeAs, Encoded, Key, Plain, list,
    nesting::Level,
    text::{escape, verbatim},
};
use crate::CodecError;

/// A type whose `Box` is a [`Codec`] if it is one itself.
///
/// The provided and the derived types have it. A type with a `Codec` written by hand either adds
/// `impl Boxable for Mine {}`, or implements `Codec` for its `Box` too.
pub trait Boxable {}

macro_rules! boxable {
    ($($type:ident $(<$item:ident>)?),*) => {$(
        impl$(<$item>)? Boxable for $type$(<$item>)? {}
    )*};
    (tuples: $(($($part:ident)*))*) => {$(
        impl<$($part),*> Boxable for ($($part,)*) {}
    )*};
}

boxable!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, f32, f64, bool, char);
boxable!(String, Encoded, Duration, SystemTime, IpAddr, Ipv4Addr, Ipv6Addr);
boxable!(Vec<T>, Option<T>, Reverse<T>, Plain<T>, PhantomData<T>);
#[cfg(feature = "serde")]
impl<T> Boxable for super::Serde<T> {}
boxable!(tuples: () (A) (A B) (A B C) (A B C D) (A B C D E) (A B C D E F));
impl<T, const N: usize> Boxable for [T; N] {}
impl<T: Boxable> Boxable for Box<T> {}

// Without `Boxable` this would clash with the implementations that programs have for their boxes.
impl<T: Codec + Boxable> Codec for Box<T> {
    const WIDTH: Option<usize> = T::WIDTH;

    fn name() -> String {
        T::name()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        Level::enter().and_then(|_level| T::encode(self, out))
    }

    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        Level::enter().and_then(|_level| T::decode(input)).map(Box::new)
    }

    fn encode_last(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        Level::enter().and_then(|_level| T::encode_last(self, out))
    }

    fn decode_last(input: &[u8]) -> Result<Self, CodecError> {
        Level::enter().and_then(|_level| T::decode_last(input)).map(Box::new)
    }

    fn decode_over(input: &mut &[u8], place: &mut Self) -> Result<(), CodecError> {
        Level::enter().and_then(|_level| T::decode_over(input, place))
    }

    fn decode_last_over(input: &[u8], place: &mut Self) -> Result<(), CodecError> {
        Level::enter().and_then(|_level| T::decode_last_over(input, place))
    }
}

impl<T: Key + Boxable> Key for Box<T> {}

macro_rules! boxed_slice {
    ($(<$item:ident>)? for $slice:ty as $owned:ty: $encode:path, $encode_last:path) => {
        impl$(<$item: Codec>)? Codec for Box<$slice> {
            const WIDTH: Option<usize> = None;

            fn name() -> String {
                <$owned>::name()
            }

            fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                $encode(&**self, out)
            }

            fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
                <$owned>::decode(input).map(Into::into)
            }

            fn encode_last(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                $encode_last(&**self, out)
            }

            fn decode_last(input: &[u8]) -> Result<Self, CodecError> {
                <$owned>::decode_last(input).map(Into::into)
            }
        }

        impl$(<$item: Key>)? Key for Box<$slice> {}

        impl$(<$item: Codec>)? EncodeAs<Box<$slice>> for $slice {
            fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                $encode_last(self, out)
            }
        }

        impl$(<$item: Codec>)? EncodeAs<Box<$slice>> for &$slice {
            fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                $encode_last(*self, out)
            }
        }
    };
}

boxed_slice!(for str as String: escape, verbatim);
boxed_slice!(<T> for [T] as Vec<T>: list::encode, list::encode_last);
