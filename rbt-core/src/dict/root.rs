//! The root: the inbox becomes its runs, which stay in memory until it is emptied.

use std::mem;

use super::{
    Dict,
    resolve::{into_run, tier_start},
};
use crate::{
    Result,
    run::{Run, Tally},
    tree::{ROOT, empty_root},
};

/// The most runs that the root keeps pending.
pub(super) const ROOT_RUNS: usize = 48;

impl Dict {
    /// Makes sure that the inbox can take one more message.
    #[inline(always)]
    pub(super) fn make_room(&mut self) -> Result<()> {
        if self.inbox.weight() < self.plan.inbox {
            return Ok(());
        }
        self.change(|dict| {
            dict.pass_inbox_on()?;
            dict.lift_searched()
        })
    }

    #[inline(never)]
    pub(super) fn pass_inbox_on(&mut self) -> Result<()> {
        self.seal_inbox()?;
        let root = &self.tree[ROOT].buffer;
        let pending: usize = root.pending.iter().map(Run::size).sum();
        if pending as u64 + root.residents.hot_bytes >= self.plan.node {
            self.empty_root()?;
        }
        Ok(())
    }

    /// Sorts the inbox into a pending run of the root.
    pub(super) fn seal_inbox(&mut self) -> Result<()> {
        if self.inbox.is_empty() {
            return Ok(());
        }
        let mut window = mem::take(&mut self.inbox.window);
        self.plan.allow_for(window.bytes.len());
        self.cache.set_limit(self.plan.cache);
        window.sort(self.layout);
        let mut writer =
            self.writer(ROOT, Tally { deletes: self.inbox.needs_tags.into(), ..Tally::default() });
        self.resolve_window(ROOT, &window, &mut Vec::new(), &mut into_run(&mut writer));
        self.append_run(ROOT, &mut writer);
        self.inbox.window = window;
        self.inbox.clear();
        // Scans seal the inbox however little it holds. Such scraps are merged as they come.
        let (pending, scrap) = (&self.tree[ROOT].buffer.pending, self.plan.inbox as u64 / 8);
        let start = match pending.len() > ROOT_RUNS {
            true => tier_start(pending, ROOT_RUNS / 2, |_, _| true),
            false => tier_start(pending, 1, |older, sum| {
                !older.is_written() && sum < scrap.min(16 << 10)
            }),
        };
        self.merge_pending(ROOT, start)
    }

    /// The first of the root's pending runs from which none has been written.
    pub(super) fn first_unwritten(&self) -> usize {
        self.tree[ROOT].buffer.pending.iter().rposition(Run::is_written).map_or(0, |last| last + 1)
    }

    pub(super) fn empty_root(&mut self) -> Result<()> {
        self.root_probes = 0;
        empty_root(self)
    }

    /// The sample of a root that has just been emptied tells how much is alive. What the tree
    /// holds beyond that has been overwritten.
    pub(super) fn weigh_garbage(&mut self) -> Result<()> {
        self.summarize(ROOT)?;
        let root = &self.tree[ROOT].buffer;
        let residents = root.residents.run.tally;
        let sample = residents.put_bytes as f64 * root.residents.sample_bytes() as f64
            / residents.bytes.max(1) as f64;
        let live = sample / (1.0 - root.floors.drawn as f64 / u64::MAX as f64);
        self.has_much_garbage = root.below.put_bytes as f64 > 1.25 * (live - sample);
        Ok(())
    }
}
