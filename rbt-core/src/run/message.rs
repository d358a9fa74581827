//! A message is a key, a tag if its run is tagged, and what the tag calls for.

use crate::record::{
    Layout,
    wire::{Reader, put_varint, varint_len},
};

pub(crate) const TAG_PUT: u8 = 0;
pub(crate) const TAG_DELETE: u8 = 1;
const TAG_SEARCH: u8 = 2;
const TAG_RAISED_PUT: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Message<'a> {
    pub key: &'a [u8],
    pub action: Action<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action<'a> {
    /// `raised` is zero for a record that has only its drawn priority.
    Put {
        value: &'a [u8],
        raised: u64,
    },
    Delete,
    Search {
        ticket: u64,
    },
}

impl<'a> Message<'a> {
    #[inline(always)]
    pub fn is_search(self) -> bool {
        matches!(self.action, Action::Search { .. })
    }

    #[inline(always)]
    pub fn value(self) -> Option<&'a [u8]> {
        if let Action::Put { value, .. } = self.action { Some(value) } else { None }
    }

    #[inline(always)]
    pub fn raised(self) -> u64 {
        if let Action::Put { raised, .. } = self.action { raised } else { 0 }
    }
}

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
        let body = match message.action {
            Action::Put { value: bytes, raised } => {
                value.header_len(bytes.len()) + bytes.len() + if raised == 0 { 0 } else { 8 }
            }
            Action::Delete => 0,
            Action::Search { ticket } => varint_len(ticket),
        };
        key.header_len(message.key.len()) + message.key.len() + usize::from(self.is_tagged) + body
    }

    #[inline(always)]
    pub fn put(self, out: &mut Vec<u8>, message: Message) {
        debug_assert!(self.is_tagged || matches!(message.action, Action::Put { raised: 0, .. }));
        self.layout.key.put(out, message.key);
        match message.action {
            Action::Put { value, raised } => {
                if self.is_tagged {
                    out.push(if raised == 0 { TAG_PUT } else { TAG_RAISED_PUT });
                }
                self.layout.value.put(out, value);
                if raised != 0 {
                    out.extend_from_slice(&raised.to_le_bytes());
                }
            }
            Action::Delete => out.push(TAG_DELETE),
            Action::Search { ticket } => {
                out.push(TAG_SEARCH);
                put_varint(out, ticket);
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
            TAG_SEARCH => Action::Search { ticket: reader.varint()? },
            TAG_RAISED_PUT => Action::Put { value: value.read(reader)?, raised: reader.u64()? },
            _ => return None,
        })
    }
}
