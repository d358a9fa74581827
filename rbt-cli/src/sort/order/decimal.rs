//! `-n` and `-h`: decimal numbers of any length, compared exactly.

use super::invert;
use crate::sort::comparison::leading_blanks;

const ZERO: u8 = 0x80;
/// Longer whole parts give their length in four more bytes.
const LONG: usize = 0x7E;

/// The number that a text begins with. What is no number is zero.
struct Decimal<'a> {
    is_negative: bool,
    /// Without the zeros that do not count.
    whole: &'a [u8],
    fraction: &'a [u8],
    next: Option<u8>,
}

impl<'a> Decimal<'a> {
    #[inline(always)]
    fn parse(text: &'a [u8]) -> Self {
        let digits = |text: &'a [u8]| {
            text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count())
        };
        let text = &text[leading_blanks(text)..];
        let (is_negative, text) =
            text.strip_prefix(b"-").map_or((false, text), |rest| (true, rest));
        let (whole, rest) = digits(&text[text.iter().take_while(|&&byte| byte == b'0').count()..]);
        let (fraction, rest) = rest.strip_prefix(b".").map_or((&[][..], rest), digits);
        let counted = fraction.iter().rposition(|&byte| byte != b'0').map_or(0, |last| last + 1);
        Self { is_negative, whole, fraction: &fraction[..counted], next: rest.first().copied() }
    }

    fn is_zero(&self) -> bool {
        self.whole.is_empty() && self.fraction.is_empty()
    }

    /// A byte for the sign and the count of whole digits, then the digits, two to a byte.
    #[inline(always)]
    fn put(&self, out: &mut Vec<u8>) {
        if self.is_zero() {
            return out.push(ZERO);
        }
        let start = out.len();
        out.push(ZERO + 1 + self.whole.len().min(LONG) as u8);
        if self.whole.len() >= LONG {
            out.extend_from_slice(&(self.whole.len() as u32).to_be_bytes());
        }
        // A digit is its value plus one, so that a zero can end the number.
        let mut nibbles = self.whole.iter().chain(self.fraction).map(|digit| digit - b'0' + 1);
        loop {
            let (high, low) = (nibbles.next().unwrap_or(0), nibbles.next().unwrap_or(0));
            out.push(high << 4 | low);
            if low == 0 {
                break;
            }
        }
        if self.is_negative {
            invert(&mut out[start..]);
        }
    }
}

#[inline]
pub fn put_decimal(out: &mut Vec<u8>, text: &[u8]) {
    Decimal::parse(text).put(out);
}

/// The unit decides before the number does, so 1023M is less than 1G, and so is 2000M.
pub fn put_size(out: &mut Vec<u8>, text: &[u8]) {
    let number = Decimal::parse(text);
    let unit = match number.next.filter(|_| !number.is_zero()) {
        Some(b'k') => 1,
        next => {
            b"KMGTPEZY".iter().position(|&unit| Some(unit) == next).map_or(0, |at| at as u8 + 1)
        }
    };
    out.push(if number.is_negative { ZERO - unit } else { ZERO + unit });
    number.put(out);
}
