//! `-g`: what C's `strtold` reads, rounded to the 80 bits that it has on x86.

use rustc_apfloat::{Float, ieee::X87DoubleExtended};

/// The kinds of value, in their order.
#[repr(u8)]
enum Class {
    NoNumber,
    NotANumber,
    Negative,
    Zero,
    Positive,
}

/// A number's biased exponent above its 64-bit significand, which compares as its size does.
type Magnitude = u128;

const BIAS: i32 = 16383;
const INFINITY: Magnitude = 0x7FFF << 64 | 1 << 63;
/// Five to this power is the greatest that fits a significand.
const EXACT_POWERS: u32 = 27;
/// No line is long enough to bring a greater exponent back into range.
const LARGEST_EXPONENT: i64 = 1 << 40;
/// Every number halfway between two floats has fewer digits than this.
const DECIDING_DIGITS: usize = 12_000;

pub fn put_float(out: &mut Vec<u8>, text: &[u8]) {
    let is_space = |byte: &&u8| matches!(byte, b' ' | b'\t'..=b'\r');
    let (is_negative, text) = sign(&text[text.iter().take_while(is_space).count()..]);
    let begins = |word: &[u8]| text.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(word));
    let magnitude = Number::parse(text).map(|number| number.magnitude());
    let (class, bits) = match magnitude.or_else(|| begins(b"inf").then_some(INFINITY)) {
        None if begins(b"nan") => return out.extend([Class::NotANumber as u8, is_negative.into()]),
        None => return out.push(Class::NoNumber as u8),
        Some(0) => return out.push(Class::Zero as u8),
        Some(magnitude) if is_negative => (Class::Negative, !magnitude),
        Some(magnitude) => (Class::Positive, magnitude),
    };
    out.push(class as u8);
    out.extend_from_slice(&bits.to_be_bytes()[6..]);
}

fn sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [sign @ (b'-' | b'+'), rest @ ..] => (*sign == b'-', rest),
        _ => (false, text),
    }
}

struct Number<'a> {
    is_hex: bool,
    whole: &'a [u8],
    fraction: &'a [u8],
    /// Of ten, or of two if the digits are hexadecimal.
    exponent: i64,
}

impl<'a> Number<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        let hex = if let [b'0', b'x' | b'X', rest @ ..] = text {
            Self::parse_in(rest, true)
        } else {
            None
        };
        hex.or_else(|| Self::parse_in(text, false))
    }

    fn parse_in(text: &'a [u8], is_hex: bool) -> Option<Self> {
        let is_digit = |byte: &&u8| byte.is_ascii_digit() || is_hex && byte.is_ascii_hexdigit();
        let digits = |text: &'a [u8]| text.split_at(text.iter().take_while(is_digit).count());
        let (whole, rest) = digits(text);
        let (fraction, rest) = rest.strip_prefix(b".").map_or((&[][..], rest), digits);
        let mut exponent = 0;
        if let [mark, rest @ ..] = rest
            && mark.eq_ignore_ascii_case(if is_hex { &b'p' } else { &b'e' })
        {
            let (is_negative, rest) = sign(rest);
            for digit in rest.iter().take_while(|byte| byte.is_ascii_digit()) {
                exponent = (10 * exponent + i64::from(digit - b'0')).min(LARGEST_EXPONENT);
            }
            exponent *= if is_negative { -1 } else { 1 };
        }
        (whole.len() + fraction.len() > 0).then_some(Self { is_hex, whole, fraction, exponent })
    }

    fn digits(&self) -> impl Iterator<Item = u8> {
        self.whole.iter().chain(self.fraction).copied()
    }

    fn magnitude(&self) -> Magnitude {
        self.exact_in_integers().unwrap_or_else(|| self.by_long_arithmetic())
    }

    /// For up to 19 digits and a small exponent, which is nearly every number that occurs.
    fn exact_in_integers(&self) -> Option<Magnitude> {
        let exponent = self.exponent - self.fraction.len() as i64;
        if self.is_hex || exponent.unsigned_abs() > EXACT_POWERS.into() {
            return None;
        }
        let add_digit = |sum: u64, digit| sum.checked_mul(10)?.checked_add(u64::from(digit - b'0'));
        let digits = u128::from(self.digits().try_fold(0, add_digit)?);
        let (exponent, fives) =
            (exponent as i32, u128::from(5u64.pow(exponent.unsigned_abs() as u32)));
        Some(match digits {
            0 => 0,
            _ if exponent >= 0 => round(digits * fives, exponent, false),
            _ => {
                let shift = digits.leading_zeros();
                let scaled = digits << shift;
                round(scaled / fives, exponent - shift as i32, !scaled.is_multiple_of(fives))
            }
        })
    }

    fn by_long_arithmetic(&self) -> Magnitude {
        let zeros = self.digits().take_while(|&digit| digit == b'0').count();
        let mut digits = self.digits().skip(zeros).map(char::from);
        let mut kept: String = digits.by_ref().take(DECIDING_DIGITS).collect();
        kept.extend(digits.any(|digit| digit != '0').then_some('1'));
        let (prefix, mark, step) = if self.is_hex { ("0x", 'p', 4) } else { ("", 'e', 1) };
        let exponent = self.exponent + step * (self.whole.len() as i64 - zeros as i64);
        // Beyond this every number overflows or underflows.
        let text = format!("{prefix}0.{kept}0{mark}{}", exponent.clamp(-20_000, 20_000));
        text.parse().map_or(0, X87DoubleExtended::to_bits)
    }
}

/// Rounds `value` times two to the `exponent` to the nearest float, and a tie to the even one.
/// A value that `is_truncated` has more than 64 bits.
fn round(value: u128, exponent: i32, is_truncated: bool) -> Magnitude {
    let shift = value.leading_zeros();
    let (high, low) = ((value << shift) >> 64, (value << shift) as u64);
    let rounds_up = low > 1 << 63 || low == 1 << 63 && (is_truncated || high & 1 == 1);
    let significand = high + u128::from(rounds_up);
    let carry = (significand >> 64) as i32;
    ((BIAS + exponent + 127 - shift as i32 + carry) as u128) << 64 | significand >> carry
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn integers_round_as_long_arithmetic_does() {
        let mut rng = SmallRng::seed_from_u64(1);
        for _ in 0..100_000 {
            let digits = rng.random::<u64>() >> rng.random_range(0..64);
            let text = format!("{digits}e{}", rng.random_range(-27..=27));
            let number = Number::parse(text.as_bytes()).unwrap();
            assert_eq!(number.exact_in_integers(), Some(number.by_long_arithmetic()), "{text}");
        }
    }
}
