//! Writing and reading by aliases, and the upkeep of anchors. A slot gets its anchor from the first
//! key that comes, and keeps it until the last has gone.

use std::{borrow::Cow, mem};

use super::{Changes, Writer};
use crate::{
    Result,
    dict::read::{LongKeys, Respelling, Scan, stored_key},
    disk::{Pen, Purpose},
    message::{Action, Aliases, Anchors, Message, Spelling},
    run::KeyRange,
};

/// The slots that a key of the greatest length has by itself, twice over.
const FREE_DEPTH: u32 = 20;

/// How deep a slot may lie within one that has `keys`. Respelling leaves half of that.
fn depth_for(keys: u64) -> usize {
    (2 * keys.max(1).ilog2() + FREE_DEPTH) as usize
}

impl Writer {
    #[inline(always)]
    pub(super) fn aliases(&self) -> &Aliases {
        &self.trunk.env.context.aliases
    }

    fn anchor(&mut self, slot: &[u8]) -> Result<Option<Vec<u8>>> {
        let (key, descents) = (self.aliases().anchor_key(slot), self.lookup.descents);
        let is_there = self.find(&key, self.env().context.drawn(&key))?.is_some();
        self.lookup.descents = descents;
        Ok(self.lookup.take_anchor(is_there))
    }

    fn anchors(&mut self) -> impl Anchors {
        |slot: &[u8], _| self.anchor(slot)
    }

