//! The length of the file: growing it with a reserve.
//!
//! Deleting needs free blocks before it makes any. So the file is kept longer than its data, and
//! work that adds data fails while the *reserve* beyond it is still whole. On a full disk, work
//! that only deletes may use it: jobs as far as they leave room to commit.

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use super::{Disk, Space};
use crate::{Error, Result, base::sync::lock};

/// For the runs that deletes add on their way down one path, each of which is padded to a block.
const PADDING_BLOCKS: u64 = 256;

/// A commit of so many bytes is small in any store.
const SMALL_COMMIT: u64 = 4 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Job,
    Commit,
    /// A new file that is written once, and so needs no reserve.
    Copy,
}

/// All figures count blocks.
pub(super) struct Reserve {
    pub file: u64,
    largest_job: u64,
    largest_node: u64,
    unwritten: u64,
    log: u64,
    catalog: u64,
    /// Room for some of the longest pieces that commits have written.
    for_tables: u64,
    /// Set while the file cannot grow.
    pub is_tight: bool,
    /// Set when a piece has found no place, until the next checkpoint. There may be room in all.
    is_scattered: bool,
    has_grown: bool,
    /// Set while no commit of the caller's can come between jobs.
    is_all_for_jobs: bool,
    /// Whether even that was not enough, the last time.
    have_jobs_stalled: bool,
}

impl Reserve {
    pub fn new(largest_job: u64) -> Self {
        Self {
            file: 0,
            largest_job,
            largest_node: 0,
            unwritten: 0,
            log: 0,
            catalog: 0,
            for_tables: 16,
            is_tight: false,
            is_scattered: false,
            has_grown: false,
            is_all_for_jobs: false,
            have_jobs_stalled: false,
        }
    }

    /// Enough for a job and the commit after it, but never much of a small store.
    fn wanted(&self, live: u64) -> u64 {
        (live / 4).min(3 * self.largest_job + PADDING_BLOCKS).max(live / 64).max(8)
    }

    /// With padding, indexes and filters.
    fn for_unwritten(&self) -> u64 {
        self.unwritten + self.unwritten / 8
    }

    /// What one job writes to empty the largest node.
    fn for_node(&self) -> u64 {
        self.largest_node + self.largest_node / 4
    }

    /// A table has to be written in one piece, so jobs leave this much at the end of the file.
    fn in_one_piece(&self, wanted: u64) -> u64 {
        let for_tables = self.for_tables.min(wanted / 2) / if self.is_all_for_jobs { 2 } else { 1 };
        for_tables.max(self.for_catalogs(wanted))
    }

    /// Two take turns there, among the tables of their commits. One of a single block fits any hole.
    fn for_catalogs(&self, wanted: u64) -> u64 {
        (6 * self.catalog.saturating_sub(1)).min(wanted / 2)
    }

    /// The length that the file should have. Holes serve for the last two needs.
    pub fn length(&self, space: &Space) -> u64 {
        let (end, live) = (space.end(), space.live_count());
        let (wanted, unwritten) = (self.wanted(live), self.for_unwritten());
        // Until a checkpoint is safe, the last one holds on to what has been freed.
        let to_commit =
            (live + space.lent_count() + space.freed + space.saved).min(end) + unwritten;
        // Most of a small store can be in one node, which one job rewrites.
        let to_empty_a_node = live + unwritten + self.for_node();
        (end + wanted).max(to_commit.max(to_empty_a_node) + wanted / 4 * 3)
    }
}

/// Bytes that are only in memory, and that the next checkpoint will write.
pub(crate) struct Unwritten {
    disk: Arc<Disk>,
    blocks: u64,
}

impl Unwritten {
    pub fn new(disk: &Arc<Disk>) -> Self {
        Self { disk: disk.clone(), blocks: 0 }
    }

    pub fn set(&mut self, bytes: u64) {
        let blocks = bytes.div_ceil(self.disk.block_size as u64);
        if blocks != self.blocks
            && let Some(mut reserve) = self.disk.device.home().lock(&self.disk.reserve)
        {
            reserve.unwritten = reserve.unwritten + blocks - self.blocks;
            self.blocks = blocks;
        }
    }
}

