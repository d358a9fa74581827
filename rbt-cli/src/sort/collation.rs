//! Turns a line into a record whose key, compared as bytes, gives the order that was asked for.
//!
//! The key is the encoding of each `-k` part in turn. The line follows it to break ties, or else is
//! the value; in both cases without the text that the parts hold.
//!
//! | | key | value |
//! |---|---|---|
//! | no parts | the line | |
//! | ties are broken | the parts, the rest of the line | the length of the parts, notes on the cuts |
//! | `-s`, `-u` | the parts | the length of the notes, the notes, the rest of the line |

use anyhow::Result;

use super::{
    SortArgs,
    comparison::{Filter, Order},
    cuts::{Cut, cut, put_number, restore, take_number},
    key_spec::KeySpec,
    order::{Encoder, invert},
};

pub struct Collation {
    keys: Vec<KeySpec>,
    separator: Option<u8>,
    encoder: Encoder,
    is_reverse: bool,
    breaks_ties: bool,
}

/// A thread's room to work in.
#[derive(Default)]
pub struct Workspace {
    key: Vec<u8>,
    value: Vec<u8>,
    text: Vec<u8>,
    notes: Vec<u8>,
    cuts: Vec<Cut>,
}

impl Collation {
    /// `seed` is called only if a key is shuffled.
    pub fn new(args: &SortArgs, seed: impl FnOnce() -> Result<u64>) -> Result<Self> {
        let keys = args.keys()?;
        let shuffles = keys.iter().any(|key| key.comparison.order == Order::Random);
        let terminator = if args.zero_terminated { 0 } else { b'\n' };
        Ok(Self {
            separator: args.separator(),
            encoder: Encoder { terminator, seed: if shuffles { seed()? } else { 0 } },
            is_reverse: args.reverse,
            breaks_ties: keys.is_empty() || !(args.stable || args.unique),
            keys,
        })
    }

    #[inline]
    pub fn terminator(&self) -> u8 {
        self.encoder.terminator
    }

    /// Whether a line is its own key.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.keys.is_empty() && !self.is_reverse
    }

    /// The key and value for a line.
    #[inline(always)]
    pub fn encode<'a>(&self, line: &'a [u8], room: &'a mut Workspace) -> (&'a [u8], &'a [u8]) {
        if self.is_plain() {
            return (line, &[]);
        }
        self.encode_in(line, room);
        (&room.key, &room.value)
    }

    fn encode_in(&self, line: &[u8], room: &mut Workspace) {
        self.encode_parts(line, room);
        let Workspace { key, value, text, notes, cuts } = room;
        let mut rest = line;
        value.clear();
        notes.clear();
        if !cuts.is_empty() {
            cut(line, cuts, text, notes);
            rest = text;
        }
        if !self.keys.is_empty() {
            put_number(value, if self.breaks_ties { key.len() } else { notes.len() });
            value.extend_from_slice(notes);
        }
        if !self.breaks_ties {
            value.extend_from_slice(rest);
        } else if self.is_reverse {
            let start = key.len();
            self.encoder.put_text(key, rest);
            invert(&mut key[start..]);
        } else {
            key.extend_from_slice(rest);
        }
    }

    #[inline]
    fn encode_parts(&self, line: &[u8], Workspace { key, text, cuts, .. }: &mut Workspace) {
        key.clear();
        cuts.clear();
        for spec in &self.keys {
            let (in_line, key_start) = (spec.pick(line, self.separator), key.len());
            let comparison = spec.comparison;
            self.encoder.put(
                key,
                comparison.order,
                comparison.prepare(&line[in_line.clone()], text),
            );
            if comparison.is_reverse {
                invert(&mut key[key_start..]);
            }
            if comparison.order == Order::Text && comparison.filter == Filter::All {
                cuts.push(Cut { in_line, key_start, comparison });
            }
        }
    }

    /// Appends the line that gave this key and value.
    #[inline(always)]
    pub fn decode(&self, key: &[u8], value: &[u8], room: &mut Workspace, out: &mut Vec<u8>) {
        match (self.keys.is_empty(), self.is_reverse) {
            (true, false) => out.extend_from_slice(key),
            (true, true) => self.encoder.take_text(out, &key[..key.len() - 1], true),
            (false, _) => self.decode_parts(key, value, room, out),
        }
    }

    fn decode_parts(&self, key: &[u8], mut value: &[u8], room: &mut Workspace, out: &mut Vec<u8>) {
        let len = take_number(&mut value);
        let (notes, rest) = if !self.breaks_ties {
            value.split_at(len)
        } else if self.is_reverse {
            room.text.clear();
            self.encoder.take_text(&mut room.text, &key[len..key.len() - 1], true);
            (value, &room.text[..])
        } else {
            (value, &key[len..])
        };
        restore(self.encoder, key, rest, notes, out);
    }
}
