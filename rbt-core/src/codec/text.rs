//! Strings and byte strings. Last in a key or value they are their own bytes. Elsewhere a zero is
//! written `00 FF` and `00 00` ends them, which keeps their order whatever follows.

use std::mem;

use super::{Codec, EncodeAs, Encoded, Key, take, take_array, too_short};
use crate::CodecError;

pub(super) fn escape(bytes: impl AsRef<[u8]>, out: &mut Vec<u8>) -> Result<(), CodecError> {
    for piece in bytes.as_ref().split_inclusive(|&byte| byte == 0) {
        out.extend_from_slice(piece);
        if piece.ends_with(&[0]) {
            out.push(0xFF);
        }
    }
    out.extend_from_slice(&[0, 0]);
    Ok(())
}

/// Replaces the contents of `bytes`.
pub(super) fn unescape(input: &mut &[u8], bytes: &mut Vec<u8>) -> Result<(), CodecError> {
    bytes.clear();
    loop {
        let zero = input.iter().position(|&byte| byte == 0).ok_or_else(too_short)?;
        bytes.extend_from_slice(take(input, zero)?);
        match take_array(input)? {
            [_, 0] => return Ok(()),
            [_, 0xFF] => bytes.push(0),
            _ => return Err(CodecError::new("a zero byte is not escaped")),
        }
    }
}

#[inline]
pub(super) fn verbatim(bytes: impl AsRef<[u8]>, out: &mut Vec<u8>) -> Result<(), CodecError> {
    out.extend_from_slice(bytes.as_ref());
    Ok(())
}

macro_rules! stand_in {
    ($type:ty: $($borrowed:ty $(where $len:ident)?),*) => {$(
        impl$(<const $len: usize>)? EncodeAs<$type> for $borrowed {
            #[inline]
            fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                verbatim(self, out)
            }
        }
    )*};
}

macro_rules! byte_string {
    ($type:ty, $name:expr, $from_bytes:expr, $into_bytes:expr) => {
        impl Codec for $type {
            const WIDTH: Option<usize> = None;

            fn name() -> String {
                $name.into()
            }

            fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                escape(self, out)
            }

            fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
                let mut bytes = Vec::new();
                unescape(input, &mut bytes)?;
                $from_bytes(bytes)
            }

            #[inline]
            fn encode_last(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                verbatim(self, out)
            }

            #[inline]
            fn decode_last(input: &[u8]) -> Result<Self, CodecError> {
                $from_bytes(input.to_vec())
            }

            fn decode_over(input: &mut &[u8], place: &mut Self) -> Result<(), CodecError> {
                let mut bytes = $into_bytes(mem::take(place));
                unescape(input, &mut bytes)?;
                $from_bytes(bytes).map(|value| *place = value)
            }

            #[inline]
            fn decode_last_over(input: &[u8], place: &mut Self) -> Result<(), CodecError> {
                let mut bytes = $into_bytes(mem::take(place));
                input.clone_into(&mut bytes);
                $from_bytes(bytes).map(|value| *place = value)
            }
        }

        impl Key for $type {}

        stand_in!($type: str, &str);
    };
}

byte_string!(
    String,
    "string",
    |bytes| String::from_utf8(bytes).map_err(CodecError::new),
    String::into_bytes
);
byte_string!(Encoded, Encoded::NAME, |bytes| Ok(Encoded(bytes)), |Encoded(bytes)| bytes);
stand_in!(Vec<u8>: str, &str, [u8; N] where N);
stand_in!(Encoded: [u8], &[u8], [u8; N] where N);
