//! The newest messages, in the order they came. When it fills it is sorted into a run of the root.

use crate::{
    CodecError, Result,
    dict::read::ReadOnly,
    message::{Action, Fold, Message, TAG_DELETE, TAG_PUT},
    record::{
        Appending, Layout,
        sort::{Entry, entry, key_range},
    },
    run::{Context, Window},
};

/// Set in a slot's position if that is among the folded writes.
const FOLDED: u32 = 1 << 31;

/// Appends an encoded key or value.
pub(crate) trait Encoder: FnOnce(&mut Vec<u8>) -> Result<(), CodecError> {}

impl<F: FnOnce(&mut Vec<u8>) -> Result<(), CodecError>> Encoder for F {}

#[derive(Default)]
pub(super) struct Inbox {
    pub window: Window,
    pub needs_tags: bool,
    /// What it weighs beyond its window.
    extra_weight: usize,
    /// Open addressing: the low half of each key's drawn priority, and one more than the position
    /// of the write that stands for it. Lookups bring it up to date, so a load does not pay for it.
    slots: Vec<(u32, u32)>,
    indexed: usize,
    /// What merges come to, so that a lookup need not fold all those of a busy key again.
    folded: Window,
    fold: Fold,
}

impl Inbox {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.window.entries.is_empty()
    }

    /// Its bytes, and the memory to sort them.
    #[inline(always)]
    pub fn weight(&self) -> usize {
        self.window.bytes.len()
            + 2 * size_of::<Entry>() * self.window.entries.len()
            + self.extra_weight
    }

    pub fn memory(&self) -> usize {
        self.window.memory() + self.folded.memory() + size_of_val(&self.slots[..])
    }

    pub fn clear(&mut self) {
        self.window.clear();
        self.folded = Window::default();
        // A full inbox will need them all again; a scan's scrap should not pay to clear them.
        self.slots.truncate((4 * self.indexed).next_power_of_two());
        self.slots.fill((0, 0));
        (self.needs_tags, self.indexed, self.extra_weight) = (false, 0, 0);
    }

    /// Encodes a write of the kind `tag`, and returns the lengths of its key and value.
    /// An error adds nothing.
    #[inline(always)]
    pub fn push_write(
        &mut self,
        (layout, limit): (Layout, usize),
        tag: u8,
        key: impl Encoder,
        value: impl Encoder,
    ) -> Result<(usize, usize)> {
        let out = Appending::new(&mut self.window.bytes);
        let key_len = layout.key.encode(out.bytes, key)?;
        let key_start = out.bytes.len() - key_len;
        out.bytes.push(tag);
        let value_len =
            if tag == TAG_DELETE { 0 } else { layout.value.encode(out.bytes, value)? };
        out.keep(key_len + value_len, limit)?;
        self.window.entries.push(entry(key_start, key_len, true));
        self.needs_tags |= tag != TAG_PUT;
        Ok((key_len, value_len))
    }

    #[inline]
    pub fn push(&mut self, layout: Layout, message: Message) {
        let entry = self.window.append(layout, message);
        self.window.entries.push(entry);
        self.take_note_of(message.action);
    }

    #[inline]
    fn take_note_of(&mut self, action: Action) {
        if let Some(large) = action.large() {
            // Values that are overwritten here are freed only when it is sealed.
            self.extra_weight += large.len as usize / 2;
        }
        self.needs_tags |= !matches!(action, Action::Put { raised: 0, .. });
    }

    #[inline(always)]
    pub fn last(&self, layout: Layout) -> Option<Message<'_>> {
        self.window.message(layout, self.window.entries.last()?)
    }

    /// Gives the last message the action `large`, which has its value outside the runs.
    pub fn place_last(&mut self, layout: Layout, large: Action, room: usize) {
        let Some(last) = self.window.entries.last() else { return };
        self.window.bytes.truncate(key_range(last).end);
        self.window.bytes.shrink_to(room);
        crate::message::Format::tagged(layout).put_action(&mut self.window.bytes, large);
        self.take_note_of(large);
    }

    /// Moves the last message to a window of its own.
    pub fn take_last(&mut self, layout: Layout, room: usize) -> Window {
        let mut alone = Window::default();
        if let Some(key) = self.window.entries.pop().map(|last| key_range(&last)) {
            let header = layout.key.header_len(key.len());
            alone.bytes = self.window.bytes.split_off(key.start - header);
            alone.entries.push(entry(header, key.len(), true));
            self.window.bytes.shrink_to(room);
        }
        alone
    }

    /// The one write that stands for all those of `key`.
    #[inline]
    pub fn find(
        &mut self,
        context: &Context,
        key: &[u8],
        drawn: u64,
    ) -> Result<Option<Action<'_>>> {
        if self.is_empty() {
            return Ok(None);
        }
        if self.indexed < self.window.entries.len() {
            self.catch_up(context)?;
        }
        let found = self.at(self.slots[self.slot_of(key, drawn as u32)].1);
        Ok(found.and_then(|(window, entry)| Some(window.message(context.layout, entry)?.action)))
    }

    #[inline]
    fn at(&self, position: u32) -> Option<(&Window, &Entry)> {
        let window = if position & FOLDED == 0 { &self.window } else { &self.folded };
        Some((window, &window.entries[((position & !FOLDED) as usize).checked_sub(1)?]))
    }

    fn catch_up(&mut self, context: &Context) -> Result<()> {
        let count = self.window.entries.len();
        if self.slots.len() * 3 < count * 4 + 4 {
            self.slots = vec![(0, 0); (2 * count).next_power_of_two()];
            self.folded.clear();
            self.indexed = 0;
        }
        while self.indexed < count {
            let message = self.window.message(context.layout, &self.window.entries[self.indexed]);
            if let Some(write) = message.filter(|message| !message.action.is_search()) {
                let tag = context.drawn(write.key) as u32;
                let slot = self.slot_of(write.key, tag);
                let position = match write.action.is_final() || self.slots[slot].1 == 0 {
                    true => self.indexed as u32 + 1,
                    false => self.fold_into(self.slots[slot].1, context)?,
                };
                self.slots[slot] = (tag, position);
            }
            self.indexed += 1;
        }
        Ok(())
    }

    /// Folds the merge that is being indexed into the write at `position`, and returns the new one's.
    fn fold_into(&mut self, position: u32, context: &Context) -> Result<u32> {
        let (layout, mut fold, mut result) =
            (context.layout, std::mem::take(&mut self.fold), Window::default());
        let older = self.at(position).and_then(|(window, entry)| window.message(layout, entry));
        let merge = self.window.message(layout, &self.window.entries[self.indexed]);
        let (Some(older), Some(merge)) = (older, merge) else { return Ok(position) };
        let effects = &mut ReadOnly(&context.disk);
        let action = fold.key(context.operator(), older, [merge.action].into_iter(), effects)?;
        let entry = result.append(layout, Message { action, ..merge });
        // A value that grows with every merge would otherwise be kept at each of its lengths.
        if position == FOLDED | self.folded.entries.len() as u32
            && let Some(last) = self.folded.entries.pop()
        {
            let key = key_range(&last);
            self.folded.bytes.truncate(key.start - layout.key.header_len(key.len()));
        } else {
            self.extra_weight += result.bytes.len();
        }
        let entry = self.folded.adopt(&result, &entry);
        self.folded.entries.push(entry);
        if result.bytes.len() < context.large_value() {
            self.fold = fold;
        }
        Ok(FOLDED | self.folded.entries.len() as u32)
    }

    /// The slot that holds `key`, or the free one where it would go.
    #[inline]
    fn slot_of(&self, key: &[u8], tag: u32) -> usize {
        let mask = self.slots.len() - 1;
        let mut slot = tag as usize & mask;
        while let (other, position @ 1..) = self.slots[slot]
            && !(other == tag
                && self.at(position).is_some_and(|(window, entry)| window.has_key(entry, key)))
        {
            slot = (slot + 1) & mask;
        }
        slot
    }
}
