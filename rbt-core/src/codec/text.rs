//! Strings and byte strings. Last in a key or value they are their own bytes. Elsewhere a zero is
//! written `00 FF` and `00 00` ends them, which keeps their order whatever follows.

use super::{Codec, EncodeAs, Encoded, Key, take, take_array, too_short};
use crate::CodecError;

fn escape(bytes: &[u8], out: &mut Vec<u8>) -> Result<(), CodecError> {
    for piece in bytes.split_inclusive(|&byte| byte == 0) {
        out.extend_from_slice(piece);
        if piece.ends_with(&[0]) {
            out.push(0xFF);
        }
    }
    out.extend_from_slice(&[0, 0]);
    Ok(())
}

fn unescape(input: &mut &[u8]) -> Result<Vec<u8>, CodecError> {
    let mut bytes = Vec::new();
    loop {
        let zero = input.iter().position(|&byte| byte == 0).ok_or_else(too_short)?;
        bytes.extend_from_slice(take(input, zero)?);
        match take_array(input)? {
            [_, 0] => return Ok(bytes),
            [_, 0xFF] => bytes.push(0),
            _ => return Err(CodecError::new("a zero byte is not escaped")),
        }
    }
}

#[inline]
fn verbatim(bytes: impl AsRef<[u8]>, out: &mut Vec<u8>) -> Result<(), CodecError> {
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
    ($type:ty, $name:expr, $from_bytes:expr) => {
        impl Codec for $type {
            const WIDTH: Option<usize> = None;

            fn name() -> String {
                $name.into()
            }

            fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                escape(self.as_ref(), out)
            }

            fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
                unescape(input).and_then($from_bytes)
            }

            #[inline]
            fn encode_last(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                verbatim(self, out)
            }

            #[inline]
            fn decode_last(input: &[u8]) -> Result<Self, CodecError> {
                $from_bytes(input.to_vec())
            }
        }

        impl Key for $type {}

        stand_in!($type: str, &str);
    };
}

byte_string!(String, "string", |bytes| String::from_utf8(bytes).map_err(CodecError::new));
byte_string!(Vec<u8>, "bytes", Ok);
byte_string!(Encoded, Encoded::NAME, |bytes| Ok(Encoded(bytes)));
stand_in!(Vec<u8>: [u8], &[u8], [u8; N] where N);
stand_in!(Encoded: [u8], &[u8], [u8; N] where N);