    fn stored_key<'k>(&mut self, key: &'k [u8]) -> Result<Option<Cow<'k, [u8]>>> {
        stored_key(&self.env().clone().context, key, self.anchors())
    }

    #[cold]
    pub(super) fn get_long(&mut self, key: &[u8]) -> Result<bool> {
        self.stored_key(key)?.map_or(Ok(false), |stored| self.get_stored(&stored))
    }

    /// If a front's first key is an alias, puts what it stands for into `self.key`, and returns true.
    #[inline(never)]
    pub(super) fn expand_first(&mut self, end: usize) -> Result<bool> {
        let (aliases, layout) = (*self.aliases(), self.env().context.layout);
        let first = self.ends.fronts[end].first(layout).filter(|(key, _)| aliases.is_alias(key));
        let Some(alias) = first.map(|(alias, _)| alias.to_vec()) else { return Ok(false) };
        let mut key = mem::take(&mut self.key);
        aliases.expand(&alias, usize::MAX, &mut key, self.anchors())?;
        self.trunk.make_room_for(key.len());
        self.key = key;
        Ok(true)
    }

    /// Sends the last write of the inbox anew, under its alias.
    #[cold]
    pub(super) fn alias_last_write(&mut self) -> Result<()> {
        let layout = self.env().context.layout;
        let alone = self.inbox.take_last(layout, 2 * self.trunk.env.plan.inbox);
        let write = alone.entries.last().and_then(|entry| alone.message(layout, entry));
        let Some(Message { key, action }) = write else { return Ok(()) };
        self.trunk.make_room_for(alone.bytes.len());
        if action == Action::Delete {
            return self.delete_long(key);
        }
        let (aliases, mut has_anchored) = (*self.aliases(), false);
        let anchors = |slot: &[u8], start: usize| match self.anchor(slot)? {
            None if aliases.may_be_whole(slot) && self.has_key_in(slot)? => Ok(None),
            None => {
                let value = &key[start..key.len().min(Aliases::anchor_end(start))];
                let action = Action::Put { value, raised: 0 };
                self.send(Message { key: &aliases.anchor_key(slot), action })?;
                has_anchored = true;
                Ok(Some(value.into()))
            }
            anchor => Ok(anchor),
        };
        let Spelling::Complete(alias) = aliases.alias(key, anchors)? else {
            return self.send(Message { key, action });
        };
        self.send(Message { key: &alias, action })?;
        drop(alone);
        if has_anchored { self.keep_shallow(&alias) } else { Ok(()) }
    }

    fn delete_long(&mut self, key: &[u8]) -> Result<()> {
        match self.stored_key(key)? {
            // A delete of an absent one would be all that brings a whole key into the tree.
            Some(Cow::Borrowed(key))
                if self.find(key, self.env().context.drawn(key))?.is_none() =>
            {
                Ok(())
            }
            Some(stored) => {
                self.send(Message { key: &stored, action: Action::Delete })?;
                self.release_anchors(&stored)
            }
            None => Ok(()),
        }
    }

    /// Sends a write whose key is in its stored form. Only the tree itself knows of anchors.
    fn send(&mut self, mut write: Message) -> Result<()> {
        let (context, is_anchor) = (&self.trunk.env.context, self.aliases().is_anchor(write.key));
        if let Action::Put { value, .. } = write.action
            && (is_anchor || value.len() >= context.large_value())
        {
            let mut pen = Pen::new(&context.disk, Purpose::Job);
            write.action = Action::Large(pen.write(value));
            pen.adopt()?;
        }
        self.inbox.push(context.layout, write);
        if self.is_watched && !is_anchor {
            self.tell_watchers();
        }
        self.ring_if_full();
        Ok(())
    }

    fn has_key_in(&mut self, slot: &[u8]) -> Result<bool> {
        let (env, range) = (self.env().clone(), self.trim(KeyRange::extending(slot)));
        let (root, _pin) = self.version()?;
        let mut scan = Scan::new(root, range.clone(), false, 0);
        scan.step(&env)?;
        scan.gap_in(&range).into_iter().for_each(|gap| self.add_gap(gap));
        Ok(scan.key().is_some())
    }

    /// Deletes the anchors that a stored key or bound lies within, where no key is left to use them.
    pub(super) fn release_anchors(&mut self, stored: &[u8]) -> Result<()> {
        let aliases = *self.aliases();
        let slots: Vec<_> = aliases.slots(stored).collect();
        let mut used = slots.len();
        while used > 0 && !self.has_key_in(slots[used - 1])? {
            used -= 1;
        }
        let delete = |slot: &&[u8]| {
            self.send(Message { key: &aliases.anchor_key(slot), action: Action::Delete })
        };
        slots[used..].iter().try_for_each(delete)
    }

    /// The last pop has taken an alias, whose delete is the last message of the inbox.
    #[cold]
    pub(super) fn release_popped(&mut self) -> Result<()> {
        self.key = Vec::new();
        let alias = self.inbox.last(self.env().context.layout).map(|delete| delete.key.to_vec());
        self.change(|writer| writer.release_anchors(&alias.unwrap_or_default()))
    }

    /// Keys that each branch off the one before would nest their slots without end. So if an alias
    /// is too deep, the narrowest slot that is out of balance is respelt, as in a scapegoat tree.
    fn keep_shallow(&mut self, alias: &[u8]) -> Result<()> {
        let (env, slots) = (self.env().clone(), Vec::from_iter(self.aliases().slots(alias)));
        if slots.len() <= depth_for(self.trunk.root.subtree().writes()) {
            return Ok(());
        }
        let (root, _pin) = self.version()?;
        for (depth, slot) in slots.into_iter().rev().enumerate().skip(depth_for(1)) {
            let range = KeyRange::extending(slot);
            if depth < depth_for(Scan::new(root.clone(), range.clone(), false, 0).count(&env)?) {
                continue;
            }
            self.delete_stored(&range)?;
            self.note_change(Changes::Any);
            return Respelling::of_slot(LongKeys { env: &env, root: &root }, slot, |put| {
                // The old message frees its large value, so the new one needs its own.
                let value = env.context.value_of(put.action)?;
                self.send(Message { action: Action::Put { value: &value, raised: 0 }, ..put })?;
                self.attend_if_full()
            });
        }
        Ok(())
    }
}
