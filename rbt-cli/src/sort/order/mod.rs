//! Each order as an encoding. The bytes compare as the texts should, and no encoding is a prefix of
//! another, so more may follow one, and inverting its bytes reverses the order.

mod decimal;
mod float;
mod version;

use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::comparison::{Order, leading_blanks};

const MONTHS: [&[u8; 3]; 12] = [
    b"JAN", b"FEB", b"MAR", b"APR", b"MAY", b"JUN", b"JUL", b"AUG", b"SEP", b"OCT", b"NOV", b"DEC",
];

#[derive(Clone, Copy)]
pub struct Encoder {
    /// The byte that no line holds.
    pub terminator: u8,
    /// Chooses the order of `-R`.
    pub seed: u64,
}

impl Encoder {
    #[inline]
    pub fn put(self, out: &mut Vec<u8>, order: Order, text: &[u8]) {
        match order {
            Order::Text => self.put_text(out, text),
            Order::Decimal => decimal::put_decimal(out, text),
            Order::Size => decimal::put_size(out, text),
            Order::Float => float::put_float(out, text),
            Order::Version => version::put_version(out, text),
            Order::Month => out.push(month(text)),
            Order::Random => out.extend(xxh3_128_with_seed(text, self.seed).to_be_bytes()),
        }
    }

    /// The bytes below the terminator move up one, and leave zero for an end.
    #[inline]
    pub fn put_text(self, out: &mut Vec<u8>, text: &[u8]) {
        out.extend(text.iter().map(|&byte| byte + u8::from(byte < self.terminator)));
        out.push(0);
    }

    /// Reverses `put_text` for a part of its bytes, without their end.
    #[inline]
    pub fn take_text(self, out: &mut Vec<u8>, bytes: &[u8], is_inverted: bool) {
        let flip = if is_inverted { u8::MAX } else { 0 };
        let restore = |byte: u8| byte.wrapping_sub(u8::from(byte <= self.terminator));
        out.extend(bytes.iter().map(|byte| restore(byte ^ flip)));
    }
}

#[inline]
pub fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

/// From 1 to 12, or zero for what is no month.
fn month(text: &[u8]) -> u8 {
    let name =
        text[leading_blanks(text)..].first_chunk().map(|name| name.map(|c| c.to_ascii_uppercase()));
    MONTHS.iter().position(|&&month| Some(month) == name).map_or(0, |index| index as u8 + 1)
}
