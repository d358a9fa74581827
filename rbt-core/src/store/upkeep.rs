//! Giving space back: after a checkpoint, between commits, on request and on closing.

use std::sync::{
    Arc, PoisonError,
    atomic::{AtomicBool, Ordering::Release},
};

use super::{
    Core, Scope, State, Trees, active,
    header::{Headers, VERSION},
};
use crate::{
    Error, Result,
    dict::{policy::Goal, version::Place, writer::Writer},
    sched::JobKind,
};

/// How often compacting in place moves the tail down. Each round frees room for the next.
const ROUNDS: usize = 3;

#[derive(Default)]
pub(super) struct Upkeep {
    /// Makes the next commit a checkpoint.
    pub needs_checkpoint: bool,
    /// Where the tail began that is being cleared.
    pub evacuated_from: Option<u64>,
    /// The end of the file and the live blocks when the tail was last cleared.
    pub last_evacuation: Option<(u64, u64)>,
}

impl Core {
    /// After a checkpoint: cuts the file, punches its holes, and has its tail moved down.
    pub(super) fn give_space_back(&self, state: &mut State, trees: &mut Trees) -> Result<()> {
        let (disk, upkeep) = (&self.disk, &mut state.upkeep);
        let (end, live) = {
            let mut space = disk.space();
            space.count_anew(!state.savepoints.is_empty());
            space.rewind();
            (space.end(), space.live_count())
        };

        upkeep.evacuated_from.take_if(|_| working(trees).all(|writer| writer.live.is_idle()));
        disk.cut_tail(false)?;
        disk.discard_holes()?;
        // What could not be moved the last time, as it is pinned or lacks its operator, still cannot.
        let is_news = upkeep.last_evacuation.is_none_or(|(old_end, old_live)| {
            end.abs_diff(old_end) > old_end / 4 || live < old_live / 4 * 3
        });
        if let Some(limit) = is_news.then(|| disk.offset_to_evacuate()).flatten() {
            (upkeep.evacuated_from, upkeep.last_evacuation) = (Some(limit), Some((end, live)));
            trees
                .iter_mut()
                .for_each(|(_, writer)| writer.live.note(Place::root(), Goal::Evacuate(limit)));
        }
        // The log and the catalogue move only with a checkpoint.
        upkeep.needs_checkpoint = upkeep.evacuated_from.is_some();
        Ok(())
    }

    /// Gives each tree the turn that a call would. One that nobody calls would otherwise stay in the tail.
    pub(super) fn go_on_evacuating(trees: &mut Trees) -> Result<()> {
        working(trees).filter(|writer| !writer.live.is_idle()).try_for_each(Writer::attend)
    }

    /// After a commit on a full disk. A delete takes space until it has met its record, and what a job
    /// frees can be used only after a checkpoint. So this does all the work that is due, with as many of
    /// those as it takes. If the reserve is still running low, it empties every buffer.
    pub(super) fn catch_up_if_tight(&self, state: &mut State, trees: &mut Trees) -> Result<()> {
        if !self.disk.is_tight() {
            return Ok(());
        }
        self.disk.with_all_the_reserve(|| {
            self.work_off(state, trees)?;
            if self.disk.is_running_low() {
                working(trees).for_each(|writer| writer.live.note(Place::root(), Goal::Settle));
                self.work_off(state, trees)?;
            }
            Ok(working(trees).any(|writer| writer.live.is_stalled()))
        })
    }

    fn work_off(&self, state: &mut State, trees: &mut Trees) -> Result<()> {
        loop {
            working(trees).try_for_each(|writer| writer.live.work_while_there_is_room())?;
            if working(trees).all(|writer| writer.live.edits == 0) {
                return Ok(());
            }
            self.checkpoint(state, trees, false, 0)?;
        }
    }

    /// After a commit: if little is left in a long file, moves that down at once.
    pub(super) fn shrink_if_cheap(&self, state: &mut State, trees: &mut Trees) -> Result<()> {
        let live = self.disk.bytes_of(0..self.disk.space().live_count()).end;
        if state.upkeep.evacuated_from.is_none() || live > self.plan.memory as u64 / 4 {
            return Ok(());
        }
        for writer in working(trees) {
            writer.live.work_while(|_, done| done <= live)?;
        }
        self.checkpoint(state, trees, false, 0)
    }

