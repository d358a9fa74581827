//! `Reverse`: no delimited encoding is a prefix of another, so inverting the bytes inverts the order.

use std::cmp::Reverse;

use super::{Codec, Key, nesting, take};
use crate::CodecError;

const ON_STACK: usize = 64;
/// Each level may try several windows, so deeper ones take a single one, lest the tries multiply.
const DEEPEST_TO_GUESS: u32 = 4;

impl<T: Codec> Codec for Reverse<T> {
    const WIDTH: Option<usize> = T::WIDTH;

    fn name() -> String {
        format!("Reverse<{}>", T::name())
    }

    #[inline]
    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        let start = out.len();
        self.0.encode(out)?;
        invert(&mut out[start..]);
        Ok(())
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        decode_inverted(input, T::WIDTH, T::decode).map(Reverse)
    }

    #[inline]
    fn decode_over(input: &mut &[u8], place: &mut Self) -> Result<(), CodecError> {
        decode_inverted(input, T::WIDTH, |input| T::decode_over(input, &mut place.0))
    }

    #[inline]
    fn decode_last_over(input: &[u8], place: &mut Self) -> Result<(), CodecError> {
        super::decode_all_over(input, place)
    }
}

impl<T: Key> Key for Reverse<T> {}

#[inline]
fn decode_inverted<T>(
    input: &mut &[u8],
    width: Option<usize>,
    mut decode: impl FnMut(&mut &[u8]) -> Result<T, CodecError>,
) -> Result<T, CodecError> {
    // The end is not known, and inverting all that follows each item of a list would be quadratic.
    let mut window = ON_STACK;
    while width.is_none() && window < input.len() && nesting::depth() <= DEEPEST_TO_GUESS {
        match decode_window(&input[..window], &mut decode) {
            Ok((value, used)) if used < window => return take(input, used).map(|_| value),
            _ => window = window.saturating_mul(8),
        }
    }
    let (value, used) = decode_window(take(&mut &**input, width.unwrap_or(input.len()))?, decode)?;
    take(input, used).map(|_| value)
}

/// The value at the start of `window`, and the bytes that it takes.
#[inline]
fn decode_window<T>(
    window: &[u8],
    decode: impl FnOnce(&mut &[u8]) -> Result<T, CodecError>,
) -> Result<(T, usize), CodecError> {
    let (mut on_stack, mut on_heap) = ([0; ON_STACK], Vec::new());
    let copy = on_stack.get_mut(..window.len()).unwrap_or_else(|| {
        on_heap.resize(window.len(), 0);
        &mut on_heap
    });
    copy.copy_from_slice(window);
    invert(copy);
    let mut rest = &*copy;
    let value = decode(&mut rest)?;
    Ok((value, window.len().saturating_sub(rest.len())))
}

#[inline]
fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}
