//! Scans. For one leaf at a time, the runs on its path are merged within its range, so pending
//! messages count without being moved.

use std::{mem, ops::Range, sync::Arc};

use super::{
    merged::Merged,
    path::{DEEPEST, Leaf, charge, stretch},
};
use crate::{
    Fault, Part, Result,
    dict::{
        Env,
        message::{Action, Message},
        run::{Effort, KeyRange, Merge, Reading, Window},
        version::Node,
    },
    keys::{
        Layout,
        sort::{Entry, is_marked, key_range},
    },
    memory::Grant,
};

/// A scan that has passed so many deletes to find its first record tells the writer of the gap.
const TELLING_DELETES: u64 = 4;

pub(crate) struct Scan {
    root: Arc<Node>,
    /// The keys that no merge has been opened for yet.
    remaining: Option<KeyRange>,
    is_reverse: bool,
    /// Only keys drawn at least this high are given, and no node below their homes is read.
    lowest_priority: u64,
    /// Whether it has come through a whole leaf, and so should read in large chunks.
    is_long: bool,
    is_reporting: bool,
    shows_anchors: bool,
    leaf: Option<Leaf>,
    /// For the buffers of a long one.
    grant: Option<Grant>,
    window: Window,
    /// The entries of the window that are still to be given, and the one given last.
    unread: Range<usize>,
    current: Option<usize>,
    /// The deleted keys that it has passed over.
    deleted: u64,
    /// The value given last, if that is a large one.
    large: Vec<u8>,
    merged: Merged,
}

impl Scan {
    /// The blocks under `root` must not be reused while the scan is advanced.
    pub fn new(root: Arc<Node>, range: KeyRange, is_reverse: bool, lowest_priority: u64) -> Self {
        let (window, large, merged) = Default::default();
        Self {
            root,
            remaining: Some(range).filter(|range| !range.is_empty()),
            is_reverse,
            lowest_priority,
            is_long: false,
            is_reporting: true,
            shows_anchors: false,
            leaf: None,
            grant: None,
            window,
            unread: 0..0,
            current: None,
            deleted: 0,
            large,
            merged,
        }
    }

    /// A forward scan that will be read to its end, and that asks nothing of the writer.
    pub fn whole(root: Arc<Node>, range: KeyRange, lowest_priority: u64) -> Self {
        let mut scan = Self::new(root, range, false, lowest_priority).without_reports();
        scan.is_long = true;
        scan
    }

    /// Keeps it from having the runs that it meets merged.
    pub fn without_reports(mut self) -> Self {
        self.is_reporting = false;
        self
    }

    /// Has it give anchors too, as it does records.
    pub fn with_anchors(mut self) -> Self {
        self.shows_anchors = true;
        self
    }

    /// After its first step through `range`: the keys before its record, if it is worth telling the
    /// writer that they are absent.
    pub fn gap_in(&self, range: &KeyRange) -> Option<KeyRange> {
        let mut gap = (self.deleted >= TELLING_DELETES).then(|| range.clone())?;
        match self.key() {
            Some(last) if self.is_reverse => gap.lower = [last, &[0]].concat(),
            first => gap.narrow(None, first),
        }
        Some(gap)
    }

