//! What a tree does about a full disk: saying how much its jobs need, and going on without that.

use std::sync::Arc;

use super::live_tree::LiveTree;
use crate::{
    Error, Result,
    dict::{run::Run, version::Node},
};

/// Each try can read a whole node before it fails, so a disk that is really full gets only a few.
const JOBS_TRIED: u32 = 8;
/// The root describes its runs in memory, so a batch on a full disk can be only so many budgets.
const BUDGETS_SPILLED: u64 = 8;

impl LiveTree {
    pub fn note_size_of(&mut self, child: &Node) {
        self.largest_child = self.largest_child.max(child.own().bytes);
    }

    /// Forgets the sizes that nodes have had, and reads the present ones from the tables.
    pub fn measure_children(&mut self) -> Result<()> {
        self.largest_child = 0;
        self.root.clone().walk(&self.disk().clone(), &mut |visit| {
            if visit.parent.is_some() {
                self.note_size_of(visit.node);
            }
            Ok(true)
        })
    }

    /// About the most bytes that one job would write.
    pub fn largest_node(&self) -> u64 {
        self.root.bytes_to_rewrite().max(self.largest_child.min(self.root.below.bytes / 2))
    }

    /// Runs that are in the file keep their blocks until the next checkpoint, beside their copy.
    pub(super) fn has_room_to_rewrite(&self, runs: &[Arc<Run>]) -> Result<bool> {
        let written: usize = runs.iter().filter(|run| run.is_written()).map(|run| run.size()).sum();
        // The reserve covers the log's records as they were committed, and no more.
        if written > 0 && !self.is_awake {
            return Ok(false);
        }
        match self.disk().check_room(written as u64) {
            Err(Error::DiskFull { .. }) => Ok(false),
            other => other.map(|()| true),
        }
    }

    /// For a root that has filled its memory while the jobs are stalled. They have left room for a
    /// commit, which would write its runs anyway.
    pub(super) fn spill_root(&mut self, disk_full: Error) -> Result<()> {
        if self.uncommitted_bytes > BUDGETS_SPILLED * self.env.plan.memory as u64
            && self.disk().is_tight()
        {
            return Err(disk_full);
        }
        // A job holds on to the runs that it was given.
        self.quiesce()?;
        self.write_out()?;
        self.root = self.published();
        self.stalled = self.disk().is_tight().then_some(disk_full);
        Ok(())
    }

    /// If the first job finds no room, some others are tried, which may make it.
    pub fn work_while_there_is_room(&mut self) -> Result<()> {
        for failed_tries in 0..JOBS_TRIED {
            (self.stalled, self.failed_tries) = (None, failed_tries);
            self.work_while(|_, _| true).and_then(|_| self.quiesce())?;
            if self.edits > 0 || !self.is_stalled() {
                break;
            }
        }
        Ok(())
    }
}