impl Drop for Unwritten {
    fn drop(&mut self) {
        self.set(0);
    }
}

impl Disk {
    /// A root grows without any block being allocated, so each commit gives the size.
    pub fn note_largest_node(&self, bytes: u64) {
        lock(&self.reserve).largest_node = bytes / self.block_size as u64;
    }

    /// Where a checkpoint that has been read or written has these two.
    pub fn note_checkpoint(&self, catalog: &Range<u64>, log: &Range<u64>) {
        let mut reserve = lock(&self.reserve);
        [reserve.catalog, reserve.log] =
            [catalog, log].map(|bytes| self.blocks(bytes).count() as u64);
        reserve.is_scattered = false;
    }

    /// Has the reserve cover what is about to be committed.
    pub fn reserve_for_commit(&self) -> Result<()> {
        self.cover(0, Purpose::Commit)
    }

    /// Deletes take space until jobs have carried them out. So a commit that has `added` many bytes
    /// of them must leave room for those jobs, or the store could never be emptied. Jobs get their
    /// turn only after a commit, so a small one passes, unless they have just had that in vain.
    pub fn check_room_for_jobs(&self, added: u64) -> Result<()> {
        let mut reserve = lock(&self.reserve);
        let live = self.space().live_count();
        let wanted = reserve.wanted(live);
        let is_small = added <= self.bytes_of(0..wanted / 16).end.max(SMALL_COMMIT);
        if !reserve.is_tight || is_small && !reserve.have_jobs_stalled {
            return Ok(());
        }
        let (node, kept) = (reserve.largest_node, reserve.in_one_piece(wanted).max(wanted / 8));
        self.grow(&mut reserve, live + (node + node / 8 + kept).max(wanted / 2))
    }

    /// The bytes of the file that are free, or will be after a checkpoint.
    pub fn room(&self) -> u64 {
        let file = lock(&self.reserve).file;
        self.bytes_of(0..file.saturating_sub(self.space().live_count())).end
    }

    /// Whether jobs run only to make room on a full disk.
    pub fn is_making_room(&self) -> bool {
        lock(&self.reserve).is_all_for_jobs
    }

    pub fn is_tight(&self) -> bool {
        lock(&self.reserve).is_tight
    }

    /// Whether a full disk has had a quarter of the reserve taken.
    pub fn is_running_low(&self) -> bool {
        let (reserve, space) = (lock(&self.reserve), self.space());
        let wanted = reserve.wanted(space.live_count());
        reserve.is_tight && space.taken_count() + wanted / 4 * 3 > reserve.file
    }

    /// Lets the jobs of `work` leave only what their own checkpoints need. It returns whether they
    /// have stalled all the same.
    pub fn with_all_the_reserve(&self, work: impl FnOnce() -> Result<bool>) -> Result<()> {
        lock(&self.reserve).is_all_for_jobs = true;
        let have_stalled = work();
        let mut reserve = lock(&self.reserve);
        reserve.is_all_for_jobs = false;
        reserve.have_jobs_stalled = have_stalled?;
        Ok(())
    }

    /// The most bytes that should be written in one piece. On a full disk they have to fit the holes.
    pub fn longest_piece(&self) -> usize {
        let reserve = lock(&self.reserve);
        if !reserve.is_tight && !reserve.is_scattered {
            return usize::MAX;
        }
        let blocks =
            self.space().longest_that_fits_often(reserve.file.saturating_sub(reserve.for_tables));
        usize::try_from(self.bytes_of(0..blocks).end).unwrap_or(usize::MAX)
    }

    /// Checks that the next commit would have room for `bytes` more.
    pub fn check_room(self: &Arc<Self>, bytes: u64) -> Result<()> {
        let mut more = Unwritten::new(self);
        more.set(bytes);
        if bytes == 0 { Ok(()) } else { self.cover(0, Purpose::Job) }
    }

