//! The one handle that changes a tree. A message goes from its inbox to a run of the root, and from
//! there down, job by job, to its key's home.

mod agenda;
mod commit;
mod deletemin;
mod ends;
mod full_disk;
mod gaps;
mod inbox;
mod journal;
mod live_tree;
mod long_keys;
mod promote;
mod range_delete;
mod reads;
mod root;
mod running_jobs;

use std::sync::{Arc, atomic::Ordering::Relaxed};

pub(crate) use inbox::Encoder;
pub(crate) use journal::TreeState;
pub(crate) use running_jobs::RunningJobs;

use self::{ends::Ends, inbox::Inbox, journal::Journal, live_tree::LiveTree, promote::Promoter};
use super::{Env, policy::Goal, read::Lookup, version::Node};
use crate::{
    Error, Result,
    base::sync::lock,
    dict::message::{Message, TAG_DELETE},
    io::{BlockWriter, Disk, Purpose},
    keys::Layout,
    memory::{Activity, Grant},
    options::MAX_RECORD,
};

/// The inbox starts this small and doubles, so that an idle tree holds little.
const FIRST_INBOX: usize = 512;
/// It may grow to this however many trees are busy, while the budget has room.
const SMALL_INBOX: usize = 16 << 10;
/// So many trees always get that much. Less makes many short runs, each of which takes a block.
const FEW_TREES: usize = 16;

pub(crate) struct Writer {
    pub live: LiveTree,
    pub state: TreeState,
    /// Holds the key of the call in progress, and the value that it has found.
    pub key: Vec<u8>,
    pub lookup: Lookup,
    pub known_len: Option<u64>,
    /// Counts rollbacks. What a scan has learnt holds only until the next.
    pub rollbacks: u64,
    pub has_handle: bool,
    /// Whether the next commit has to look at it.
    pub is_active: bool,
    pub activity: Activity,
    inbox: Inbox,
    inbox_limit: usize,
    ends: Ends,
    /// Absent under the uniform scheme, and for a reader.
    promoter: Option<Box<Promoter>>,
    journal: Journal,
    changes: Changes,
    /// Whether the ends or the promoter have to be told of writes.
    is_watched: bool,
    /// The memory of the promoter when it was last counted.
    promoter_memory: usize,
    memory: Grant,
}

/// What has happened since the last commit.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Changes {
    None,
    NoGrowth,
    Any,
}

/// Poisons a store when it is dropped, as it is by an error or a panic in mid-change.
pub(crate) struct Unfinished<'a>(&'a Disk);

impl<'a> Unfinished<'a> {
    /// Runs something that restructures a store. If it fails, what is in memory may be halfway,
    /// and a sync that is tried again can lie.
    pub fn guard<T>(disk: &'a Disk, change: impl FnOnce() -> Result<T>) -> Result<T> {
        check_usable(disk)?;
        let unfinished = Self(disk);
        change().inspect(|_| std::mem::forget(unfinished))
    }
}

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        self.0.is_poisoned.store(true, Relaxed);
    }
}

#[inline(always)]
pub(crate) fn check_usable(disk: &Disk) -> Result<()> {
    if disk.is_poisoned.load(Relaxed) { Err(poison_of(disk)) } else { Ok(()) }
}

#[cold]
fn poison_of(disk: &Disk) -> Error {
    lock(&disk.untold_failure).take().unwrap_or(Error::Poisoned)
}

#[inline(always)]
pub(crate) fn check_writable(disk: &Disk) -> Result<()> {
    check_usable(disk)?;
    if disk.device.is_read_only { Err(Error::ReadOnly) } else { Ok(()) }
}

