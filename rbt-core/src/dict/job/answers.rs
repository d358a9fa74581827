//! Answers wait here until they are taken. Beyond a small share of the budget they wait on disk,
//! in free space that no version refers to.

use std::{collections::VecDeque, mem, sync::Arc};

use crate::{
    Fault, Part, Result,
    base::wire::{Reader, put_varint},
    dict::Env,
    io::{BlockWriter, Disk, Purpose, Span},
    keys::Layout,
};

/// An answer as encoded.
pub(crate) struct RawAnswer<'a> {
    pub ticket: u64,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
}

/// With more spans than this in memory, they are spilled too, as a list.
const MOST_SPANS: usize = 256;

/// Answers leave from `reading`, then `spilled`, then `lists`, then `filling`.
pub(crate) struct Spool {
    disk: Arc<Disk>,
    layout: Layout,
    chunk: usize,
    reading: Vec<u8>,
    position: usize,
    spilled: VecDeque<Span>,
    /// Each has the spans of some spilled answers, and those of older lists.
    lists: Vec<Span>,
    filling: Vec<u8>,
}

impl Spool {
    pub fn new(env: &Env) -> Self {
        let (disk, layout) = (env.context.disk.clone(), env.context.layout);
        let (reading, spilled, lists, filling) = Default::default();
        Self {
            disk,
            layout,
            chunk: env.plan.small_share / 4,
            reading,
            position: 0,
            spilled,
            lists,
            filling,
        }
    }

    /// Whether it should be spilled.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.filling.len() >= self.chunk
    }

    pub fn unspilled_bytes(&self) -> usize {
        self.filling.len()
    }

    pub fn memory(&self) -> usize {
        self.filling.capacity() + self.reading.capacity() + size_of::<Span>() * self.spans()
    }

    fn spans(&self) -> usize {
        self.spilled.len() + self.lists.len()
    }

    #[inline]
    pub fn push(&mut self, answer: RawAnswer) {
        let head = answer.ticket << 1 | u64::from(answer.value.is_some());
        self.filling.extend_from_slice(&head.to_le_bytes());
        self.layout.key.put(&mut self.filling, answer.key);
        if let Some(value) = answer.value {
            self.layout.value.put(&mut self.filling, value);
        }
    }

    pub fn spill(&mut self) -> Result<()> {
        let mut output = BlockWriter::new(&self.disk, Purpose::Job);
        let span = Span::of(output.write_unchecked(&mut self.filling), &self.filling);
        self.filling.clear();
        self.filling.shrink_to(2 * self.chunk);
        output.into_lease()?.keep();
        self.spilled.push_back(span);
        self.spill_spans_if_many()
    }

    fn spill_spans_if_many(&mut self) -> Result<()> {
        if self.spans() > MOST_SPANS {
            let (mut output, mut list) = (BlockWriter::new(&self.disk, Purpose::Job), Vec::new());
            for spans in [self.spilled.make_contiguous(), &mut self.lists] {
                put_varint(&mut list, spans.len() as u64);
                spans.iter().for_each(|span| span.encode(&mut list));
            }
            let span = output.write(&list);
            output.into_lease()?.keep();
            (self.spilled, self.lists) = (VecDeque::new(), vec![span]);
        }
        Ok(())
    }

    /// Reads the newest lists, until there is a span of answers or no list.
    fn unlist(&mut self) -> Result<()> {
        while let Some(&span) = self.lists.last().filter(|_| self.spilled.is_empty()) {
            let both = |reader: &mut Reader| {
                Some((reader.list(Span::decode)?, reader.list(Span::decode)?))
            };
            let (spilled, lists) = Reader::whole(&self.disk.read(span, Part::Block)?, both)
                .ok_or_else(|| Part::Block.damaged(span.offset, Fault::Malformed))?;
            self.lists.pop();
            self.lists.extend(lists);
            self.spilled = spilled.into();
            self.disk.give_back(span.range());
        }
        Ok(())
    }

    /// Takes over the answers of a job.
    pub fn absorb(&mut self, other: &mut Self) -> Result<()> {
        self.spilled.append(&mut other.spilled);
        self.lists.append(&mut other.lists);
        self.spill_spans_if_many()?;
        if self.filling.is_empty() {
            mem::swap(&mut self.filling, &mut other.filling);
        }
        self.filling.append(&mut other.filling);
        if self.is_full() && !self.disk.device.is_read_only { self.spill() } else { Ok(()) }
    }

    #[inline]
    pub fn pop(&mut self) -> Result<Option<RawAnswer<'_>>> {
        if self.position == self.reading.len() {
            if self.spans() == 0 && self.filling.is_empty() {
                if self.reading.capacity() > 4 * self.chunk {
                    (self.reading, self.position) = (Vec::new(), 0);
                }
                return Ok(None);
            }
            self.turn_over()?;
        }
        let (layout, mut reader) = (self.layout, Reader(&self.reading[self.position..]));
        let answer = reader.u64().and_then(|head| {
            let key = layout.key.read(&mut reader)?;
            let value = if head & 1 == 1 { Some(layout.value.read(&mut reader)?) } else { None };
            Some(RawAnswer { ticket: head >> 1, key, value })
        });
        self.position = self.reading.len() - reader.0.len();
        Ok(answer)
    }

    fn turn_over(&mut self) -> Result<()> {
        self.unlist()?;
        if let Some(&span) = self.spilled.front() {
            (self.reading, self.position) = (Vec::new(), 0);
            self.reading = self.disk.read_large(span)?;
            self.spilled.pop_front();
            self.disk.give_back(span.range());
        } else {
            mem::swap(&mut self.reading, &mut self.filling);
            self.filling.clear();
        }
        self.position = 0;
        Ok(())
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        // What a list that cannot be read has is free again when the store is next opened.
        while self.disk.device.home().is_here() && self.unlist().is_ok() && !self.spilled.is_empty()
        {
            self.spilled.drain(..).for_each(|span| self.disk.give_back(span.range()));
        }
    }
}
