//! Scalars: big-endian, with the sign turned so that bytes compare as the numbers do.

use super::{Codec, Key, Private, take_array};
use crate::CodecError;

/// Stores `$type` as the big-endian bytes of the unsigned `$bits` that `$to` maps it to.
macro_rules! scalar {
    ($type:ty, $bits:ty, $to:expr, $from:expr $(, $extra:item)*) => {
        impl Codec for $type {
            const WIDTH: Option<usize> = Some(size_of::<$bits>());

            fn name() -> String {
                stringify!($type).into()
            }

            #[inline]
            fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                let to: fn($type) -> $bits = $to;
                out.extend_from_slice(&to(*self).to_be_bytes());
                Ok(())
            }

            #[inline]
            fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
                let from: fn($bits) -> Option<$type> = $from;
                from(<$bits>::from_be_bytes(take_array(input)?))
                    .ok_or_else(|| CodecError::new(concat!("not a ", stringify!($type))))
            }

            $($extra)*
        }

        impl Key for $type {}
    };
}

macro_rules! signed {
    ($($signed:ty, $unsigned:ty;)*) => {$(
        scalar!($signed, $unsigned, |n| (n ^ <$signed>::MIN).cast_unsigned(), |bits| {
            Some(bits.cast_signed() ^ <$signed>::MIN)
        });
    )*};
}

macro_rules! float {
    ($type:ty, $bits:ty) => {
        scalar!(
            $type,
            $bits,
            |n| if n.is_sign_negative() { !n.to_bits() } else { (-n).to_bits() },
            |bits| Some(match bits.leading_zeros() {
                0 => -<$type>::from_bits(bits),
                _ => <$type>::from_bits(!bits),
            })
        );
    };
}

scalar!(
    u8,
    u8,
    |n| n,
    Some,
    #[inline]
    fn as_own_bytes(items: &[u8], _: Private) -> Option<&[u8]> {
        Some(items)
    },
    #[inline]
    fn from_own_bytes<const N: usize>(_: Private) -> Option<fn([u8; N]) -> [u8; N]> {
        Some(|bytes| bytes)
    },
    #[inline]
    fn as_byte_string(items: &mut Vec<u8>, _: Private) -> Option<&mut Vec<u8>> {
        Some(items)
    }
);
scalar!(u16, u16, |n| n, Some);
scalar!(u32, u32, |n| n, Some);
scalar!(u64, u64, |n| n, Some);
scalar!(u128, u128, |n| n, Some);
signed!(i8, u8; i16, u16; i32, u32; i64, u64; i128, u128;);
float!(f32, u32);
float!(f64, u64);
// 64 bits on every platform, so that files move between them.
scalar!(usize, u64, |n| n as u64, |bits| bits.try_into().ok());
scalar!(isize, u64, |n| (n as i64 ^ i64::MIN).cast_unsigned(), |bits| {
    (bits.cast_signed() ^ i64::MIN).try_into().ok()
});
scalar!(bool, u8, u8::from, |byte| (byte <= 1).then_some(byte == 1));
scalar!(char, u32, u32::from, char::from_u32);
