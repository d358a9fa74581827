//! Going on with a store in a forked child.

use std::sync::Arc;

use super::{Core, Scope, header::Headers, log::Log};
use crate::{
    Error, Result,
    base::{
        process::{check_idle, is_free},
        sync::lock,
    },
    dict::writer::Writer,
};

impl Core {
    /// Comes before each call.
    #[inline(always)]
    pub fn enter(&self, own: Option<&mut Writer>) -> Result<()> {
        self.roster.home.enter(|| self.take_over(own))
    }

    fn take_over(&self, mut own: Option<&mut Writer>) -> Result<()> {
        let are_writers_free = || {
            let state = lock(&self.state);
            state.members.values().flat_map(|member| &member.writer).all(|one| is_free(&one.writer))
        };
        let is_free = is_free(&self.state) && is_free(&self.roster.active) && are_writers_free();
        check_idle(is_free && self.workers.are_idle())?;
        self.published.enter()?;
        if !self.disk.device.may_have_been_unlocked() {
            return Ok(());
        }
        // Another writer may have come and gone, and taken for free all that no checkpoint holds.
        let (is_same, has_more) =
            self.with_trees(Scope::All, own.as_deref_mut(), |state, trees| {
                trees.iter_mut().for_each(|(_, writer)| writer.live.dismiss());
                let (disk, header) = (&self.disk, &state.checkpoint.header);
                let mut log = Log::at_start(header);
                let is_same = Headers::of(&disk.device)?.is_some_and(|now| now.newest == *header)
                    && log.read(&disk.read_unchecked(header.log.clone())?).is_ok()
                    && log.next_commit == state.log.next_commit;
                disk.measure()?;
                Ok((is_same, !Arc::ptr_eq(&disk.space().pin(), &state.checkpoint.pin)))
            })?;
        let changed = Error::Inherited { reason: "its file has been changed since" };
        match is_same.then(|| if has_more { self.verify(own).map(drop) } else { Ok(()) }) {
            None | Some(Err(Error::Damaged { .. })) => Err(changed),
            Some(verified) => verified,
        }
    }
}
