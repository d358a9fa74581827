//! Comparing keys, mostly by their first eight bytes as one integer.

use std::{cmp::Ordering, ops::Range};

/// The first eight bytes, padded with zeros. A smaller word means a smaller key.
#[inline(always)]
pub(crate) fn word(key: &[u8]) -> u64 {
    if let Some(first) = key.first_chunk() {
        return u64::from_be_bytes(*first);
    }
    // Overlapping loads, as a copy of variable length would be a call.
    if let (Some(head), Some(tail)) = (key.first_chunk(), key.last_chunk()) {
        let (head, tail) = (u32::from_be_bytes(*head), u32::from_be_bytes(*tail));
        return u64::from(head) << 32 | u64::from(tail) << (64 - 8 * key.len());
    }
    key.iter().zip([56, 48, 40]).fold(0, |word, (&byte, shift)| word | u64::from(byte) << shift)
}

/// The bytes of a key that a [`step_word`] holds.
pub(crate) const STEP: usize = 7;

/// The first seven bytes, and a byte that tells the length up to eight. Keys with the same step
/// word are equal, unless it [`goes_on`]. It is never zero, nor the greatest word.
#[inline(always)]
pub(crate) fn step_word(key: &[u8]) -> u64 {
    word(key) & !0xFF | (key.len().min(STEP + 1) as u64 + 1)
}

/// As [`step_word`] for `data[key]`. It reads past the key where it can, which saves branching on
/// the length.
#[inline(always)]
pub(crate) fn step_word_in(data: &[u8], key: Range<usize>) -> u64 {
    let Some(bytes) = data[key.start..].first_chunk() else { return step_word(&data[key]) };
    let len = (key.end - key.start).min(STEP + 1);
    u64::from_be_bytes(*bytes) & !(u64::MAX >> (8 * len.min(STEP))) | (len as u64 + 1)
}

/// Whether more bytes follow those in a step word.
#[inline(always)]
pub(crate) fn goes_on(step_word: u64) -> bool {
    usize::from(step_word as u8) == STEP + 2
}

#[inline(always)]
pub(crate) fn compare(a: &[u8], b: &[u8]) -> Ordering {
    word(a).cmp(&word(b)).then_with(|| match (a.get(8..), b.get(8..)) {
        (Some(a @ [_, ..]), Some(b @ [_, ..])) => a.cmp(b),
        _ => a.len().cmp(&b.len()),
    })
}

#[inline(always)]
pub(crate) fn is_equal(a: &[u8], b: &[u8]) -> bool {
    word(a) == word(b) && a.len() == b.len() && (a.len() <= 8 || a[8..] == b[8..])
}

#[inline]
pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    for (a, b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + a[len..].iter().zip(&b[len..]).take_while(|(a, b)| a == b).count()
}

/// The shortest prefix of `key` that is above `before`; all of it if the two are equal.
pub(crate) fn separator<'a>(before: &[u8], key: &'a [u8]) -> &'a [u8] {
    &key[..key.len().min(common_prefix(before, key) + 1)]
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn agrees_with_slice_order() {
        let mut rng = SmallRng::seed_from_u64(2);
        let mut key = || -> Vec<u8> {
            (0..rng.random_range(0..20)).map(|_| u8::from(rng.random_ratio(1, 8))).collect()
        };
        for _ in 0..100_000 {
            let (a, b) = (key(), key());
            assert_eq!(compare(&a, &b), a.cmp(&b));
            assert_eq!(is_equal(&a, &b), a == b);
            assert_eq!(
                step_word_in(&[&b[..], &a, &b].concat(), b.len()..b.len() + a.len()),
                step_word(&a)
            );
            if a < b {
                assert!(*a < *separator(&a, &b) && *separator(&a, &b) <= *b);
            }
        }
    }
}
