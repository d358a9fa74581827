//! A message is a key, a tag if its run is tagged, and what the tag calls for.

use super::{Action, Message};
use crate::{
    base::wire::{Reader, put_varint, varint_len},
    io::Span,
    keys::Layout,
};

pub(crate) const TAG_PUT: u8 = 0;
pub(crate) const TAG_DELETE: u8 = 1;
const TAG_SEARCH: u8 = 2;
const TAG_RAISED_PUT: u8 = 3;
pub(crate) const TAG_MERGE: u8 = 4;
const TAG_SEARCH_PAST_MERGES: u8 = 5;
const TAG_LARGE: u8 = 6;
const TAG_LARGE_MERGE: u8 = 7;

/// How the messages of one run are encoded. Without tags they are all plain puts.
#[derive(Clone, Copy)]
pub(crate) struct Format {
    pub layout: Layout,
    pub is_tagged: bool,
}

impl Format {
    #[inline(always)]
    pub fn tagged(layout: Layout) -> Self {
        Self { layout, is_tagged: true }
    }

    /// The size of every message, if they all have the same.
    #[inline(always)]
    pub fn width(self) -> Option<usize> {
        self.layout.width().filter(|_| !self.is_tagged)
    }

    #[inline(always)]
    pub fn len(self, message: Message) -> usize {
        let Layout { key, value } = self.layout;
        let field = |bytes: &[u8]| value.header_len(bytes.len()) + bytes.len();
        let body = match message.action {
            Action::Put { value, raised } => field(value) + if raised == 0 { 0 } else { 8 },
            Action::Large(span) | Action::LargeMerge(span) => {
                varint_len(span.offset) + varint_len(span.len.into()) + 4
            }
            Action::Delete => 0,
            Action::Merge { operand } => field(operand),
            Action::Search { ticket, operand } => varint_len(ticket) + operand.map_or(0, field),
        };
        key.header_len(message.key.len()) + message.key.len() + usize::from(self.is_tagged) + body
    }

    #[inline(always)]
    pub fn put(self, out: &mut Vec<u8>, message: Message) {
        self.layout.key.put(out, message.key);
        self.put_action(out, message.action);
    }

    /// Appends what follows the key.
    #[inline(always)]
    pub fn put_action(self, out: &mut Vec<u8>, action: Action) {
        debug_assert!(self.is_tagged || matches!(action, Action::Put { raised: 0, .. }));
        match action {
            Action::Put { value, raised } => {
                if self.is_tagged {
                    out.push(if raised == 0 { TAG_PUT } else { TAG_RAISED_PUT });
                }
                self.layout.value.put(out, value);
                if raised != 0 {
                    out.extend_from_slice(&raised.to_le_bytes());
                }
            }
            Action::Large(span) | Action::LargeMerge(span) => {
                out.push(if action.is_final() { TAG_LARGE } else { TAG_LARGE_MERGE });
                span.encode(out);
            }
            Action::Delete => out.push(TAG_DELETE),
            Action::Merge { operand } => {
                out.push(TAG_MERGE);
                self.layout.value.put(out, operand);
            }
            Action::Search { ticket, operand } => {
                out.push(if operand.is_some() { TAG_SEARCH_PAST_MERGES } else { TAG_SEARCH });
                put_varint(out, ticket);
                if let Some(operand) = operand {
                    self.layout.value.put(out, operand);
                }
            }
        }
    }

    #[inline(always)]
    pub fn read<'a>(self, reader: &mut Reader<'a>) -> Option<Message<'a>> {
        Some(Message { key: self.layout.key.read(reader)?, action: self.read_action(reader)? })
    }

    /// Reads what follows the key.
    #[inline(always)]
    pub fn read_action<'a>(self, reader: &mut Reader<'a>) -> Option<Action<'a>> {
        let value = self.layout.value;
        Some(match if self.is_tagged { reader.byte()? } else { TAG_PUT } {
            TAG_PUT => Action::Put { value: value.read(reader)?, raised: 0 },
            TAG_DELETE => Action::Delete,
            TAG_SEARCH => Action::Search { ticket: reader.varint()?, operand: None },
            TAG_RAISED_PUT => Action::Put { value: value.read(reader)?, raised: reader.u64()? },
            TAG_MERGE => Action::Merge { operand: value.read(reader)? },
            TAG_SEARCH_PAST_MERGES => {
                Action::Search { ticket: reader.varint()?, operand: Some(value.read(reader)?) }
            }
            TAG_LARGE => Action::Large(Span::decode(reader).filter(|span| span.len > 0)?),
            TAG_LARGE_MERGE => {
                Action::LargeMerge(Span::decode(reader).filter(|span| span.len > 0)?)
            }
            _ => return None,
        })
    }
}
