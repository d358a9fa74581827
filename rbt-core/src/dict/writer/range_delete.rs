//! Deleting a range of keys, at a cost that does not depend on how many there are.
//!
//! A range has no priority and so no home. It is cut out of every level at once: subtrees and
//! segments within it are freed unread, and only the segments at its two ends are rewritten. Where
//! the range holds little more than those ends, a delete for each key is cheaper, and is sent instead.
//! A scan finds those keys, unless the range has room for only a few.

use std::{mem, sync::Arc};

use super::{Changes, Writer, check_writable, live_tree::LiveTree};
use crate::{
    Codec, Result,
    dict::{
        job::Work,
        message::{Action, Message, TAG_DELETE},
        policy::Goal,
        read::{LongKeys, Scan},
        run::{KeyRange, tally_of},
        version::{Dead, Fill, Node, Place, Table},
    },
    io::Disk,
};

/// Deletes of so many keys, there or not, cost less than one seek.
const FEW_KEYS: usize = 16;
/// Deletes write little, so a range is cut out only if it holds this many times what that rewrites.
const GAIN_OF_A_CUT: u64 = 4;

impl Writer {
    pub fn delete_range(&mut self, range: KeyRange) -> Result<()> {
        check_writable(self.live.disk())?;
        let (env, aliases) = (self.env().clone(), *self.aliases());
        let layout = env.context.layout;
        if let Some(keys) = layout.key.0.and_then(|width| range.few_keys(width, FEW_KEYS)) {
            let delete = |key: Vec<u8>| {
                self.write(layout, TAG_DELETE, |out| key.encode_last(out), |_| Ok(()))
            };
            return keys.into_iter().try_for_each(delete);
        }
        let upper = range.upper.as_deref().unwrap_or_default();
        if !aliases.is_long(range.lower.len().max(upper.len())) {
            return self.delete_stored(&range);
        }
        let (root, pin) = self.version()?;
        let mut range = LongKeys { env: &env, root: &root }.range(range)?;
        let ends = [range.lower.clone(), range.upper.clone().unwrap_or_default()];
        drop((root, pin));
        self.change(|writer| {
            // The slots around the upper end may keep some keys, so their anchors are left out.
            for anchor in aliases.slots(&ends[1]).map(|slot| aliases.anchor_key(slot)) {
                if range.contains(&anchor) {
                    let lower = mem::replace(&mut range.lower, [&anchor, &[0][..]].concat());
                    writer.delete_stored(&KeyRange { lower, upper: Some(anchor) })?;
                }
            }
            writer.delete_stored(&range)?;
            ends.iter().try_for_each(|end| writer.release_anchors(end, false))
        })
    }

    /// Deletes a range of keys as they are stored, with the anchors among them.
    pub(super) fn delete_stored(&mut self, range: &KeyRange) -> Result<()> {
        if self.trim(range.clone()).is_empty() {
            return Ok(());
        }
        let context = &self.live.env.context;
        if context.operator.is_known() {
            self.inbox.delete_merged_keys(context.layout, range, |key| {
                if let Some(promoter) = &mut self.promoter {
                    promoter.forget_value(key, context.drawn(key));
                }
            });
        }
        let (root, pin) = self.version()?;
        let should_cut = self.live.is_worth_cutting(range, GAIN_OF_A_CUT)?;
        self.change(|writer| {
            writer.note_change(Changes::NoGrowth);
            if !should_cut {
                return writer.delete_each(root, range);
            }
            drop((root, pin));
            writer.live.cut(range)?;
            writer.journal.abandon();
            writer
                .promoter
                .iter_mut()
                .for_each(|promoter| promoter.forget_values(|key| range.contains(key)));
            Ok(())
        })?;
        self.ends.clear(range);
        self.take_stock();
        Ok(())
    }

    /// Cuts off what pops have left before the first record and behind the last. Their deletes
    /// would otherwise go down, and have it all read once more.
    pub(super) fn cut_dead_ends(&mut self) -> Result<()> {
        let (env, root) = (self.env().clone(), &self.live.root);
        if !env.plan.may_have_dead_ends(root)
            || self.live.awaits_answers()
            || env.context.disk.is_tight()
        {
            return Ok(());
        }
        let KeyRange { lower, upper } = self.trim_to_anchors(&KeyRange::default());
        let before = KeyRange { lower: Vec::new(), upper: Some(lower) };
        let behind = upper.map(|lower| KeyRange { lower, upper: None });
        for end in [before].into_iter().chain(behind).filter(|end| !end.is_empty()) {
            if self.live.is_worth_cutting(&end, 1)? {
                self.live.cut(&end)?;
                self.journal.abandon();
            }
        }
        Ok(())
    }

    /// As `trim`, but with the anchors of the first key. Gaps know nothing of those.
    fn trim_to_anchors(&mut self, range: &KeyRange) -> KeyRange {
        let mut trimmed = self.trim(range.clone());
        let head = self.aliases().slots(&trimmed.lower).next().map(<[u8]>::len);
        trimmed.lower.truncate(head.unwrap_or(usize::MAX));
        trimmed.narrow(Some(&range.lower), None);
        trimmed
    }

    fn delete_each(&mut self, root: Arc<Node>, range: &KeyRange) -> Result<()> {
        let (env, range) = (self.env().clone(), self.trim_to_anchors(range));
        // To rewrite a node for such reads would cost far more than deleting the keys does.
        let mut scan = Scan::new(root, range, false, 0).with_anchors().without_reports();
        while let Some(key) = scan.next_key(&env)? {
            self.inbox.push(env.context.layout, Message { key, action: Action::Delete });
            if let Some(promoter) = &mut self.promoter {
                promoter.forget_value(key, env.context.drawn(key));
            }
            self.attend_if_full()?;
        }
        Ok(())
    }
}

