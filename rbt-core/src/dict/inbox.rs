//! The newest messages, in the order they came. When it fills it is sorted into a run of the root.

use crate::{
    EncodeAs, Result,
    record::{
        Appending, Layout,
        sort::{Entry, entry, key_range},
    },
    run::{Action, Format, Message, TAG_DELETE, TAG_PUT, Window},
};

pub(super) struct Inbox {
    pub window: Window,
    pub needs_tags: bool,
    /// Open addressing: the low half of each key's drawn priority, and one more than the position
    /// of its newest write. It is brought up to date by lookups, so a load does not pay for it.
    slots: Vec<(u32, u32)>,
    indexed: usize,
    seed: u64,
}

impl Inbox {
    pub fn new(seed: u64) -> Self {
        Self { window: Window::default(), needs_tags: false, slots: Vec::new(), indexed: 0, seed }
    }

    pub fn is_empty(&self) -> bool {
        self.window.entries.is_empty()
    }

    #[inline(always)]
    pub fn weight(&self) -> usize {
        self.window.bytes.len() + 2 * size_of::<Entry>() * self.window.entries.len()
    }

    pub fn clear(&mut self) {
        self.window.clear();
        // A full inbox will need them all again; a scan's scrap should not pay to clear them.
        self.slots.truncate((4 * self.indexed).next_power_of_two());
        self.slots.fill((0, 0));
        (self.needs_tags, self.indexed) = (false, 0);
    }

    /// Encodes a put, or a delete if there is no value. An error adds nothing.
    #[inline(always)]
    pub fn push_write<K, V>(
        &mut self,
        layout: Layout,
        limit: usize,
        key: &(impl EncodeAs<K> + ?Sized),
        value: Option<&(impl EncodeAs<V> + ?Sized)>,
    ) -> Result<()> {
        let out = Appending::new(&mut self.window.bytes);
        let key_len = layout.key.encode(out.bytes, |out| key.encode_as(out))?;
        let key_start = out.bytes.len() - key_len;
        out.bytes.push(if value.is_some() { TAG_PUT } else { TAG_DELETE });
        let value_len = value
            .map_or(Ok(0), |value| layout.value.encode(out.bytes, |out| value.encode_as(out)))?;
        out.keep(key_len + value_len, limit)?;
        self.window.entries.push(entry(key_start, key_len, true));
        self.needs_tags |= value.is_none();
        Ok(())
    }

    #[inline]
    pub fn push(&mut self, layout: Layout, message: Message) {
        let key_start = self.window.bytes.len() + layout.key.header_len(message.key.len());
        Format::tagged(layout).put(&mut self.window.bytes, message);
        self.window.entries.push(entry(key_start, message.key.len(), true));
        self.needs_tags = true;
    }

    #[inline(always)]
    pub fn last(&self, layout: Layout) -> Option<Message<'_>> {
        self.window.message(layout, self.window.entries.last()?)
    }

    /// The position of the newest write of `key`, and what it does.
    #[inline]
    pub fn find(&mut self, layout: Layout, key: &[u8], drawn: u64) -> Option<(usize, Action<'_>)> {
        if self.is_empty() {
            return None;
        }
        self.catch_up(layout);
        let position = (self.slots[self.slot_of(key, drawn as u32)].1 as usize).checked_sub(1)?;
        Some((position, self.window.message(layout, &self.window.entries[position])?.action))
    }

    /// Overwrites the raised priority of the put at `position`, which has one.
    pub fn set_raised(&mut self, layout: Layout, position: usize, raised: u64) {
        let next = self.window.entries.get(position + 1).map(key_range);
        let end = next
            .map_or(self.window.bytes.len(), |key| key.start - layout.key.header_len(key.len()));
        self.window.bytes[end - 8..end].copy_from_slice(&raised.to_le_bytes());
    }

    #[inline]
    fn catch_up(&mut self, layout: Layout) {
        let count = self.window.entries.len();
        if self.slots.len() * 3 < count * 4 + 4 {
            self.slots = vec![(0, 0); (2 * count).next_power_of_two()];
            self.indexed = 0;
        }
        for position in std::mem::replace(&mut self.indexed, count)..count {
            let message = self.window.message(layout, &self.window.entries[position]);
            if let Some(write) = message.filter(|message| !message.is_search()) {
                let tag = super::drawn(write.key, self.seed) as u32;
                let slot = self.slot_of(write.key, tag);
                self.slots[slot] = (tag, position as u32 + 1);
            }
        }
    }

    /// The slot that holds `key`, or the free one where it would go.
    #[inline]
    fn slot_of(&self, key: &[u8], tag: u32) -> usize {
        let (mask, window) = (self.slots.len() - 1, &self.window);
        let mut slot = tag as usize & mask;
        while let (other, after @ 1..) = self.slots[slot]
            && !(other == tag && window.has_key(&window.entries[after as usize - 1], key))
        {
            slot = (slot + 1) & mask;
        }
        slot
    }
}
