//! The root: the inbox becomes its runs, which stay in memory until it is emptied.

use std::{
    collections::HashMap,
    slice,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use super::{inbox::Inbox, live_tree::LiveTree};
use crate::{
    Error, Result,
    dict::{
        job::{Spool, Work},
        message::{Action, Message, Tally},
        policy::{KillRate, Task, tier_start},
        read::Lookup,
        run::{Run, tally_of},
        version::{Dead, Node},
    },
    io::{BlockWriter, Purpose},
};

/// The most runs that the root keeps pending.
const MOST_RUNS: usize = 64;
/// Scans and commits seal the inbox however little it holds. Up to this size, such runs are merged
/// as they come.
const SCRAP_BYTES: u64 = 64 << 10;
/// About how many of an inbox's messages are looked up in the sample, and how many of the earlier
/// ones still count.
const PROBES: u64 = 32;
const MEMORY_OF_PROBES: f64 = 16.0;

impl LiveTree {
    /// Runs a step that folds messages on this thread, and makes what it has written live.
    pub(super) fn with_work<T>(&mut self, step: impl FnOnce(&mut Work) -> Result<T>) -> Result<T> {
        let mut work = Work::new(&self.env, self.first_ticket, Spool::new(&self.env));
        // The root's runs are in memory, and each search could take a copy of one operand.
        work.room_for_operands = 2 * self.env.plan.inbox;
        let _turn = self.env.take_turn();
        let result = step(&mut work);
        let result = work.output.check().and(result)?;
        work.output.adopt()?;
        self.root_hits += work.answered;
        self.answers.absorb(&mut work.answers).map(|()| result)
    }

    /// Sorts and folds the inbox. `each` sees the messages of the run, with their drawn priorities.
    #[inline(always)]
    pub(super) fn run_of(
        &mut self,
        inbox: &mut Inbox,
        mut each: impl FnMut(Message, u64),
    ) -> Result<Run> {
        inbox.window.sort(self.env.context.layout);
        let (window, older) = (&inbox.window, Some((self.root.clone(), usize::MAX)));
        let (puts, put_bytes) = (window.entries.len() as u64, window.bytes.len() as u64);
        let input = Tally { puts, put_bytes, deletes: inbox.needs_tags.into(), ..Tally::default() };
        self.with_work(|work| {
            work.older = older;
            let mut writer = work.writer(input, true);
            work.resolve_window(window, |work, message, drawn, _| {
                writer.push(&mut work.output, message, drawn);
                each(message, drawn);
            })?;
            Ok(writer.finish(&mut work.output))
        })
    }

    /// For runs of the log that cannot be merged yet. There may be thousands.
    pub(super) fn add_runs(&mut self, runs: &mut Vec<Arc<Run>>) {
        if !runs.is_empty() {
            let mut root = (*self.root).clone();
            root.pending.append(runs);
            self.root = root.seal();
        }
    }

    /// Once the tree has its operator.
    pub(super) fn merge_replayed_runs(&mut self) -> Result<()> {
        let pending = &self.root.pending;
        let replayed = pending.iter().rev().take_while(|run| !run.is_written()).count();
        if replayed <= MOST_RUNS / 2 {
            return Ok(());
        }
        self.merge_root_from(pending.len() - replayed)
    }

    /// Makes the inbox the root's newest run, and returns its tally. `each` sees its messages.
    pub(super) fn append(
        &mut self,
        inbox: &mut Inbox,
        mut each: impl FnMut(Message),
    ) -> Result<Tally> {
        let (floor, count) = (self.root.floors.drawn, inbox.window.entries.len().max(1) as u64);
        let lowest_probed = floor.max(!(u64::MAX / count).saturating_mul(PROBES));
        let (mut probed, mut deletes_at_home) = (Vec::new(), 0);
        let run = self.run_of(inbox, |message, drawn| {
            each(message);
            let is_delete = matches!(message.action, Action::Delete);
            deletes_at_home += u64::from(is_delete & (drawn >= floor));
            if drawn >= lowest_probed && !message.action.is_search() {
                probed.push((message.key.to_vec(), is_delete, message.most_killed()));
            }
        })?;
        let kill_rate = self.probe(&probed)?;
        let at_home =
            kill_rate.estimate(Tally { deletes: deletes_at_home, ..Tally::default() }).by_deletes;
        let sample = self.root.residents.run.tally;
        let in_sample = at_home.min(deletes_at_home * (sample.bytes / sample.puts.max(1)));
        let mut root = (*self.root).clone();
        root.dead = root.dead.plus(Dead { in_sample, ..kill_rate.estimate(run.tally) });
        root.capacity = root.capacity.max(self.env.plan.root);
        self.uncommitted_bytes += run.size() as u64;
        let tally = run.tally;
        root.pending.push(run.into());
        self.root = root.seal();
        self.merge_scraps().map(|()| tally)
    }

    /// Looks up what some new messages that are at home in the root have killed there.
    fn probe(&mut self, probed: &[(Vec<u8>, bool, u64)]) -> Result<KillRate> {
        let (mut kill_rate, mut lookup) = (KillRate::default(), Lookup::default());
        for (key, is_delete, most_killed) in probed {
            lookup.begin();
            lookup.below(&self.env, (&self.root, usize::MAX), key)?;
            kill_rate
                .count(*is_delete, lookup.weight(self.env.context.layout, key).min(*most_killed));
        }
        self.kill_rate = kill_rate.leaning_on(self.kill_rate, MEMORY_OF_PROBES);
        Ok(self.kill_rate.or(KillRate::guess(self.root.subtree())))
    }

    /// The first of the root's pending runs that no job is working on, and that can be merged.
    fn first_free_run(&self) -> usize {
        let can_fold =
            |run: &Arc<Run>| run.tally.merges == 0 || self.env.context.operator.is_known();
        let stuck = self.root.pending.iter().rposition(|run| !can_fold(run));
        self.in_flight.claimed_runs().max(stuck.map_or(0, |last| last + 1))
    }

    fn merge_scraps(&mut self) -> Result<()> {
        let (free, scrap) =
            (self.first_free_run(), SCRAP_BYTES.min(self.env.plan.inbox as u64 / 4));
        let runs = &self.root.pending[free..];
        let start = match runs.len() > MOST_RUNS {
            true => tier_start(runs, MOST_RUNS / 2, |bytes| bytes <= self.env.plan.root),
            false => tier_start(runs, 1, |bytes| bytes <= scrap),
        };
        self.merge_root_from(free + start)
    }

    /// Every read asks each of the root's runs. Once that has cost as much as merging them would,
    /// they are merged.
    pub(super) fn merge_root_on_request(&mut self) -> Result<()> {
        if !self.env.waste.take_root_merge()
            || self.in_flight.claimed_runs() > 0
            || self.disk().is_tight()
        {
            return Ok(());
        }
        let unheld = self.root.pending.iter().rposition(|run| !run.is_held());
        self.merge_root_from(unheld.map_or(0, |last| last + 1).max(self.first_free_run()))
    }

    fn merge_root_from(&mut self, start: usize) -> Result<()> {
        let old = self.root.clone();
        if start + 1 >= old.pending.len() || !self.has_room_to_rewrite(&old.pending[start..])? {
            return Ok(());
        }
        let merged = self.with_work(|work| {
            work.older = Some((old.clone(), start));
            work.merge_runs(&old.pending[start..], true)
        });
        let merged = match merged {
            Err(error @ Error::MergeFailed { .. }) => {
                self.stalled.get_or_insert(error);
                return Ok(());
            }
            merged => merged?,
        };
        // What the merge has dropped is no longer there to be freed.
        let gone = tally_of(&old.pending[start..]).weight().saturating_sub(merged.tally.weight());
        let mut root = (*old).clone();
        let by_writes = gone.min(root.dead.by_writes);
        root.dead = root.dead.minus(Dead { by_writes, by_deletes: gone - by_writes, in_sample: 0 });
        root.splice_pending(start..old.pending.len(), [merged.into()]);
        old.free_beside([&root], self.disk());
        self.root = root.seal();
        Ok(())
    }

    /// Whether the root is due, and much of it is not in the file yet.
    pub fn would_write_in_vain(&self) -> bool {
        let (plan, unwritten) =
            (&self.env.plan, self.root.pending.iter().filter(|run| !run.is_written()));
        tally_of(unwritten).bytes > plan.root / 4
            && plan.due(&self.root, true, false) == Some(Task::Empty)
    }

    /// Writes whatever is only in memory, so that the root can be encoded.
    pub fn write_out(&mut self) -> Result<()> {
        // Each run that is written takes a block at least, and a line in every later catalogue.
        let (free, pending) = (self.first_free_run(), &self.root.pending);
        let mut bytes = 0;
        let is_small_and_new = |run: &&Arc<Run>| {
            bytes += run.tally.bytes;
            !run.is_written() && bytes <= self.env.plan.inbox as u64 / 2
        };
        self.merge_root_from(
            pending.len() - pending[free..].iter().rev().take_while(is_small_and_new).count(),
        )?;
        self.unwritten.set(0);
        match self.write_root() {
            // Its segments were cut before the disk was known to be full, and may not fit the holes.
            Err(Error::DiskFull { .. }) if !self.disk().is_growing.load(Relaxed) => {
                let old = self.root.clone();
                let anew = |work: &mut Work| {
                    work.output = BlockWriter::new(&work.env.context.disk, Purpose::Commit);
                    old.try_map_runs(|run| {
                        if run.is_written() {
                            return Ok(run.clone());
                        }
                        run.extents().for_each(|extent| work.output.drop_extent(extent));
                        work.merge_runs(slice::from_ref(run), false).map(Arc::new)
                    })
                };
                self.root = self.with_work(anew)?.seal();
                self.write_root()
            }
            written => written,
        }
    }

    fn write_root(&mut self) -> Result<()> {
        let mut output = BlockWriter::new(self.disk(), Purpose::Commit);
        let root = self
            .root
            .with_tables_written(&mut output, None)
            .map_runs(|run| run.written(&mut output));
        output.adopt()?;
        self.root = root.into();
        self.account();
        Ok(())
    }

    /// Reads the root's runs into memory, as far as they fit `room`. Those that `former` holds
    /// need no read.
    pub fn hold_root(&mut self, former: &Node, mut room: u64) -> Result<()> {
        let (disk, segments) = (self.disk(), former.runs().flat_map(|run| &run.segments));
        let known: HashMap<_, _> = segments
            .filter(|old| old.is_written())
            .filter_map(|old| Some((old.offset(), old.held.as_ref()?)))
            .collect();
        let mut root = self.root.try_map_runs(|run| {
            let Some(left) = room.checked_sub(run.size() as u64) else { return Ok(run.clone()) };
            room = left;
            let held = run.segments.iter().map(|segment| {
                match (&segment.held, known.get(&segment.offset())) {
                    (Some(_), _) => Ok(segment.clone()),
                    (None, Some(&held)) => Ok(segment.sharing(held)),
                    (None, None) => segment.hold(disk),
                }
            });
            held.collect::<Result<Vec<_>>>().map(|segments| Arc::new(run.with_segments(segments)))
        })?;
        if !root.is_leaf() {
            root.branch.loaded = Some(root.table(disk)?);
        }
        if root.capacity == 0 {
            root.capacity = root.pending_tally().bytes / 2 * 3;
        }
        self.root = root.into();
        self.account();
        Ok(())
    }

    /// The version for others to keep. It holds no memory for what is in the file.
    pub fn published(&self) -> Arc<Node> {
        match self.root.runs().any(|run| run.held_size() > 0) {
            true => self.root.map_runs(Run::unheld).into(),
            false => self.root.clone(),
        }
    }
}
