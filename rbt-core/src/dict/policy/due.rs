//! The debts that make a node due.

use std::sync::Arc;

use super::Plan;
use crate::dict::{
    message::Tally,
    run::{Effort, PagedFilter, Run, tally_of},
    version::Node,
};

/// A lookup reads the filter of each run that the paged filter does not cover, so these stay under this.
const UNCOVERED_RUNS: usize = 4;
/// A leaf is rewritten when one part in this many is dead. The parts that live then pay twice.
const DEAD_IN_A_LEAF: u64 = 3;
/// Each level above adds its share of dead bytes to the leaves', so that share is smaller.
const DEAD_IN_A_SUBTREE: u64 = 8;
/// On a full disk space is worth more than transfers.
const DEAD_ON_A_FULL_DISK: u64 = 32;

/// The indexes of so many times a full root take about as much memory as that.
const ROOTS_THAT_FILL_THE_CACHE: u64 = 128;

/// What a job does to its node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Task {
    /// EMPTYBUFFER, and then a split if the node is too large.
    Empty,
    /// One step of FILLBUFFER.
    Fill,
    /// Merges the pending runs from this one on. Nothing moves down.
    MergeRuns(usize),
    /// Builds a paged filter over the pending runs.
    BuildFilter,
    /// Answers the pending searches without moving anything.
    Answer,
}

/// What is wanted of a subtree, beyond paying its debts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Goal {
    Upkeep,
    /// No search is left pending.
    Answers,
    /// No search and no delete is.
    Flush,
    /// Nothing is.
    Settle,
    /// Nothing lies in the file from this offset on.
    Evacuate(u64),
}

impl Plan {
    /// The job that a node's debts call for, if any.
    pub fn due(&self, node: &Node, is_root: bool, is_disk_full: bool) -> Option<Task> {
        let has_pending = !node.pending.is_empty();
        if has_pending && (self.is_full(node, is_root) || self.has_much_dead(node, is_disk_full)) {
            return Some(Task::Empty);
        }
        if is_disk_full {
            return None;
        }
        if node.fill.is_some() {
            return Some(Task::Fill);
        }
        if is_root {
            return (has_pending && self.will_be_thin(node)).then_some(Task::Empty);
        }
        let most = self.most_runs(node.capacity);
        if node.pending.len() > most {
            // With many runs but few bytes, emptying would not pay.
            let pending = node.pending_tally().bytes_to_fold();
            let paying =
                if node.is_leaf() { node.own().bytes_to_fold() - pending } else { self.node };
            let start = tier_start(&node.pending, node.pending.len() - most / 2, |_| true);
            let pays = pending >= paying / 2;
            return Some(if pays { Task::Empty } else { Task::MergeRuns(start) });
        }
        let uncovered = node.pending.len()
            - node.paged_filter.as_ref().map_or(0, |paged_filter| paged_filter.runs());
        let fits = || (1..=self.memory / 16).contains(&PagedFilter::input_size(&node.pending));
        (uncovered >= UNCOVERED_RUNS && fits()).then_some(Task::BuildFilter)
    }

    /// The bytes of the root that count toward emptying it. Runs that were written under a larger
    /// budget take no memory, so a few inserts do not set off a rewrite.
    pub fn root_load(&self, root: &Node) -> u64 {
        // Long keys are held without their prefixes, but emptying them takes their whole length.
        let load = |run: &Arc<Run>| match run.held_size() as u64 {
            0 => 0,
            // The copies that tables and jobs have of such keys need the other half of its room.
            held if run.longest_key as usize > self.memory / 256 => 2 * held.max(run.tally.bytes),
            held => held.max(run.tally.bytes),
        };
        let held: u64 = root.pending.iter().map(load).sum();
        held + root.residents.hot_bytes.min(self.root_room.hot)
    }

    /// The first debt: pending bytes.
    fn is_full(&self, node: &Node, is_root: bool) -> bool {
        let capacity = node.capacity.max(self.node / 3 * 2);
        match (is_root, node.is_leaf()) {
            (true, _) => {
                self.root_load(node) >= self.root
                    || node.pending_tally().bytes > capacity.max(self.root)
            }
            (false, true) => node.own().bytes > capacity,
            (false, false) => node.pending_tally().bytes > capacity,
        }
    }

    /// The third debt. Bytes that die pay for their own removal.
    pub fn has_much_dead(&self, node: &Node, is_disk_full: bool) -> bool {
        let (pending, own, subtree) = (node.pending_tally(), node.own(), node.subtree());
        let [of_own, of_subtree, for_requests] = match is_disk_full {
            true => [DEAD_ON_A_FULL_DISK, DEAD_ON_A_FULL_DISK, 1],
            false => [DEAD_IN_A_LEAF, DEAD_IN_A_SUBTREE, 4],
        };
        // Half a block of each run is padding. And a delete may be as long as what it has killed.
        let dead = node.dead.total()
            + node.pending.len() as u64 * self.block_size / 2
            + pending.passing_bytes().min(node.dead.by_deletes) / 2;
        let pays = dead
            >= (own.bytes_to_fold() / of_own).max((node.width + for_requests) * self.block_size);
        let is_much = node.is_leaf() || dead >= subtree.weight() / of_subtree;
        // Searches, and deletes of absent keys, kill nothing but take space themselves.
        let is_clogged =
            pending.passing_bytes() >= (subtree.bytes_to_fold() / 2).max(4 * self.block_size);
        // The sample can miss a few very large values, so those do not wait for its estimate.
        let may_hide_much =
            pending.large_bytes >= own.bytes.max(subtree.weight() / DEAD_IN_A_LEAF).max(1);
        pays && is_much || is_clogged || may_hide_much
    }

