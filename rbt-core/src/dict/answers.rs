//! Answers wait here until they are taken. Beyond a small share of the budget they wait on disk,
//! in free space that no commit refers to.

use std::{collections::VecDeque, mem};

use crate::{
    Part, Result,
    record::{Layout, wire::Reader},
    store::{Span, Store},
};

/// An answer as encoded.
pub(super) struct RawAnswer<'a> {
    pub ticket: u64,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
}

/// First in, first out: `reading`, then `spilled`, then `filling`.
#[derive(Default)]
pub(super) struct Spool {
    reading: Vec<u8>,
    position: usize,
    pub spilled: VecDeque<Span>,
    filling: Vec<u8>,
}

impl Spool {
    pub fn is_full(&self, limit: usize) -> bool {
        self.filling.len() >= limit / 2
    }

    #[inline]
    pub fn push(&mut self, layout: Layout, answer: RawAnswer) {
        self.filling.extend_from_slice(
            &(answer.ticket << 1 | u64::from(answer.value.is_some())).to_le_bytes(),
        );
        layout.key.put(&mut self.filling, answer.key);
        if let Some(value) = answer.value {
            layout.value.put(&mut self.filling, value);
        }
    }

    pub fn spill(&mut self, store: &mut Store) {
        self.spilled.push_back(store.write(&self.filling));
        self.filling.clear();
        store.limit_flights();
    }

    #[inline]
    pub fn pop(&mut self, layout: Layout, store: &mut Store) -> Result<Option<RawAnswer<'_>>> {
        if self.position == self.reading.len() {
            if self.spilled.is_empty() && self.filling.is_empty() {
                return Ok(None);
            }
            self.turn_over(store)?;
        }
        let mut reader = Reader(&self.reading[self.position..]);
        let answer = reader.u64().and_then(|head| {
            let key = layout.key.read(&mut reader)?;
            let value = if head & 1 == 1 { Some(layout.value.read(&mut reader)?) } else { None };
            Some(RawAnswer { ticket: head >> 1, key, value })
        });
        self.position = self.reading.len() - reader.0.len();
        Ok(answer)
    }

    fn turn_over(&mut self, store: &mut Store) -> Result<()> {
        if let Some(&span) = self.spilled.front() {
            self.reading = store.read(span, Part::Block)?.into_owned();
            self.spilled.pop_front();
            store.free(span.range());
        } else {
            mem::swap(&mut self.reading, &mut self.filling);
            self.filling.clear();
        }
        self.position = 0;
        Ok(())
    }
}