    /// Lends `count` blocks in a row that lie within the file.
    pub(super) fn allocate(&self, count: u64, purpose: Purpose) -> Result<Range<u64>> {
        if purpose == Purpose::Commit {
            let mut reserve = lock(&self.reserve);
            reserve.for_tables = reserve.for_tables.max(4 * count);
            if reserve.is_tight {
                self.space().rewind();
            }
        }
        match self.allocate_next(count, purpose) {
            // The search goes on from where it last ended, and may have passed a hole that fits.
            Err(Error::DiskFull { .. }) => {
                self.space().rewind();
                let blocks = self.allocate_next(count, purpose);
                lock(&self.reserve).is_scattered |= blocks.is_err();
                blocks
            }
            other => other,
        }
    }

    fn allocate_next(&self, count: u64, purpose: Purpose) -> Result<Range<u64>> {
        let blocks = self.space().allocate(count);
        self.forget(self.bytes_of(blocks.clone()).start);
        match self.cover(blocks.end, purpose) {
            Ok(()) => Ok(blocks),
            Err(error) => {
                self.space().take_back(blocks);
                Err(error)
            }
        }
    }

    /// Grows the file to hold the reserve, or else checks that the reserve may be used up to `end`.
    fn cover(&self, end: u64, purpose: Purpose) -> Result<()> {
        if purpose == Purpose::Copy {
            return Ok(());
        }
        let mut reserve = lock(&self.reserve);
        let (needed, wanted) = {
            let space = self.space();
            (reserve.length(&space), reserve.wanted(space.live_count()))
        };
        if needed <= reserve.file && !reserve.is_tight {
            return Ok(());
        }
        // Growing in steps saves calls. Only the last step on a disk has to be exact.
        let grown = match self.grow(&mut reserve, needed + wanted / 4) {
            Err(Error::DiskFull { .. }) => self.grow(&mut reserve, needed),
            other => other,
        };
        reserve.is_tight = matches!(grown, Err(Error::DiskFull { .. }));
        if !reserve.is_tight {
            return grown;
        }
        // Free blocks lie scattered, so a commit needs more of them than it writes.
        let for_commit = reserve.for_unwritten() + wanted / 2;
        let is_growing = self.is_growing.load(Relaxed);
        let kept = match purpose {
            // The commit will give up the log, which can be most of a small disk.
            _ if is_growing => {
                wanted.max(for_commit + wanted / 4 + reserve.for_node()).saturating_sub(reserve.log)
            }
            Purpose::Job if reserve.is_all_for_jobs => reserve.for_unwritten() + wanted / 8,
            Purpose::Job => for_commit,
            _ => 0,
        };
        let in_one_piece = match purpose {
            Purpose::Job => reserve.in_one_piece(wanted),
            _ if is_growing => reserve.for_catalogs(wanted),
            _ => 0,
        };
        // The disk may have room for this much, if not for the whole reserve.
        let least = (end + in_one_piece).max(self.space().taken_count() + kept);
        self.grow(&mut reserve, least)
    }

    fn grow(&self, reserve: &mut Reserve, blocks: u64) -> Result<()> {
        if blocks > reserve.file {
            self.device.reserve(self.bytes_of(reserve.file..blocks))?;
            (reserve.file, reserve.has_grown) = (blocks, true);
        }
        Ok(())
    }

    /// A write into a hole that was given back can find the disk full. The reserve then goes back
    /// to the file system, to make room for it.
    pub(super) fn write_or_use_reserve(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        match self.write_at(offset, bytes) {
            Err(Error::DiskFull { .. }) if !self.is_growing.load(Relaxed) => {
                let mut reserve = lock(&self.reserve);
                reserve.is_tight = true;
                // The lock keeps the tail from being lent while it is discarded.
                let space = self.space();
                self.discard(space.end().min(reserve.file)..reserve.file)?;
                drop((space, reserve));
                self.write_at(offset, bytes)
            }
            other => other,
        }
    }

    /// Takes note of the file's length, when a store has been opened.
    pub fn measure(&self) -> Result<()> {
        lock(&self.reserve).file = self.device.size()? / self.block_size as u64;
        Ok(())
    }

    /// Whether the file has the length that this handle has grown it to.
    pub fn has_grown_the_file(&self) -> Result<bool> {
        let reserve = lock(&self.reserve);
        Ok(reserve.has_grown && self.device.size()? == self.bytes_of(0..reserve.file).end)
    }
}
