//! A record holds a key's text once: it is cut out of the line, and put back from the key.
//!
//! What is left of the line must still break ties as the whole would. So a cut leaves the key's
//! first byte, on which the key's place may depend. Two lines with equal keys are then cut alike up
//! to the first byte in which they differ. A key whose case is folded leaves a bit for each letter.

use std::ops::Range;

use super::{comparison::Comparison, order::Encoder};

/// A shorter cut would save less than its description takes.
const SHORTEST: usize = 6;
/// The case bits in a byte. The eighth is set, so that the byte is no terminator.
const CASES_PER_BYTE: usize = 7;

/// The text of a key that can be read back from its encoding.
pub struct Cut {
    pub in_line: Range<usize>,
    pub key_start: usize,
    pub comparison: Comparison,
}

/// Gives `rest` what is left of the line, and appends to `notes` how to restore it.
pub fn cut(line: &[u8], cuts: &mut [Cut], rest: &mut Vec<u8>, notes: &mut Vec<u8>) {
    cuts.sort_by_key(|cut| cut.in_line.start);
    rest.clear();
    let mut done = 0;
    for Cut { in_line, key_start, comparison } in &*cuts {
        let start = done.max(in_line.start + 1);
        let Some(text) = line.get(start..in_line.end).filter(|text| text.len() >= SHORTEST) else {
            continue;
        };
        let flags = usize::from(comparison.folds_case) << 1 | usize::from(comparison.is_reverse);
        put_number(notes, text.len() << 2 | flags);
        put_number(notes, start - done);
        put_number(notes, key_start + start - in_line.start);
        rest.extend_from_slice(&line[done..start]);
        if comparison.folds_case {
            let add_case = |bits: u8, byte: &u8| bits << 1 | u8::from(byte.is_ascii_lowercase());
            let cases = |letters: &[u8]| letters.iter().fold(0, add_case) | 0x80;
            rest.extend(text.chunks(CASES_PER_BYTE).map(cases));
        }
        done = in_line.end;
    }
    rest.extend_from_slice(&line[done..]);
}

/// Appends the line of which `rest` is left.
pub fn restore(encoder: Encoder, key: &[u8], mut rest: &[u8], mut notes: &[u8], out: &mut Vec<u8>) {
    while !notes.is_empty() {
        let [header, gap, key_start] = [(); 3].map(|()| take_number(&mut notes));
        let (len, folds_case, is_reverse) = (header >> 2, header & 2 != 0, header & 1 != 0);
        out.extend_from_slice(rest.split_off(..gap).unwrap_or_default());
        let start = out.len();
        encoder.take_text(out, &key[key_start..][..len], is_reverse);
        if folds_case {
            let cases = rest.split_off(..len.div_ceil(CASES_PER_BYTE)).unwrap_or_default();
            for (letters, bits) in out[start..].chunks_mut(CASES_PER_BYTE).zip(cases) {
                for (place, letter) in letters.iter_mut().rev().enumerate() {
                    *letter |= (bits >> place & 1) * (b'a' - b'A');
                }
            }
        }
    }
    out.extend_from_slice(rest);
}

/// Seven bits a byte, low bits first.
#[inline]
pub fn put_number(out: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
pub fn take_number(bytes: &mut &[u8]) -> usize {
    let (mut number, mut shift) = (0, 0);
    while let Some(&byte) = bytes.split_off_first() {
        number |= usize::from(byte & 0x7F) << shift;
        shift += 7;
        if byte < 0x80 {
            break;
        }
    }
    number
}
