//! Writing and reading by aliases, and the upkeep of anchors. A slot gets its anchor from the first
//! key that comes, and keeps it until the last has gone.

use std::{borrow::Cow, mem};

use super::Writer;
use crate::{
    Result,
    dict::{
        message::{Action, Aliases, Anchors, Message, Spelling},
        read::{LongKeys, Respelling, Scan, stored_key},
        run::KeyRange,
    },
    io::{BlockWriter, Purpose},
};

/// The slots that a key of the greatest length has by itself, twice over.
const FREE_DEPTH: u32 = 20;
/// An anchor may outlive the key that it came from while so many others are there for it.
const KEYS_TO_AN_ANCHOR: usize = 2;

/// How deep a slot may lie within one that has `keys`. Respelling leaves half of that.
fn depth_for(keys: u64) -> usize {
    (2 * keys.max(1).ilog2() + FREE_DEPTH) as usize
}

impl Writer {
    #[inline(always)]
    pub(super) fn aliases(&self) -> &Aliases {
        &self.live.env.context.aliases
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
        self.key = key;
        Ok(true)
    }

    /// Sends the last write of the inbox anew, under its alias.
    #[cold]
    pub(super) fn alias_last_write(&mut self) -> Result<()> {
        let layout = self.env().context.layout;
        let alone = self.inbox.take_last(layout, 2 * self.live.env.plan.inbox);
        let write = alone.entries.last().and_then(|entry| alone.message(layout, entry));
        let Some(Message { key, action }) = write else { return Ok(()) };
        if action == Action::Delete {
            let alias = self.delete_if_whole(key)?;
            drop(alone);
            return alias.map_or(Ok(()), |alias| self.release_anchors(&alias, true));
        }
        let (aliases, mut has_anchored) = (*self.aliases(), false);
        let anchors = |slot: &[u8], start: usize| match self.anchor(slot)? {
            None if aliases.may_be_whole(slot) && self.count_in(slot, 1)? > 0 => Ok(None),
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

    /// Returns the key's alias, if it has one. That is then still to be deleted.
    fn delete_if_whole(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let Some(stored) = self.stored_key(key)? else { return Ok(None) };
        match stored {
            // The lookup is cheaper than a whole key in the tree, and than seeing to the anchors.
            _ if !self.contains_stored(&stored, self.env().context.drawn(&stored))? => Ok(None),
            Cow::Borrowed(key) => self.send(Message { key, action: Action::Delete }).map(|()| None),
            Cow::Owned(alias) => Ok(Some(alias)),
        }
    }

    /// Sends a write whose key is in its stored form. Only the tree itself knows of anchors.
    fn send(&mut self, mut write: Message) -> Result<()> {
        let context = &self.live.env.context;
        if let Some(value) = write.action.movable_value()
            && context.lies_outside(write.key, value.len())
        {
            let mut output = BlockWriter::new(&context.disk, Purpose::Job);
            write.action = write.action.moved_to(output.write(value));
            output.adopt()?;
        }
        self.inbox.push(context.layout, write);
        if self.is_watched && !self.aliases().is_anchor(write.key) {
            self.tell_watchers();
        }
        self.attend_soon_if_full();
        Ok(())
    }

    /// The keys in a slot, counted up to `most`.
    fn count_in(&mut self, slot: &[u8], most: usize) -> Result<usize> {
        let (env, range) = (self.env().clone(), self.trim(KeyRange::extending(slot)));
        let (root, _pin) = self.version()?;
        let (mut scan, mut count) = (Scan::new(root, range.clone(), false, 0), 0);
        scan.step(&env)?;
        scan.gap_in(&range).into_iter().for_each(|gap| self.add_gap(gap));
        while scan.key().is_some() && count < most {
            count += 1;
            scan.step(&env)?;
        }
        Ok(count)
    }

    /// Comes with a delete, for the slots that a stored key or bound lies within. Those without keys
    /// lose their anchors. Where a few keys would keep many, which may be the bytes of dead keys, those
    /// are respelt. If `is_there`, this deletes the key too, so that all the deletes share its head
    /// in one run.
    pub(super) fn release_anchors(&mut self, stored: &[u8], is_there: bool) -> Result<()> {
        let (aliases, own) = (*self.aliases(), usize::from(is_there));
        let slots: Vec<_> = aliases.slots(stored).collect();
        let (mut used, mut sparse) = (slots.len(), None);
        for (depth, &slot) in slots.iter().enumerate().rev() {
            let most = KEYS_TO_AN_ANCHOR * used;
            let keys = self.count_in(slot, own + most + 1)?.saturating_sub(own);
            if keys == 0 {
                used = depth;
            } else if keys > most || aliases.may_be_whole(slot) && self.anchor(slot)?.is_none() {
                break;
            } else if keys <= KEYS_TO_AN_ANCHOR * (used - depth) {
                sparse = Some(slot);
            }
        }
        let anchors = slots[used..].iter().map(|slot| aliases.anchor_key(slot));
        for key in anchors.chain(is_there.then(|| stored.into())) {
            self.send(Message { key: &key, action: Action::Delete })?;
        }
        sparse.filter(|_| !self.live.disk().is_tight()).map_or(Ok(()), |slot| self.respell(slot))
    }

    /// The last pop has taken an alias, whose delete is the last message of the inbox.
    #[cold]
    pub(super) fn release_popped(&mut self) -> Result<()> {
        self.key = Vec::new();
        let alias = self.inbox.last(self.env().context.layout).map(|delete| delete.key.to_vec());
        self.change(|writer| writer.release_anchors(&alias.unwrap_or_default(), false))
    }

    /// Keys that each branch off the one before would nest their slots without end. So if an alias
    /// is too deep, the narrowest slot that is out of balance is respelt, as in a scapegoat tree.
    fn keep_shallow(&mut self, alias: &[u8]) -> Result<()> {
        let slots = Vec::from_iter(self.aliases().slots(alias));
        if slots.len() <= depth_for(self.live.root.subtree().writes()) {
            return Ok(());
        }
        for (depth, slot) in slots.into_iter().rev().enumerate().skip(depth_for(1)) {
            if depth >= depth_for(self.count_in(slot, usize::MAX)? as u64) {
                return self.respell(slot);
            }
        }
        Ok(())
    }

    fn respell(&mut self, slot: &[u8]) -> Result<()> {
        let (env, (root, _pin)) = (self.env().clone(), self.version()?);
        self.delete_stored(&KeyRange::extending(slot))?;
        Respelling::of_slot(LongKeys { env: &env, root: &root }, slot, |put| {
            // The old message frees its large value, so the new one needs its own.
            let value = env.context.value_of(put.action)?;
            self.send(Message { action: Action::Put { value: &value, raised: 0 }, ..put })?;
            self.attend_if_full()
        })
    }
}
