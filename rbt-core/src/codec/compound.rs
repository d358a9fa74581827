//! Tuples, arrays, `Option` and `Reverse`: the encodings of their parts, one after another.

use std::cmp::Reverse;

use super::{Codec, Key, take, take_array};
use crate::CodecError;

const fn total_width(widths: &[Option<usize>]) -> Option<usize> {
    match widths {
        [] => Some(0),
        [first, rest @ ..] => match (first, total_width(rest)) {
            (Some(first), Some(rest)) => Some(*first + rest),
            _ => None,
        },
    }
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
}

impl<T: Key> Key for Option<T> {}

impl<T: Codec> Codec for Reverse<T> {
    const WIDTH: Option<usize> = T::WIDTH;

    fn name() -> String {
        format!("Reverse<{}>", T::name())
    }

    // No delimited encoding is a prefix of another, so inverting the bytes inverts the order.
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        let start = out.len();
        self.0.encode(out)?;
        invert(&mut out[start..]);
        Ok(())
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        let len = T::WIDTH.unwrap_or(input.len());
        let mut ahead = *input;
        let ahead = take(&mut ahead, len)?;
        let (mut on_stack, mut on_heap) = ([0; 64], Vec::new());
        let copy = on_stack.get_mut(..len).unwrap_or_else(|| {
            on_heap.resize(len, 0);
            &mut on_heap
        });
        copy.copy_from_slice(ahead);
        invert(copy);
        let mut rest = &*copy;
        let value = T::decode(&mut rest)?;
        take(input, len.saturating_sub(rest.len()))?;
        Ok(Reverse(value))
    }
}

impl<T: Key> Key for Reverse<T> {}

#[inline]
fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}
