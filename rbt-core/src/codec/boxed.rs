//! `Box`: the name and bytes of what it holds, so boxing a field changes no store.

use super::{
    Codec, EncodeAs, Key, list,
    nesting::Level,
    text::{escape, verbatim},
};
use crate::CodecError;

impl<T: Codec> Codec for Box<T> {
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

impl<T: Key> Key for Box<T> {}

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
