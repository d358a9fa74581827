//! The keys of a scan's window whose newest write is a merge. Each is folded only when its value is
//! asked for.

use crate::{
    Result,
    dict::{
        message::{Fold, Message},
        run::{Context, Window},
    },
    keys::sort::Entry,
};

use super::ReadOnly;

#[derive(Default)]
pub(super) struct Merged {
    /// The writes of these keys, each key's oldest first.
    writes: Vec<Entry>,
    /// For each entry of the window up to the last of these keys, where its writes end.
    ends: Vec<usize>,
    pub fold: Fold,
}

impl Merged {
    #[inline]
    pub fn clear(&mut self) {
        self.writes.clear();
        self.ends.clear();
    }

    /// The entry at `position` stands for `writes`. Positions ascend.
    pub fn add(&mut self, position: usize, writes: &[Entry]) {
        self.ends.resize(position, self.writes.len());
        self.writes.extend_from_slice(writes);
        self.ends.push(self.writes.len());
    }

    /// What the key at `position` comes to, given its `newest` write.
    #[inline(never)]
    pub fn resolve<'a>(
        &'a mut self,
        context: &Context,
        (window, position): (&'a Window, usize),
        newest: Message<'a>,
    ) -> Result<Message<'a>> {
        let Some(&end) = self.ends.get(position) else { return Ok(newest) };
        let start = position.checked_sub(1).map_or(0, |before| self.ends[before]);
        let layout = context.layout;
        let mut writes =
            self.writes[start..end].iter().filter_map(move |entry| window.message(layout, entry));
        let Some(oldest) = writes.next() else { return Ok(newest) };
        let (newer, effects) = (writes.map(|write| write.action), &mut ReadOnly(&context.disk));
        Ok(Message { action: self.fold.key(&context.operator, oldest, newer, effects)?, ..newest })
    }
}
