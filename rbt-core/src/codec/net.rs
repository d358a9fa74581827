//! IP addresses: their octets, behind the version if the type leaves that open.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Codec, Key, take_array};
use crate::CodecError;

macro_rules! address {
    ($type:ident, $width:literal) => {
        impl Codec for $type {
            const WIDTH: Option<usize> = Some($width);

            fn name() -> String {
                stringify!($type).into()
            }

            #[inline]
            fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
                self.octets().encode(out)
            }

            #[inline]
            fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
                take_array::<$width>(input).map(Self::from)
            }
        }

        impl Key for $type {}
    };
}

address!(Ipv4Addr, 4);
address!(Ipv6Addr, 16);

impl Codec for IpAddr {
    const WIDTH: Option<usize> = None;

    fn name() -> String {
        "IpAddr".into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        match *self {
            Self::V4(address) => (4u8, address).encode(out),
            Self::V6(address) => (6u8, address).encode(out),
        }
    }

    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        match u8::decode(input)? {
            4 => Ipv4Addr::decode(input).map(Self::V4),
            6 => Ipv6Addr::decode(input).map(Self::V6),
            _ => Err(CodecError::new("not an IpAddr")),
        }
    }
}

impl Key for IpAddr {}
