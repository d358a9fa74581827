//! The operators that rbt brings. Each also works on bytes alone, so that a tool can open a store
//! without knowing its types.

use std::sync::Arc;

use super::Merge;
use crate::{
    Codec, CodecError, Encoded, Key,
    dict::message::{Combine, Refusal},
};

/// Adds numbers. Integers wrap around; floats round, so their sum depends a little on the order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sum;

/// Adds whole numbers that are written in decimal, as `rbt apply` does.
///
/// They wrap around as an `i64` does. A value that is no such number counts as 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DecimalSum;

/// Keeps the least value, in the order that it would have as a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Min;

/// Keeps the greatest value, in the order that it would have as a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Max;

/// Joins strings or bytes, the newer behind the older. A value is rewritten whole when it grows,
/// and has to fit in memory, so a long list is better kept as keys of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Append;

/// Keeps the value that is there, so that a merge inserts only if the key is absent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeepFirst;

const SUM: &str = "rbt.sum";
const DECIMAL_SUM: &str = "rbt.decimal-sum";
const MIN: &str = "rbt.min";
const MAX: &str = "rbt.max";
const APPEND: &str = "rbt.append";
const KEEP_FIRST: &str = "rbt.keep-first";

type OnBytes = fn(&[u8], &[u8], &mut Vec<u8>) -> Result<(), CodecError>;

struct Ready(&'static str, OnBytes);

impl Combine for Ready {
    fn name(&self) -> &str {
        self.0
    }

    fn combine(&self, older: &[u8], newer: &[u8], out: &mut Vec<u8>) -> Result<(), Refusal> {
        Ok(self.1(older, newer, out)?)
    }
}

/// The operator of this name for values of that type, if it is one of these.
pub(crate) fn ready_operator(name: &str, value_type: &str) -> Option<Arc<dyn Combine>> {
    fn put(out: &mut Vec<u8>, parts: &[&[u8]]) -> Result<(), CodecError> {
        parts.iter().for_each(|part| out.extend_from_slice(part));
        Ok(())
    }
    let is_text = matches!(value_type, "string" | "bytes");
    Some(Arc::new(match name {
        SUM => Ready(SUM, sum_of(value_type)?),
        DECIMAL_SUM if is_text => {
            Ready(DECIMAL_SUM, |a, b, out| put(out, &[decimal_sum(a, b).as_bytes()]))
        }
        MIN => Ready(MIN, |a, b, out| put(out, &[a.min(b)])),
        MAX => Ready(MAX, |a, b, out| put(out, &[a.max(b)])),
        APPEND if is_text => Ready(APPEND, |a, b, out| put(out, &[a, b])),
        KEEP_FIRST => Ready(KEEP_FIRST, |a, _, out| put(out, &[a])),
        _ => return None,
    }))
}

macro_rules! operator {
    ($name:ident: $operator:ident for $value:ty $(where $generic:ident: $bound:ident)?, $merge:expr) => {
        impl $(<$generic: $bound>)? Merge<$value> for $operator {
            fn name(&self) -> &str {
                $name
            }

            #[inline]
            fn merge(&self, older: $value, newer: $value) -> $value {
                let merge: fn($value, $value) -> $value = $merge;
                merge(older, newer)
            }
        }
    };
}

macro_rules! sums {
    ($($number:ty: $add:expr),*) => {
        $(operator!(SUM: Sum for $number, $add);)*

        fn sum_of(value_type: &str) -> Option<OnBytes> {
            $(if value_type == <$number>::name() {
                return Some(|a, b, out| Sum.merge(<$number>::decode_last(a)?, <$number>::decode_last(b)?).encode_last(out));
            })*
            None
        }
    };
}

sums!(
    u8: u8::wrapping_add, u16: u16::wrapping_add, u32: u32::wrapping_add, u64: u64::wrapping_add,
    u128: u128::wrapping_add, usize: usize::wrapping_add, i8: i8::wrapping_add,
    i16: i16::wrapping_add, i32: i32::wrapping_add, i64: i64::wrapping_add,
    i128: i128::wrapping_add, isize: isize::wrapping_add, f32: |a, b| a + b, f64: |a, b| a + b
);

fn decimal_sum(a: &[u8], b: &[u8]) -> String {
    let number =
        |bytes| str::from_utf8(bytes).ok().and_then(|text| text.parse().ok()).unwrap_or(0i64);
    number(a).wrapping_add(number(b)).to_string()
}

fn is_less<V: Key>(a: &V, b: &V) -> bool {
    let encoded = |value: &V| {
        let mut bytes = Vec::new();
        value.encode_last(&mut bytes).ok().map(|()| bytes)
    };
    encoded(a) < encoded(b)
}

operator!(DECIMAL_SUM: DecimalSum for String, |a, b| decimal_sum(a.as_bytes(), b.as_bytes()));
operator!(DECIMAL_SUM: DecimalSum for Vec<u8>, |a, b| decimal_sum(&a, &b).into());
operator!(DECIMAL_SUM: DecimalSum for Encoded, |a, b| Encoded(decimal_sum(&a.0, &b.0).into()));
operator!(MIN: Min for V where V: Key, |a, b| if is_less(&b, &a) { b } else { a });
operator!(MAX: Max for V where V: Key, |a, b| if is_less(&a, &b) { b } else { a });
operator!(APPEND: Append for String, |a, b| a + &b);
operator!(APPEND: Append for Vec<u8>, |a, b| [a, b].concat());
operator!(KEEP_FIRST: KeepFirst for V where V: Codec, |a, _| a);
