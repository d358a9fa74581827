//! Turns a line into a record whose key, compared as bytes, gives the order that was asked for.
//!
//! The key is each `-k` part in turn, encoded so that none is a prefix of another, and then the
//! line itself to break ties. Inverting a part's bytes reverses its order.

use super::{
    SortArgs,
    key_spec::{Comparison, KeySpec, leading_blanks},
};

pub struct Collation {
    keys: Vec<KeySpec>,
    separator: Option<u8>,
    terminator: u8,
    is_reverse: bool,
    /// Whether the line ends the key. If not, it is the value.
    breaks_ties: bool,
    key: Vec<u8>,
    line_start: [u8; 4],
}

impl Collation {
    pub fn new(args: &SortArgs, terminator: u8) -> Self {
        let global = Comparison {
            is_numeric: args.numeric_sort,
            is_reverse: args.reverse,
            folds_case: false,
        };
        let whole_line = (args.keys.is_empty() && args.numeric_sort).then(KeySpec::default);
        let keys: Vec<KeySpec> =
            args.keys.iter().copied().chain(whole_line).map(|key| key.or_global(global)).collect();
        let breaks_ties = keys.is_empty() || !(args.stable || args.unique);
        let (separator, is_reverse) = (args.separator(), args.reverse);
        Self {
            keys,
            separator,
            terminator,
            is_reverse,
            breaks_ties,
            key: Vec::new(),
            line_start: [0; 4],
        }
    }

    /// The key and value for a line.
    #[inline]
    pub fn encode<'a>(&'a mut self, line: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        if self.keys.is_empty() && !self.is_reverse {
            return (line, &[]);
        }
        self.key.clear();
        for spec in &self.keys {
            let (text, start) = (spec.pick(line, self.separator), self.key.len());
            match spec.comparison {
                Comparison { is_numeric: true, .. } => put_number(&mut self.key, text),
                Comparison { folds_case: true, .. } => put_text(
                    &mut self.key,
                    text.iter().map(u8::to_ascii_uppercase),
                    self.terminator,
                ),
                _ => put_text(&mut self.key, text.iter().copied(), self.terminator),
            }
            if spec.comparison.is_reverse {
                invert(&mut self.key[start..]);
            }
        }
        if !self.breaks_ties {
            return (&self.key, line);
        }
        let start = self.key.len();
        if self.is_reverse {
            put_text(&mut self.key, line.iter().copied(), self.terminator);
            invert(&mut self.key[start..]);
        } else {
            self.key.extend_from_slice(line);
        }
        self.line_start = (start as u32).to_le_bytes();
        (&self.key, &self.line_start[..4 - (start as u32).leading_zeros() as usize / 8])
    }

    /// Appends the line that gave this key and value.
    #[inline]
    pub fn decode(&self, key: &[u8], value: &[u8], out: &mut Vec<u8>) {
        if !self.breaks_ties {
            return out.extend_from_slice(value);
        }
        let line =
            &key[value.iter().rev().fold(0, |start, &byte| start << 8 | usize::from(byte))..];
        if self.is_reverse {
            let terminator = self.terminator;
            out.extend(
                line[..line.len() - 1].iter().map(|byte| !byte - u8::from(!byte <= terminator)),
            );
        } else {
            out.extend_from_slice(line);
        }
    }
}

#[inline]
fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

/// No line holds the terminator, so the bytes below it can move up one and leave zero for an end.
#[inline]
fn put_text(out: &mut Vec<u8>, text: impl Iterator<Item = u8>, terminator: u8) {
    out.extend(text.map(|byte| byte + u8::from(byte < terminator)));
    out.push(0);
}

/// A decimal number of any length: a byte for its sign and its count of whole digits, then its
/// digits, two to a byte. What is no number is zero.
#[inline]
fn put_number(out: &mut Vec<u8>, text: &[u8]) {
    const ZERO: u8 = 0x80;
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let text = &text[leading_blanks(text)..];
    let (is_negative, text) = text.strip_prefix(b"-").map_or((false, text), |rest| (true, rest));
    let text = &text[text.iter().take_while(|&&byte| byte == b'0').count()..];
    let (whole, rest) = text.split_at(digits(text));
    let fraction = rest.strip_prefix(b".").map_or(&[][..], |rest| &rest[..digits(rest)]);
    let fraction =
        &fraction[..fraction.iter().rposition(|&byte| byte != b'0').map_or(0, |last| last + 1)];
    if whole.is_empty() && fraction.is_empty() {
        return out.push(ZERO);
    }
    let start = out.len();
    out.push(ZERO + 1 + whole.len().min(0x7E) as u8);
    if whole.len() >= 0x7E {
        out.extend_from_slice(&(whole.len() as u32).to_be_bytes());
    }
    // A digit is its value plus one, so that a zero can end the number.
    let mut nibbles = whole.iter().chain(fraction).map(|digit| digit - b'0' + 1);
    loop {
        let (high, low) = (nibbles.next().unwrap_or(0), nibbles.next().unwrap_or(0));
        out.push(high << 4 | low);
        if low == 0 {
            break;
        }
    }
    if is_negative {
        invert(&mut out[start..]);
    }
}