impl Writer {
    /// `journal_limit` is the most bytes of writes that a commit may log.
    pub fn new(
        env: Arc<Env>,
        root: Arc<Node>,
        state: TreeState,
        in_flight: RunningJobs,
        journal_limit: usize,
    ) -> Self {
        let ends = Ends::new(env.context.layout, env.plan.small_share, &state.bounds);
        Self {
            memory: env.context.disk.budget.grant(0),
            activity: Activity::new(&env.context.disk.ledger),
            inbox_limit: FIRST_INBOX.min(env.plan.inbox),
            live: LiveTree::new(env, root, state.next_ticket, in_flight),
            state,
            key: Vec::new(),
            lookup: Lookup::default(),
            known_len: None,
            rollbacks: 0,
            has_handle: false,
            is_active: false,
            inbox: Inbox::default(),
            is_watched: ends.is_watching(),
            ends,
            promoter: None,
            promoter_memory: 0,
            journal: Journal::new(journal_limit),
            changes: Changes::None,
        }
    }

    #[inline(always)]
    pub fn env(&self) -> &Arc<Env> {
        &self.live.env
    }

    fn change<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let env = self.env().clone();
        Unfinished::guard(&env.context.disk, || change(self))
    }

    /// Sends a write of the kind `tag`. `layout` is the tree's, as a constant.
    #[inline(always)]
    pub fn write(
        &mut self,
        layout: Layout,
        tag: u8,
        key: impl Encoder,
        value: impl Encoder,
    ) -> Result<()> {
        let env = &self.live.env;
        if env.context.disk.device.is_read_only {
            return Err(Error::ReadOnly);
        }
        // A key that was stored under a larger budget must still be removable.
        let limit = if tag == TAG_DELETE { MAX_RECORD } else { env.plan.record_limit };
        let (key_len, value_len) = self.inbox.push_write((layout, limit), tag, key, value)?;
        let is_large = value_len >= env.context.large_value();
        self.note_change(if tag == TAG_DELETE { Changes::NoGrowth } else { Changes::Any });
        if layout.key.0.is_none() && self.aliases().is_long(key_len) {
            return self.change(Self::alias_last_write);
        }
        if is_large {
            self.change(Self::place_large_value)?;
        }
        if self.is_watched {
            self.tell_watchers();
        }
        self.attend_soon_if_full();
        Ok(())
    }

    #[inline(always)]
    fn note_change(&mut self, change: Changes) {
        self.known_len = None;
        if self.changes < change {
            self.changes = change;
            self.live.disk().is_growing.fetch_or(change == Changes::Any, Relaxed);
        }
    }

    #[inline(always)]
    fn attend_soon_if_full(&mut self) {
        if self.inbox.weight() >= self.inbox_limit {
            self.live.attend_soon();
        }
    }

    /// For a call that sends many messages.
    fn attend_if_full(&mut self) -> Result<()> {
        if self.inbox.weight() >= self.inbox_limit { self.attend() } else { Ok(()) }
    }

    fn place_large_value(&mut self) -> Result<()> {
        let (layout, mut output) =
            (self.env().context.layout, BlockWriter::new(self.live.disk(), Purpose::Job));
        if let Some(write) = self.inbox.last(layout)
            && let Some(value) = write.action.movable_value()
        {
            let large = write.action.moved_to(output.write(value));
            output.adopt()?;
            self.inbox.place_last(layout, large, 2 * self.live.env.plan.inbox);
        }
        Ok(())
    }

    /// Of the last message in the inbox.
    fn tell_watchers(&mut self) {
        let context = &self.live.env.context;
        let Some(write) = self.inbox.last(context.layout) else { return };
        self.ends.note(write);
        if let Some(promoter) = &mut self.promoter {
            promoter.forget_value(write.key, context.drawn(write.key));
        }
    }

    /// Brings up to date what follows from the rest.
    fn take_stock(&mut self) {
        let promoter = self.promoter.as_deref().filter(|promoter| !promoter.is_empty());
        self.is_watched = self.ends.is_watching() || promoter.is_some();
        let inbox =
            self.inbox.memory().max(if self.inbox.is_empty() { 0 } else { self.inbox_limit });
        let small = self.ends.memory()
            + self.journal.memory()
            + self.lookup.value.capacity()
            + self.key.capacity();
        self.memory.set(inbox + small + promoter.map_or(0, Promoter::memory));
    }

    /// The memory that [`shed`](Self::shed) would free.
    pub fn memory(&self) -> usize {
        let held: usize = self.live.root.runs().map(|run| run.held_size()).sum();
        self.memory.bytes() + held + self.live.root.table_memory()
    }

    /// What `needs_attention` asks for: makes room in the inbox, and sees to the jobs.
    #[inline(never)]
    pub fn attend(&mut self) -> Result<()> {
        self.change(|writer| {
            if writer.inbox.weight() >= writer.inbox_limit && !writer.grow_inbox() {
                writer.seal()?;
            }
            writer.take_stock();
            if writer.live.disk().device.is_read_only {
                writer.env().waste.needs_attention.store(false, Relaxed);
                return Ok(());
            }
            writer.live.see_to_jobs(writer.env().plan.allowance())?;
            writer.judge_failed_merge()
        })
    }

    /// A merge that fails in a job stalls the tree. It is no error if a newer write has killed it, nor
    /// while the tree only shrinks, as deleting the key is the way out.
    fn judge_failed_merge(&mut self) -> Result<()> {
        let Some(Error::MergeFailed { key, .. }) = &self.live.stalled else { return Ok(()) };
        let key = key.clone();
        match self.find(&key, self.env().context.drawn(&key)) {
            Err(Error::MergeFailed { .. }) if self.changes < Changes::Any => Ok(()),
            found => found.map(|_| self.live.stalled = None),
        }
    }

    fn grow_inbox(&mut self) -> bool {
        let (plan, ledger) = (&self.live.env.plan, &self.live.env.context.disk.ledger);
        ledger.count_the_busy();
        let most = ledger.shared_out(plan.inbox).max(SMALL_INBOX.min(plan.inbox));
        let least = if ledger.holder_count() <= FEW_TREES { SMALL_INBOX } else { 0 };
        self.inbox_limit = self.inbox_limit.max(least).min(most);
        if self.inbox_limit < most && !ledger.is_pressed() {
            self.inbox_limit = (2 * self.inbox_limit).min(most);
            self.inbox.make_room(self.inbox_limit);
        }
        self.inbox.weight() < self.inbox_limit
    }

    /// Sorts the inbox into a pending run of the root.
    fn seal(&mut self) -> Result<()> {
        if self.inbox.is_empty() {
            return Ok(());
        }
        let layout = self.env().context.layout;
        self.activity.note_work(self.inbox.weight());
        let record = |message: Message| self.journal.record(layout, message);
        let batch = self.live.append(&mut self.inbox, record)?;
        self.journal.end_batch(batch);
        self.inbox.clear();
        if self.inbox.memory() > 4 * self.inbox_limit + SMALL_INBOX {
            self.inbox = Inbox::default();
        }
        self.live.account();
        self.live.attend_soon_if_due();
        Ok(())
    }

    /// Seals the inbox, and brings the tree to `goal`.
    pub fn reach(&mut self, goal: Goal) -> Result<()> {
        self.change(|writer| {
            let edits = writer.live.edits;
            writer.seal()?;
            writer.live.reach(goal)?;
            // A log record would keep the writes, and lose this work.
            if writer.live.edits > edits {
                writer.journal.abandon();
            }
            Ok(())
        })
    }

    /// Gives up its memory to a busier tree. What was only in memory goes to the file.
    pub fn shed(&mut self) -> Result<()> {
        self.change(|writer| {
            writer.seal()?;
            if !writer.live.disk().device.is_read_only {
                // A job holds on to the runs that it was given.
                writer.live.quiesce()?;
                writer.live.write_out()?;
                if writer.journal.memory() > 0 {
                    writer.journal.abandon();
                }
            }
            writer.live.root = writer.live.published().paged_out(writer.live.disk());
            writer.live.account();
            (writer.key, writer.lookup.value) = Default::default();
            (0..2).for_each(|end| writer.ends.give_up(end));
            writer.promoter.iter_mut().for_each(|promoter| promoter.clear());
            (writer.inbox, writer.inbox_limit) =
                (Inbox::default(), FIRST_INBOX.min(writer.env().plan.inbox));
            writer.take_stock();
            Ok(())
        })
    }
}
