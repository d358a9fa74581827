//! The root: the inbox becomes its runs, which stay in memory until it is emptied.

use std::mem;

use super::{Dict, resolve::{into_run, tier_start}};
use crate::{
    Result,
    run::{Run, Tally, Window},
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
        window.sort(self.layout);
        let mut writer =
            self.writer(ROOT, Tally { deletes: self.inbox.needs_tags.into(), ..Tally::default() });
        let mut sink = into_run(&mut writer);
        let mut carried = Vec::new();
        self.resolve_window(ROOT, &window, &mut carried, &mut sink);
        self.resolve_window(ROOT, &Window::default(), &mut carried, &mut sink);
        drop(sink);
        self.append_run(ROOT, &mut writer);
        window.bytes.clear();
        window.bytes.shrink_to(self.plan.inbox);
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
        let root = &self.tree[ROOT].buffer;
        // The sample tells how much is alive. What is stored beyond that has been overwritten.
        let sampled_share = 1.0 - root.floors.drawn as f64 / u64::MAX as f64;
        let sample = root.residents.run.tally;
        let sample_share_of_residents =
            root.residents.sample_bytes() as f64 / sample.bytes.max(1) as f64;
        let live = sample.put_bytes as f64 * sample_share_of_residents / sampled_share;
        self.has_much_garbage = root.subtree().put_bytes as f64
            - Tally::of(&root.pending).put_bytes as f64
            > 1.25 * live;
        self.root_probes = 0;
        empty_root(self)
    }
}
