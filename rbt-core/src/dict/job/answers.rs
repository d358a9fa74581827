//! Answers wait here until they are taken. Beyond a small share of the budget they wait on disk,
//! in free space that no version refers to.

use std::{collections::VecDeque, mem, sync::Arc};

use crate::{
    Part, Result,
    dict::Env,
    disk::{Disk, Pen, Purpose},
    record::{Layout, wire::Reader},
    store::Span,
};

/// An answer as encoded.
pub(crate) struct RawAnswer<'a> {
    pub ticket: u64,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
}

/// Answers leave from `reading`, then `spilled`, then `filling`.
pub(crate) struct Spool {
    disk: Arc<Disk>,
    layout: Layout,
    chunk: usize,
    reading: Vec<u8>,
    position: usize,
    spilled: VecDeque<Span>,
    filling: Vec<u8>,
}

impl Spool {
    pub fn new(env: &Env) -> Self {
        let (disk, layout) = (env.context.disk.clone(), env.context.layout);
        let (reading, spilled, filling) = Default::default();
        Self {
            disk,
            layout,
            chunk: env.plan.small_share / 4,
            reading,
            position: 0,
            spilled,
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
        self.filling.capacity() + self.reading.capacity() + size_of::<Span>() * self.spilled.len()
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
        let mut pen = Pen::new(&self.disk, Purpose::Job);
        let span = Span::of(pen.write_unchecked(&mut self.filling), &self.filling);
        self.filling.clear();
        self.filling.shrink_to(2 * self.chunk);
        pen.into_lease()?.keep();
        self.spilled.push_back(span);
        Ok(())
    }

    /// Takes over the answers of a job.
    pub fn absorb(&mut self, other: &mut Self) -> Result<()> {
        self.spilled.append(&mut other.spilled);
        if self.filling.is_empty() {
            mem::swap(&mut self.filling, &mut other.filling);
        }
        self.filling.append(&mut other.filling);
        if self.is_full() && !self.disk.device.is_read_only { self.spill() } else { Ok(()) }
    }

    #[inline]
    pub fn pop(&mut self) -> Result<Option<RawAnswer<'_>>> {
        if self.position == self.reading.len() {
            if self.spilled.is_empty() && self.filling.is_empty() {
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
        if let Some(&span) = self.spilled.front() {
            (self.reading, self.position) = (Vec::new(), 0);
            self.reading = self.disk.read(span, Part::Block)?;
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
        self.spilled.iter().for_each(|span| self.disk.give_back(span.range()));
    }
}