    /// Whether so much of a tree is dead that a commit should first remove some.
    pub fn is_mostly_dead(&self, root: &Node) -> bool {
        let (dead, all) = (root.dead_in_subtree(), root.subtree());
        dead + all.passing_bytes().min(dead) / 2
            > all.weight() / DEAD_IN_A_LEAF + 16 * self.block_size
    }

    /// Whether pops can have killed enough to be worth a cut, and the checkpoint that it takes.
    pub fn may_have_dead_ends(&self, root: &Node) -> bool {
        root.dead.by_deletes >= (self.node / 16).max(16 * self.block_size)
    }

    /// The job that brings a node nearer to `goal`. Searches count from `first_ticket` on.
    pub fn toward(&self, goal: Goal, node: &Node, first_ticket: u64) -> Option<Task> {
        let pending = node.pending_tally();
        let must_move = match goal {
            Goal::Upkeep => return None,
            Goal::Answers => false,
            Goal::Flush => pending.deletes > 0,
            Goal::Settle => !node.pending.is_empty(),
            Goal::Evacuate(limit) => {
                let table = node.branch.stored.map(|span| span.range());
                let is_beyond = node.extents().chain(table).any(|extent| extent.end > limit);
                return (is_beyond || node.own().large_bytes > 0).then_some(Task::Empty);
            }
        };
        let awaited = node.pending.iter().filter(|run| run.tally.newest_ticket >= first_ticket);
        match tally_of(awaited).searches {
            _ if must_move => Some(Task::Empty),
            0 => None,
            searches if node.is_leaf() || self.prefers_lookups(searches, node) => {
                Some(Task::Answer)
            }
            _ => Some(Task::Empty),
        }
    }

    /// A lookup reads a block or two. For few searches that beats reading the whole subtree.
    pub fn prefers_lookups(&self, searches: u64, node: &Node) -> bool {
        searches.saturating_mul(4 * self.block_size) <= node.subtree().bytes
    }

    /// Whether a leaf that is due only for its searches can keep its other runs as they are.
    pub fn can_answer_in_place(&self, leaf: &Node, first_ticket: u64) -> bool {
        let mut rest = leaf.clone();
        let mixed = leaf.pending.iter().filter(|run| run.tally.writes() > 0).cloned();
        rest.splice_pending(0..leaf.pending.len(), mixed);
        let rest = rest.seal();
        leaf.pending_tally().newest_ticket >= first_ticket
            && rest.pending.len() < leaf.pending.len()
            && self.due(&rest, false, false).is_none_or(|task| task == Task::BuildFilter)
    }
}

impl Goal {
    /// Whether the nodes below may need a job for it.
    pub fn reaches_into(self, below: Tally, first_ticket: u64) -> bool {
        match self {
            Self::Upkeep => false,
            Self::Answers => below.newest_ticket >= first_ticket,
            Self::Flush => below.newest_ticket >= first_ticket || below.deletes > 0,
            Self::Settle | Self::Evacuate(_) => true,
        }
    }
}

/// The second debt: the job that would end what reads waste at a node, and its effort.
///
/// It runs once the waste has come to that effort, so the total is within about twice the better
/// of doing it at once and never doing it. `is_for_dead` says that the reads met dead records;
/// otherwise they paid for extra runs.
#[inline]
pub(crate) fn remedy(node: &Node, is_root: bool, is_for_dead: bool) -> Option<(Task, u64)> {
    let effort = |tally: Tally, requests: u64| {
        2 * tally.bytes_to_fold() + Effort::MESSAGE * tally.messages() + Effort::REQUEST * requests
    };
    let (runs, pending) = (node.pending.len() as u64, node.pending_tally());
    // Emptying the root for the sake of one run in memory would add a run to every child.
    let is_in_memory = is_root && node.pending.first().is_some_and(|run| run.is_held());
    // But far beyond the budget, the cache needs what memory a large one takes for its indexes.
    let crowds_the_cache = is_root
        && 4 * pending.bytes >= node.capacity
        && node.below.bytes / ROOTS_THAT_FILL_THE_CACHE >= node.capacity;
    let would_merge = !is_for_dead
        && !crowds_the_cache
        && (is_in_memory || !is_root && runs > 1 && 4 * pending.bytes < node.own().bytes);
    match runs {
        0 => None,
        1 if would_merge => None,
        _ if would_merge => Some((Task::MergeRuns(0), effort(pending, runs))),
        _ => Some((Task::Empty, effort(node.own(), runs + node.width + 2))),
    }
}

/// Where a merge of the newest runs should start: `least` of them, and then each older one that
/// weighs at most twice as much, while their bytes `may_grow`. A message, or the byte of a large
/// operand, is thus merged O(log) times.
pub(crate) fn tier_start(runs: &[Arc<Run>], least: usize, may_grow: impl Fn(u64) -> bool) -> usize {
    let mut start = runs.len().saturating_sub(least);
    let mut newer = tally_of(&runs[start..]);
    while let Some(older) = runs[..start].last()
        && older.tally.weight() <= 2 * newer.weight()
        && may_grow(newer.bytes + older.tally.bytes)
    {
        (start, newer) = (start - 1, newer.plus(older.tally));
    }
    start
}
