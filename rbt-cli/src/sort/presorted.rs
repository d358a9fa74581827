//! `-c`, `-C` and `-m`, whose inputs should be sorted already, and are read once.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, binary_heap::PeekMut},
};

use anyhow::{Context, Result, ensure};

use super::{
    args::Check,
    collation::{Collation, Workspace},
    warn_of_utf16,
};
use crate::{
    input::{Input, Lines},
    output::Output,
    terminal,
};

/// What `Lines` takes for each input, and as much again for the heads.
const MEMORY_PER_INPUT: usize = 512 << 10;
/// A merge of up to this many inputs fits beside the smallest budget.
const ALWAYS_MERGED: usize = 8;

struct Source<'a> {
    name: String,
    lines: Lines<Input<'a>>,
}

impl<'a> Source<'a> {
    fn new(input: Input<'a>, collation: &Collation, memory: usize) -> Result<Self> {
        let name = input.name.clone();
        let mut lines = Lines::new(input, collation.terminator(), memory / 8);
        warn_of_utf16(&name, lines.peek(2).with_context(|| format!("cannot read {name}"))?);
        Ok(Self { name, lines })
    }

    #[inline]
    fn next(&mut self) -> Result<Option<&[u8]>> {
        let number = self.lines.number + 1;
        self.lines.next().with_context(|| format!("{}, line {number}", self.name))
    }
}

/// Whether the input is in order; with `is_unique`, whether it also has no equal keys.
pub fn check(
    input: Input,
    collation: &Collation,
    how: Check,
    is_unique: bool,
    memory: usize,
) -> Result<bool> {
    let (mut source, mut room) = (Source::new(input, collation, memory)?, Workspace::default());
    let mut last: Option<Vec<u8>> = None;
    while let Some(line) = source.next()? {
        let (key, _) = collation.encode(line, &mut room);
        if last.as_deref().is_some_and(|last| if is_unique { key <= last } else { key < last }) {
            if how == Check::Diagnose {
                let line = String::from_utf8_lossy(line).into_owned();
                let (name, number) = (&source.name, source.lines.number);
                terminal::report(format_args!("rbt: {name}:{number}: disorder: {line}"));
            }
            return Ok(false);
        }
        key.clone_into(last.get_or_insert_default());
    }
    Ok(true)
}

/// Whether so many inputs can be open at once. If not, sorting them gives the same output.
pub fn can_merge(inputs: usize, memory: usize) -> bool {
    /// The standard streams, the output, and some that the parent may have left open.
    const OTHER_FILES: u64 = 10;
    #[cfg(unix)]
    let open_files = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    #[cfg(not(unix))]
    let open_files: Option<u64> = None;
    inputs <= ALWAYS_MERGED.max(memory / MEMORY_PER_INPUT)
        && open_files.is_none_or(|limit| inputs as u64 + OTHER_FILES <= limit)
}

/// An input's next line, as a record. Of equal keys, the earlier input's goes first.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    key: Vec<u8>,
    source: usize,
    value: Vec<u8>,
}

struct Merge<'a> {
    sources: Vec<Source<'a>>,
    collation: &'a Collation,
    room: Workspace,
    /// What the heads take, which the buffers of their inputs take once more.
    head_memory: usize,
    memory: usize,
}

impl Merge<'_> {
    /// Returns false at the end of the head's input.
    #[inline]
    fn advance(&mut self, head: &mut Head) -> Result<bool> {
        let Some(line) = self.sources[head.source].next()? else { return Ok(false) };
        let (key, value) = self.collation.encode(line, &mut self.room);
        let memory = |head: &Head| head.key.capacity() + head.value.capacity();
        self.head_memory -= memory(head);
        key.clone_into(&mut head.key);
        value.clone_into(&mut head.value);
        self.head_memory += memory(head);
        ensure!(
            self.head_memory <= self.memory / 2,
            "the lines being merged exceed the memory budget; raise -S, or leave out -m"
        );
        Ok(true)
    }
}

pub fn merge<'a>(
    inputs: impl Iterator<Item = Result<Input<'a>>>,
    collation: &'a Collation,
    is_unique: bool,
    memory: usize,
    output: &mut Output,
) -> Result<()> {
    let sources =
        inputs.map(|input| Source::new(input?, collation, memory)).collect::<Result<_>>()?;
    let mut merge =
        Merge { sources, collation, room: Workspace::default(), head_memory: 0, memory };
    let (mut heads, mut last) = (BinaryHeap::new(), None::<Vec<u8>>);
    for source in 0..merge.sources.len() {
        let mut head = Box::new(Head { source, ..Head::default() });
        if merge.advance(&mut head)? {
            heads.push(Reverse(head));
        }
    }
    while let Some(mut least) = heads.peek_mut() {
        let head = &mut *least.0;
        if last.as_ref() != Some(&head.key) {
            collation.decode(&head.key, &head.value, &mut merge.room, &mut output.buffer);
            output.end_line(collation.terminator())?;
            if is_unique {
                head.key.clone_into(last.get_or_insert_default());
            }
        }
        if !merge.advance(head)? {
            PeekMut::pop(least);
        }
    }
    Ok(())
}
