//! Sorting proper. The calling thread reads and writes; blocks of lines are turned into records,
//! and back, on the sorter's threads.

use std::{collections::VecDeque, ops::Range, sync::Arc};

use anyhow::{Context, Result};
use rbt_core::internal::{JobKind, Promise, RawQueue, Records};
use rbt_pq::{Options, Sorter, Stats};

use super::{
    blocks::Blocks,
    collation::{Collation, Workspace},
    value::{Line, Value},
    warn_of_utf16,
};
use crate::{input::Input, output::Output};

/// Blocks on their way take about this part of the budget as text, and as much as records.
const SHARE: usize = 64;
const BLOCK_SIZES: (usize, usize) = (32 << 10, 256 << 10);

pub struct Pipeline<V> {
    queue: RawQueue,
    collation: Arc<Collation>,
    line_limit: usize,
    block_size: usize,
    /// The most blocks on their way.
    depth: usize,
    idle: Vec<Block<V>>,
    pub bytes_read: u64,
}

/// The same lines as text and as records.
struct Block<V> {
    text: Vec<u8>,
    records: Records<Vec<u8>, V>,
    /// The text that is not yet records.
    unparsed: Range<usize>,
}

/// The number of lines that became records, and what stopped the next.
type Parsed = (u64, rbt_pq::Result<()>);

impl<V: Value> Block<V> {
    /// Stops early if the records outgrow `size`, as short lines with many keys make them.
    fn parse(&mut self, collation: &Collation, size: usize) -> Parsed {
        let (text, mut room) = (&self.text[self.unparsed.clone()], Workspace::default());
        let (mut start, mut lines, mut result) = (0, 0, Ok(()));
        for end in memchr::memchr_iter(collation.terminator(), text) {
            let line = Line { onward: &text[start..], len: end - start };
            if let Err(error) = V::push(&mut self.records, line, collation, &mut room) {
                result = Err(error);
                break;
            }
            (start, lines) = (end + 1, lines + 1);
            if self.records.size() > size {
                break;
            }
        }
        self.unparsed.start += start;
        (lines, result)
    }

    fn print(&mut self, collation: &Collation) {
        let mut room = Workspace::default();
        self.text.clear();
        for (key, value) in self.records.iter() {
            collation.decode(key, value, &mut room, &mut self.text);
            self.text.push(collation.terminator());
        }
    }
}

impl<V: Value> Pipeline<V> {
    pub fn new(
        options: Options,
        memory: usize,
        collation: Collation,
        is_unique: bool,
    ) -> Result<Self> {
        let sorter = Sorter::<Vec<u8>, V>::new(options.memory(memory))?;
        let queue = if is_unique { sorter.distinct() } else { sorter }.into_raw();
        let queue = queue.context("the sorter shares a budget")?;
        let (threads, (smallest, largest)) = (queue.workers().threads(), BLOCK_SIZES);
        let wanted = if threads > 1 { threads.saturating_add(2) } else { 1 };
        let depth = wanted.min(memory / SHARE / smallest).max(1);
        Ok(Self {
            queue,
            collation: Arc::new(collation),
            line_limit: memory / 8,
            block_size: (memory / SHARE / depth).clamp(smallest, largest),
            depth,
            idle: Vec::new(),
            bytes_read: 0,
        })
    }

    pub fn stats(&self) -> Stats {
        self.queue.stats()
    }

    pub fn read(&mut self, input: Input) -> Result<()> {
        let (name, mut lines) = (input.name.clone(), 0);
        self.read_counting(input, &mut lines).with_context(|| format!("{name}, line {}", lines + 1))
    }

