//! Tuples, arrays, `Option` and units: the encodings of their parts, one after another.

use std::marker::PhantomData;

use super::{Codec, Key, decode_all_over, take_array};
use crate::CodecError;

/// The width of parts that follow one another.
pub const fn total_width(mut widths: &[Option<usize>]) -> Option<usize> {
    let mut total = 0;
    while let [Some(first), rest @ ..] = widths {
        (total, widths) = (total + *first, rest);
    }
    if widths.is_empty() { Some(total) } else { None }
}

impl Codec for () {
    const WIDTH: Option<usize> = Some(0);

    fn name() -> String {
        "()".into()
    }

    #[inline]
    fn encode(&self, _: &mut Vec<u8>) -> Result<(), CodecError> {
        Ok(())
    }

    #[inline]
    fn decode(_: &mut &[u8]) -> Result<Self, CodecError> {
        Ok(())
    }
}

impl Key for () {}

impl<T: ?Sized> Codec for PhantomData<T> {
    const WIDTH: Option<usize> = Some(0);

    fn name() -> String {
        <()>::name()
    }

    #[inline]
    fn encode(&self, _: &mut Vec<u8>) -> Result<(), CodecError> {
        Ok(())
    }

    #[inline]
    fn decode(_: &mut &[u8]) -> Result<Self, CodecError> {
        Ok(Self)
    }
}

impl<T: ?Sized> Key for PhantomData<T> {}

macro_rules! tuple {
    ($($part:ident $index:tt),*; $last:ident $last_index:tt) => {
        impl<$($part: Codec,)* $last: Codec> Codec for ($($part,)* $last,) {
            const WIDTH: Option<usize> = total_width(&[$($part::WIDTH,)* $last::WIDTH]);

            fn name() -> String {
                format!("({})", [$($part::name(),)* $last::name()].join(","))
            }

            #[inline]
            fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                $(self.$index.encode(out)?;)*
                self.$last_index.encode(out)
            }

            #[inline]
            fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
                Ok(($($part::decode(input)?,)* $last::decode(input)?,))
            }

            #[inline]
            fn encode_last(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                $(self.$index.encode(out)?;)*
                self.$last_index.encode_last(out)
            }

            #[inline]
            fn decode_last(mut input: &[u8]) -> Result<Self, CodecError> {
                let input = &mut input;
                Ok(($($part::decode(input)?,)* $last::decode_last(input)?,))
            }

            #[inline]
            fn decode_over(input: &mut &[u8], place: &mut Self) -> Result<(), CodecError> {
                $($part::decode_over(input, &mut place.$index)?;)*
                $last::decode_over(input, &mut place.$last_index)
            }

            #[inline]
            fn decode_last_over(mut input: &[u8], place: &mut Self) -> Result<(), CodecError> {
                let input = &mut input;
                $($part::decode_over(input, &mut place.$index)?;)*
                $last::decode_last_over(input, &mut place.$last_index)
            }
        }

        impl<$($part: Key,)* $last: Key> Key for ($($part,)* $last,) {}
    };
}

tuple!(; A 0);
tuple!(A 0; B 1);
tuple!(A 0, B 1; C 2);
tuple!(A 0, B 1, C 2; D 3);
tuple!(A 0, B 1, C 2, D 3; E 4);
tuple!(A 0, B 1, C 2, D 3, E 4; F 5);

impl<T: Codec, const N: usize> Codec for [T; N] {
    const WIDTH: Option<usize> = match T::WIDTH {
        Some(width) => Some(width * N),
        None => None,
    };

    fn name() -> String {
        format!("[{};{N}]", T::name())
    }

    #[inline]
    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        if let Some(bytes) = T::as_own_bytes(self, super::Private) {
            out.extend_from_slice(bytes);
            return Ok(());
        }
        self.iter().try_for_each(|item| item.encode(out))
    }

    #[inline(always)]
    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        if let Some(convert) = T::from_own_bytes(super::Private) {
            return Ok(convert(take_array(input)?));
        }
        let items = (0..N).map(|_| T::decode(input)).collect::<Result<Vec<T>, _>>()?;
        items.try_into().map_err(|_| CodecError::new("wrong array length"))
    }

    #[inline]
    fn decode_over(input: &mut &[u8], place: &mut Self) -> Result<(), CodecError> {
        if T::as_own_bytes(place, super::Private).is_some() {
            return Self::decode(input).map(|bytes| *place = bytes);
        }
        place.iter_mut().try_for_each(|item| T::decode_over(input, item))
    }

    #[inline]
    fn decode_last_over(input: &[u8], place: &mut Self) -> Result<(), CodecError> {
        decode_all_over(input, place)
    }
}

impl<T: Key, const N: usize> Key for [T; N] {}

impl<T: Codec> Codec for Option<T> {
    const WIDTH: Option<usize> = None;

    fn name() -> String {
        format!("Option<{}>", T::name())
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        self.is_some().encode(out)?;
        self.iter().try_for_each(|value| value.encode(out))
    }

    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        bool::decode(input)?.then(|| T::decode(input)).transpose()
    }

    fn decode_over(input: &mut &[u8], place: &mut Self) -> Result<(), CodecError> {
        match (bool::decode(input)?, place) {
            (true, Some(value)) => T::decode_over(input, value)?,
            (is_some, place) => *place = is_some.then(|| T::decode(input)).transpose()?,
        }
        Ok(())
    }

    fn decode_last_over(input: &[u8], place: &mut Self) -> Result<(), CodecError> {
        decode_all_over(input, place)
    }
}

impl<T: Key> Key for Option<T> {}
