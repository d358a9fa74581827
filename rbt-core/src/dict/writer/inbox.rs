//! The newest messages, in the order they came. When it fills it is sorted into a run of the root.

use crate::{
    CodecError, Result,
    base::wire::Reader,
    dict::{
        message::{Action, Fold, Format, Message, TAG_DELETE, TAG_PUT},
        read::ReadOnly,
        run::{Context, KeyRange, Window},
    },
    keys::{
        Appending, Layout,
        sort::{Entry, entry, key_range},
    },
    memory::{discard, enlarge},
};

/// A lookup that meets more merges leaves them folded, for the next lookup of that key.
const FEW_MERGES: usize = 4;

/// Appends an encoded key or value.
pub(crate) trait Encoder: FnOnce(&mut Vec<u8>) -> Result<(), CodecError> {}

impl<F: FnOnce(&mut Vec<u8>) -> Result<(), CodecError>> Encoder for F {}

#[derive(Default)]
pub(super) struct Inbox {
    pub window: Window,
    pub needs_tags: bool,
    /// What it weighs beyond its window.
    extra_weight: usize,
    /// Open addressing: the low half of each key's drawn priority, and the number, from 1, of its
    /// newest write. Lookups bring these two up to date, so a load does not pay for them.
    slots: Vec<(u32, u32)>,
    links: Vec<Link>,
}

/// What a lookup knows of a message.
#[derive(Clone, Copy)]
struct Link {
    /// Where its action starts; or one that stands for it and for some writes before it.
    action: u32,
    /// The number of the key's write before those, or zero.
    earlier: u32,
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.window.discard();
        discard(&mut self.slots);
        discard(&mut self.links);
    }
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
        self.window.memory()
            + size_of_val(&self.slots[..])
            + size_of::<Link>() * self.links.capacity()
    }

    /// Makes room for messages like its present ones, up to that `weight` and a little beyond.
    pub fn make_room(&mut self, weight: usize) {
        let factor = 1.125 * weight as f64 / self.weight().max(1) as f64;
        let (Window { bytes, entries, .. }, scaled) =
            (&mut self.window, |len: usize| (len as f64 * factor) as usize);
        enlarge(bytes, scaled(bytes.len()));
        enlarge(entries, scaled(entries.len()));
    }

    pub fn clear(&mut self) {
        self.window.clear();
        // A full inbox will need them all again; a scan's scrap should not pay to clear them.
        self.slots.truncate((4 * self.links.len()).next_power_of_two());
        self.slots.fill((0, 0));
        self.links.clear();
        (self.needs_tags, self.extra_weight) = (false, 0);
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
        Format::tagged(layout).put_action(&mut self.window.bytes, large);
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

    /// Deletes the keys in `range` that have merges here, so that sealing does not fold those.
    pub fn delete_merged_keys(
        &mut self,
        layout: Layout,
        range: &KeyRange,
        mut each: impl FnMut(&[u8]),
    ) {
        for index in 0..self.window.entries.len() {
            let message = self.window.message(layout, &self.window.entries[index]);
            let merge = message.filter(|one| !one.action.is_final() && !one.action.is_search());
            if let Some(key) =
                merge.filter(|one| range.contains(one.key)).map(|one| one.key.to_vec())
            {
                self.push(layout, Message { key: &key, action: Action::Delete });
                each(&key);
            }
        }
    }

    /// Gives `meet` the writes of `key`, newest first, until it returns true. Returns whether it has.
    #[inline]
    pub fn find(
        &mut self,
        context: &Context,
        (key, drawn): (&[u8], u64),
        meet: impl FnMut(Action) -> bool,
    ) -> Result<bool> {
        let newest = self.number_of_newest(context, (key, drawn));
        if self.chain(context.layout, newest).nth(FEW_MERGES).is_some() {
            self.shorten_chain(context, key, newest)?;
        }
        Ok(self.chain(context.layout, newest).map(|(write, _)| write).any(meet))
    }

    /// The newest write of `key`. Unlike `find`, it folds nothing.
    pub fn newest(&mut self, context: &Context, key: (&[u8], u64)) -> Option<Action<'_>> {
        let number = self.number_of_newest(context, key);
        self.chain(context.layout, number).next().map(|(write, _)| write)
    }

    #[inline]
    fn number_of_newest(&mut self, context: &Context, (key, drawn): (&[u8], u64)) -> u32 {
        if self.is_empty() {
            return 0;
        }
        if self.links.len() < self.window.entries.len() {
            self.catch_up(context);
        }
        self.slots[self.slot_of(key, drawn as u32)].1
    }

    /// The writes that count, from the one of that `number` back.
    #[inline]
    fn chain(&self, layout: Layout, mut number: u32) -> impl Iterator<Item = (Action<'_>, Link)> {
        std::iter::from_fn(move || {
            let link = self.links[(number as usize).checked_sub(1)?];
            number = link.earlier;
            let mut bytes = Reader(&self.window.bytes[link.action as usize..]);
            Some((Format::tagged(layout).read_action(&mut bytes)?, link))
        })
    }

    fn catch_up(&mut self, context: &Context) {
        let count = self.window.entries.len();
        if self.slots.len() * 3 < count * 4 + 4 {
            self.slots = vec![(0, 0); (2 * count).next_power_of_two()];
            self.links.clear();
        }
        for (index, entry) in self.window.entries.iter().enumerate().skip(self.links.len()) {
            let mut link = Link { action: key_range(entry).end as u32, earlier: 0 };
            let message = self.window.message(context.layout, entry);
            if let Some(write) = message.filter(|message| !message.action.is_search()) {
                let tag = context.drawn(write.key) as u32;
                let slot = self.slot_of(write.key, tag);
                link.earlier = if write.action.is_final() { 0 } else { self.slots[slot].1 };
                self.slots[slot] = (tag, index as u32 + 1);
            }
            self.links.push(link);
        }
    }

    /// Folds the newest writes of a key, as far as they are here. The result adds to the weight.
    #[inline(never)]
    fn shorten_chain(&mut self, context: &Context, key: &[u8], newest: u32) -> Result<()> {
        let (layout, mut fold, mut folded) = (context.layout, Fold::default(), Vec::new());
        let is_here = |(write, _): &(Action, Link)| write.large().is_none();
        let writes: Vec<_> = self.chain(layout, newest).take_while(is_here).collect();
        let [newer @ .., (action, Link { earlier, .. })] = &writes[..] else { return Ok(()) };
        if !newer.is_empty() {
            let (oldest, earlier) = (Message { key, action: *action }, *earlier);
            let (newer, effects) =
                (newer.iter().rev().map(|&(write, _)| write), &mut ReadOnly(&context.disk));
            let action = fold.key(&context.operator, oldest, newer, effects)?;
            Format::tagged(layout).put_action(&mut folded, action);
            let action = self.window.bytes.len() as u32;
            self.links[newest as usize - 1] = Link { action, earlier };
            self.window.bytes.append(&mut folded);
        }
        Ok(())
    }

    /// The slot that holds `key`, or the free one where it would go.
    #[inline]
    fn slot_of(&self, key: &[u8], tag: u32) -> usize {
        let (window, mask) = (&self.window, self.slots.len() - 1);
        let mut slot = tag as usize & mask;
        while let (other, number @ 1..) = self.slots[slot]
            && !(other == tag && window.has_key(&window.entries[number as usize - 1], key))
        {
            slot = (slot + 1) & mask;
        }
        slot
    }
}