    fn read_counting(&mut self, input: Input, lines: &mut u64) -> Result<()> {
        let (name, mut parsing) = (Some(input.name.clone()), VecDeque::new());
        let (mut unwarned, size) = (name, self.block_size);
        let mut blocks = Blocks::new(input, self.collation.terminator(), self.line_limit);
        let outcome =
            loop {
                let mut block = self.take_block();
                let len = match blocks.next(&mut block.text, size) {
                    Ok(len @ 1..) => len,
                    end => {
                        self.give_back(block);
                        break end.map(drop);
                    }
                };
                unwarned.take().inspect(|name| warn_of_utf16(name, &block.text[..len]));
                (block.unparsed, self.bytes_read) = (0..len, self.bytes_read + len as u64);
                parsing.push_back(self.start(len, block, move |block, collation| {
                    block.parse(collation, size / 2 * 3)
                }));
                while self.must_wait(parsing.len(), len)
                    && let Some(oldest) = parsing.pop_front()
                {
                    self.push(oldest.wait(), lines)?;
                }
            };
        // The lines before an error are counted, so that it names its own.
        parsing.into_iter().try_for_each(|parsed| self.push(parsed.wait(), lines))?;
        outcome
    }

    fn push(&mut self, (mut block, mut parsed): (Block<V>, Parsed), lines: &mut u64) -> Result<()> {
        loop {
            *lines += parsed.0;
            parsed.1?;
            self.queue.push_records(&mut block.records).map_err(about_scratch)?;
            if block.unparsed.is_empty() {
                self.give_back(block);
                return Ok(());
            }
            parsed = block.parse(&self.collation, self.block_size / 2 * 3);
        }
    }

    pub fn write(&mut self, output: &mut Output) -> Result<()> {
        let mut printing: VecDeque<Promise<(Block<V>, ())>> = VecDeque::new();
        loop {
            let mut block = self.take_block();
            self.queue.pop_records(&mut block.records, self.block_size).map_err(about_scratch)?;
            let len = block.records.size();
            if len > 0 {
                printing.push_back(self.start(len, block, Block::print));
            }
            while (len == 0 || self.must_wait(printing.len(), len))
                && let Some(oldest) = printing.pop_front()
            {
                let (block, ()) = oldest.wait();
                for piece in block.text.chunks(self.block_size) {
                    output.append(piece)?;
                }
                self.give_back(block);
            }
            if len == 0 {
                return Ok(());
            }
        }
    }

    /// Starts a job on a block of `len` bytes, or does it at once if that is short or long.
    fn start<T: Send + 'static>(
        &self,
        len: usize,
        mut block: Block<V>,
        job: impl FnOnce(&mut Block<V>, &Collation) -> T + Send + 'static,
    ) -> Promise<(Block<V>, T)> {
        let collation = self.collation.clone();
        let job = move || {
            let result = job(&mut block, &collation);
            (block, result)
        };
        match self.depth > 1 && len >= BLOCK_SIZES.0 / 2 && !self.is_long(len) {
            true => self.queue.workers().spawn(JobKind::Short, job),
            false => Promise::kept(job()),
        }
    }

    /// Whether to finish a block before the next is begun. One with a long line goes alone.
    fn must_wait(&self, on_their_way: usize, newest_len: usize) -> bool {
        on_their_way >= self.depth || self.is_long(newest_len)
    }

    /// Such a block is not kept, nor given to another thread, whose allocator would keep it.
    fn is_long(&self, len: usize) -> bool {
        len > self.block_size + self.block_size / 2
    }

    fn take_block(&mut self) -> Block<V> {
        let room = 2 * self.block_size;
        let (text, records) = (|| Vec::with_capacity(room), || self.queue.records(room));
        let fresh = || Block { text: text(), records: records(), unparsed: 0..0 };
        self.idle.pop().unwrap_or_else(fresh)
    }

    fn give_back(&mut self, block: Block<V>) {
        if !self.is_long(block.text.len()) {
            self.idle.push(block);
        }
    }
}

#[cold]
fn about_scratch(error: rbt_pq::Error) -> anyhow::Error {
    anyhow::Error::from(error).context("scratch file (see -T)")
}