    /// A checkpoint that changes no contents, so that what jobs have freed since the last commit
    /// can be used again. If it has to wait for a sync, `needs_attention` is set when that has ended.
    pub fn keep_edits(
        &self,
        own: Option<&mut Writer>,
        needs_attention: Arc<AtomicBool>,
    ) -> Result<()> {
        self.change(Scope::All, own, |state, trees| {
            if state.is_changed(trees) || state.is_header_stale || state.header.version < VERSION {
                return Ok(());
            }
            // The caller may be a read, so another thread does the long part of the waiting.
            if self.workers.is_enabled() {
                let (device, attend_soon) =
                    (self.disk.device.clone(), move || needs_attention.store(true, Release));
                let start = || {
                    self.workers.spawn_and_tell(JobKind::Upkeep, move || device.sync(), attend_soon)
                };
                if !state.sync_ahead.get_or_insert_with(start).is_done() {
                    return Ok(());
                }
            }
            // A read must not fail for want of room. The next commit tries again.
            let written = active(trees).try_for_each(|writer| writer.live.write_out());
            match written {
                Err(Error::DiskFull { .. }) => {
                    active(trees).for_each(|writer| writer.live.account());
                    Ok(())
                }
                written => written.and_then(|()| self.checkpoint(state, trees, false, 0)),
            }
        })
    }

    pub fn compact_in_place(&self, own: Option<&mut Writer>) -> Result<()> {
        self.change(Scope::All, own, |state, trees| {
            self.commit_trees(state, trees)?;
            // What a savepoint holds would stay where it is, beside the copy that was moved.
            if !state.savepoints.is_empty() {
                return self.disk.cut_tail(true);
            }
            // Holes are seldom the right size, so everything first moves beyond the end. That
            // empties every buffer too. If there is no room for it, holes will have to do.
            self.disk.space().allocate_at_the_end(true);
            let moved = reach_everywhere(trees, Goal::Evacuate(0));
            self.disk.space().allocate_at_the_end(false);
            moved.and_then(|()| reach_everywhere(trees, Goal::Settle))?;
            for round in 0..=ROUNDS {
                working(trees).try_for_each(|writer| writer.live.measure_children())?;
                self.checkpoint(state, trees, false, 0)?;
                let (end, taken) = {
                    let space = self.disk.space();
                    (space.end(), space.taken_count())
                };
                if round == ROUNDS || end <= taken + taken / 16 {
                    break;
                }
                let limit = self.disk.bytes_of(0..taken + taken / 32).end;
                state.upkeep.evacuated_from = Some(limit);
                reach_everywhere(trees, Goal::Evacuate(limit))?;
            }
            self.disk.cut_tail(true)
        })
    }

    /// Cuts off what was written since the last commit.
    fn cut_back(&self, state: &mut State) -> Result<()> {
        state.members.clear();
        // A backend without a lock may have had another writer since.
        let is_ours = |headers: Headers| headers.newest == state.checkpoint.header;
        if !state.is_in_doubt
            && !self.disk.device.may_have_heirs()
            && self.disk.has_grown_the_file()?
            && Headers::of(&self.disk.device)?.is_some_and(is_ours)
        {
            self.disk.space().restore(self.published.last().pin.clone());
            self.disk.cut_tail(true)?;
        }
        Ok(())
    }
}

/// The trees that can run jobs, made active. One that merges by an operator that this process has not been given cannot.
fn working<'a>(trees: &'a mut Trees) -> impl Iterator<Item = &'a mut Writer> {
    trees.iter_mut().filter_map(|(about, writer)| {
        let can_fold = about.merge.is_none() || writer.env().context.operator.is_known();
        writer.is_active |= can_fold;
        can_fold.then_some(&mut **writer)
    })
}

fn reach_everywhere(trees: &mut Trees, goal: Goal) -> Result<()> {
    working(trees).try_for_each(|writer| writer.reach(goal))
}

impl Drop for Core {
    fn drop(&mut self) {
        if !std::thread::panicking() && self.roster.home.is_here() {
            // The next commit gives the space back if this cannot.
            drop(self.cut_back(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner)));
        }
    }
}