/// The bytes that lie wholly within a range, and those of the segments at its ends.
#[derive(Default)]
struct Weights {
    within: u64,
    at_ends: u64,
}

/// `range` as a node that has `bounds` sees it: open at each end that lies beyond the node.
fn opened(range: &KeyRange, bounds: &KeyRange) -> KeyRange {
    let upper = range.upper.clone().filter(|upper| bounds.reaches(upper));
    KeyRange {
        lower: if range.lower > bounds.lower { range.lower.clone() } else { Vec::new() },
        upper,
    }
}

fn bounds_of(child: usize, table: &Table, parent: &KeyRange) -> KeyRange {
    let (mut bounds, (lower, upper)) = (parent.clone(), table.bounds(child));
    bounds.narrow(lower, upper);
    bounds
}

/// The children that may have keys in `range`.
fn children_in(table: &Table, range: &KeyRange) -> std::ops::RangeInclusive<usize> {
    table.splitters.route(&range.lower)
        ..=table.splitters.partition_point(|splitter| range.reaches(splitter))
}

impl Weights {
    fn add(&mut self, node: &Node, bounds: &KeyRange, range: &KeyRange, disk: &Disk) -> Result<()> {
        if range.covers(bounds) {
            self.within += node.subtree().weight();
            return Ok(());
        }
        let open = opened(range, bounds);
        for run in node.runs() {
            for number in open.segments_of(run) {
                let sum = if open.covers_segment(run, number) {
                    &mut self.within
                } else {
                    &mut self.at_ends
                };
                *sum += run.segments[number].size() as u64;
            }
        }
        if !node.is_leaf() {
            let table = node.table(disk)?;
            for child in children_in(&table, range) {
                self.add(&table.children[child], &bounds_of(child, &table, bounds), range, disk)?;
            }
        }
        Ok(())
    }
}

impl LiveTree {
    pub(super) fn awaits_answers(&self) -> bool {
        self.root.subtree().newest_ticket >= self.first_ticket
    }

    /// Whether `range` holds `gain` times as much as a cut would rewrite.
    fn is_worth_cutting(&self, range: &KeyRange, gain: u64) -> Result<bool> {
        let mut weights = Weights::default();
        weights.add(&self.root, &KeyRange::default(), range, self.disk())?;
        Ok(weights.within >= (gain * weights.at_ends).max(1))
    }

    fn cut(&mut self, range: &KeyRange) -> Result<()> {
        // A search must see what was there when it was made.
        if self.awaits_answers() {
            self.reach(Goal::Answers)?;
        }
        self.quiesce()?;
        let old = self.root.clone();
        self.root = match range.covers(&KeyRange::default()) {
            true => old.free_subtree(self.disk()).map(|()| Node::default().seal())?,
            false => {
                self.with_work(|work| cut_node(work, &old, (&KeyRange::default(), true), range))?
            }
        };
        self.edits += 1;
        // The nodes at both ends may now be thin. Parents are noted last, and so are seen to last.
        for level in 0..self.root.level {
            for key in [Some(&range.lower), range.upper.as_ref()].into_iter().flatten() {
                self.note(Place { level, key: key[..].into() }, Goal::Upkeep);
            }
        }
        self.account();
        Ok(())
    }
}

/// The node without `range`, which does not cover all of its `bounds`.
fn cut_node(
    work: &mut Work,
    old: &Node,
    (bounds, is_root): (&KeyRange, bool),
    range: &KeyRange,
) -> Result<Arc<Node>> {
    let (env, open) = (work.env.clone(), opened(range, bounds));
    let disk = &*env.context.disk;
    let mut node = old.try_map_runs(|run| work.cut(run, &open, is_root))?;
    node.paged_filter = None;
    let left = |bytes: u64, now: u64, before: u64| {
        (u128::from(bytes) * u128::from(now) / u128::from(before.max(1))) as u64
    };
    let (raised, now, before) =
        (node.residents.run.tally.raised, tally_of(&node.pending), old.pending_tally());
    node.residents.hot_bytes =
        left(old.residents.hot_bytes, raised, old.residents.run.tally.raised);
    node.dead = Dead {
        by_deletes: left(old.dead.by_deletes, now.deletes, before.deletes),
        by_writes: left(old.dead.by_writes, now.puts + now.merges, before.puts + before.merges),
        in_sample: left(old.dead.in_sample, now.deletes, before.deletes),
    };
    if !old.is_leaf() {
        let (table, mut rows) = (old.table(disk)?, Vec::new());
        let touched = children_in(&table, range);
        for (index, (lower, child)) in table.rows(Default::default()).enumerate() {
            match touched.contains(&index).then(|| bounds_of(index, &table, bounds)) {
                None => rows.push((lower, child)),
                Some(bounds) if range.covers(&bounds) => child.free_subtree(disk)?,
                Some(bounds) => {
                    rows.push((lower, cut_node(work, &child, (&bounds, false), range)?))
                }
            }
        }
        node.set_table(Table::of_rows(rows));
        old.free_table(disk);
    }
    old.free_beside([&node], disk);
    let mut node = Arc::unwrap_or_clone(node.seal());
    if let Some(floor) = env.plan.floor_to_fill(&node, is_root) {
        node.fill = Some(Fill { next: bounds.lower[..].into(), floor }.into());
    }
    Ok(node.into())
}