    /// Moves to the next record, and gives it without reading a large value, unless merges need that.
    #[inline(always)]
    pub fn next_put(&mut self, env: &Env) -> Result<Option<Message<'_>>> {
        self.step(env)?;
        newest(env, env.context.layout, (&self.window, self.current), &mut self.merged)
    }

    /// Moves to the next record, and reads nothing of its value.
    #[inline(always)]
    pub fn next_key(&mut self, env: &Env) -> Result<Option<&[u8]>> {
        self.step(env)?;
        Ok(self.key())
    }

    #[inline(always)]
    pub fn step(&mut self, env: &Env) -> Result<()> {
        if self.unread.is_empty() {
            self.refill(env)?;
        }
        self.current = if self.is_reverse { self.unread.next_back() } else { self.unread.next() };
        Ok(())
    }

    #[inline(always)]
    pub fn next(&mut self, env: &Env) -> Result<Option<(&[u8], &[u8])>> {
        self.step(env)?;
        self.record(env, env.context.layout)
    }

    /// The key and the value of the record that it has moved to. `layout` is the tree's, as a constant.
    #[inline(always)]
    pub fn record(&mut self, env: &Env, layout: Layout) -> Result<Option<(&[u8], &[u8])>> {
        Ok(match newest(env, layout, (&self.window, self.current), &mut self.merged)? {
            Some(Message {
                key,
                action: Action::Put { value, .. } | Action::Merge { operand: value },
            }) => Some((key, value)),
            Some(Message { key, action }) => Some((key, fetch(env, action, &mut self.large)?)),
            None => None,
        })
    }

    #[inline(always)]
    pub fn drop_large_value(&mut self) {
        self.large = Vec::new();
        self.merged.fold.take_value();
    }

    /// The key of the record that it has moved to.
    #[inline(always)]
    pub fn key(&self) -> Option<&[u8]> {
        Some(&self.window.bytes[key_range(&self.window.entries[self.current?])])
    }

    /// Skips to the end, and returns the number of records that were left.
    pub fn count(mut self, env: &Env) -> Result<u64> {
        let mut count = 0;
        loop {
            self.refill(env)?;
            if self.unread.is_empty() {
                return Ok(count);
            }
            count += mem::take(&mut self.unread).len() as u64;
        }
    }

    /// The merge lends its window while the records in it are given.
    fn swap_window(&mut self) {
        self.leaf.iter_mut().for_each(|leaf| mem::swap(&mut leaf.merge.window, &mut self.window));
    }

    #[inline(never)]
    fn refill(&mut self, env: &Env) -> Result<()> {
        self.current = None;
        self.swap_window();
        while self.unread.is_empty() {
            if let Some(leaf) = &mut self.leaf
                && leaf.merge.advance(&env.context)?
            {
                self.keep_live(env)?;
                continue;
            }
            // A scan that began near the end of its first leaf may still be a short one.
            let was_open = self.leaf.take().is_some();
            let Some(remaining) = self.remaining.take() else { break };
            self.open_next_leaf(env, remaining)?;
            self.is_long |= was_open;
        }
        self.swap_window();
        Ok(())
    }

    fn open_next_leaf(&mut self, env: &Env, remaining: KeyRange) -> Result<()> {
        let way = (self.is_reverse, self.lowest_priority);
        let (nodes, range) = stretch(env, &self.root, remaining.clone(), way)?;
        let beyond = match self.is_reverse {
            true => Some(KeyRange { upper: Some(range.lower.clone()), ..remaining }),
            false => range.upper.clone().map(|lower| KeyRange { lower, ..remaining }),
        };
        self.remaining = beyond.filter(|beyond| !beyond.is_empty());
        let mut count = 0;
        let placed = |node: Arc<Node>| {
            count += node.pending.len() + 1;
            let first = count - node.pending.len() - 1;
            (node, first)
        };
        let path: Vec<_> = nodes.into_iter().rev().map(placed).collect();
        let (key, chunk_size) = (range.lower.clone(), env.plan.chunk_size(&env.context, count));
        let Self { is_reverse, is_long, .. } = *self;
        if is_long && self.grant.is_none() {
            self.grant = Some(env.context.disk.budget.grant(env.plan.work_area() / 2));
        }
        let reading = Reading { range, is_reverse, first_ticket: u64::MAX, is_long, chunk_size };
        let runs = path.iter().flat_map(|(node, _)| node.runs());
        let mut leaf = Leaf { merge: Merge::new(&env.context, runs, reading), path, key };
        if self.is_reporting && !is_long {
            let mut efforts = [Effort::default(); DEEPEST];
            let (merge, path) = (&mut leaf.merge, &leaf.path);
            path.iter().skip(1).for_each(|&(_, residents)| merge.mark_as_common(residents));
            merge.seek(&env.context, |source, effort| {
                charge(path, &mut efforts, source, effort.0)
            })?;
            leaf.report(env, &efforts, false);
        }
        self.leaf = Some(leaf);
        Ok(())
    }

    /// Leaves in the window one entry for each key that has a value.
    fn keep_live(&mut self, env: &Env) -> Result<()> {
        let Some(leaf) = &mut self.leaf else { return Ok(()) };
        let (context, window) = (&env.context, &mut leaf.merge.window);
        let (mut efforts, mut kept, mut at) = ([Effort::default(); DEEPEST], 0, 0);
        self.merged.clear();
        loop {
            let lone = if self.lowest_priority == 0 { window.lone_puts(at) } else { 0 };
            if kept < at {
                window.entries.copy_within(at..at + lone, kept);
            }
            (kept, at) = (kept + lone, at + lone);
            let Some(&first) = window.entries.get(at) else { break };
            let key = &window.bytes[key_range(&first)];
            let newer =
                window.entries[at + 1..].iter().take_while(|next| window.has_key(next, key));
            let group = &window.entries[at..at + 1 + newer.count()];
            let (entry, is_alone) = (group[group.len() - 1], group.len() == 1);
            at += group.len();
            if self.lowest_priority > 0 && context.drawn(key) < self.lowest_priority {
                continue;
            }
            if !is_alone || is_marked(&entry) {
                let writes = |entry: &Entry| window.message(context.layout, entry);
                let newest = writes(&entry).map(|newest| newest.action);
                let is_deleted = newest == Some(Action::Delete);
                let dead = &group[..group.len() - usize::from(!is_deleted)];
                if let Some(source) = window.source_of(&entry).filter(|_| !dead.is_empty()) {
                    let bytes = dead.iter().filter_map(writes).map(|dead| dead.weight().min(4096));
                    let effort = bytes.map(|bytes| bytes + Effort::MESSAGE).sum();
                    charge(&leaf.path, &mut efforts, source, effort);
                }
                if is_deleted {
                    self.deleted += 1;
                    continue;
                }
                if context.aliases.is_anchor(key) && !self.shows_anchors {
                    continue;
                }
                if !is_alone && !newest.is_some_and(Action::is_final) {
                    self.merged.add(kept, group);
                }
            }
            window.entries[kept] = entry;
            kept += 1;
        }
        window.entries.truncate(kept);
        self.unread = 0..kept;
        if self.is_reporting && kept < at {
            leaf.report(env, &efforts, true);
        }
        Ok(())
    }
}

/// The one write that stands for the key at `position`.
#[inline(always)]
fn newest<'a>(
    env: &Env,
    layout: Layout,
    (window, position): (&'a Window, Option<usize>),
    merged: &'a mut Merged,
) -> Result<Option<Message<'a>>> {
    let Some(position) = position else { return Ok(None) };
    match window.message(layout, &window.entries[position]) {
        Some(write) if write.action.is_final() => Ok(Some(write)),
        Some(merge) => merged.resolve(&env.context, (window, position), merge).map(Some),
        None => Err(Part::Block.damaged(0, Fault::Malformed)),
    }
}

/// Reads a large value into `buffer`.
#[inline(never)]
fn fetch<'a>(env: &Env, write: Action, buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
    *buffer = Vec::new();
    *buffer = env.context.value_of(write)?.into_owned();
    Ok(buffer)
}

impl Drop for Scan {
    // The merge keeps its window for the thread's next scan.
    fn drop(&mut self) {
        self.swap_window();
    }
}
