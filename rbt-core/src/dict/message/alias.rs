//! Aliases: short keys that stand for very long ones, and sort as those do.
//!
//! Splitters, indexes, ranges and cursors each hold some keys, so the tree keeps no long key whole.
//! An alias is the key's *head*, and then a *step* for each *anchor* that spells out more of it.
//!
//! 1. The alias so far is a *slot*. Its anchor has the next bytes of one of the keys that got there.
//! 2. The step says on which side of the anchor the key lies, and how much they share. That gives
//!    the keys' own order, whatever the anchor is. The key's next seven bytes follow.
//! 3. If the key goes on beyond those, the alias so far is the next slot.
//!
//! An anchor is a large value under a hidden key, which sorts before the aliases of its slot.

use super::drawn;
use crate::{
    Fault, Part, Result,
    base::wire::Reader,
    keys::{
        Field, Layout,
        order::{STEP, common_prefix, goes_on, step_word},
    },
};

/// Where the blocks allow it. A hundred such keys fit what the smallest budget may run over.
const HEAD: usize = 16 << 10;
/// An anchor is at most this many times as long as what its keys have before it. So no anchor
/// is far longer than a key that reads it.
const GROWTH: usize = 3;

const ANCHOR: u8 = 0;
const NOT_ABOVE: u8 = 1;
const ABOVE: u8 = 2;
/// The side, the shared length and a step word.
const STEP_LEN: usize = 1 + 4 + 8;
const MARK_LEN: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Aliases {
    /// Longer keys have aliases.
    head: usize,
    seed: u64,
    /// Ends aliases and the keys of anchors, and so tells them from whole keys.
    mark: [u8; MARK_LEN],
    /// Format 1 stored every key whole. A head without an anchor may still have such keys.
    may_have_whole_keys: bool,
}

/// How far the anchors spell a key.
pub(crate) enum Spelling {
    /// Its head and all its steps.
    Complete(Vec<u8>),
    /// The first slot that has no anchor, and so no key.
    Vacant(Vec<u8>),
}

/// Gives the anchor of a slot, whose keys have so many bytes before it.
pub(crate) trait Anchors: FnMut(&[u8], usize) -> Result<Option<Vec<u8>>> {}

impl<F: FnMut(&[u8], usize) -> Result<Option<Vec<u8>>>> Anchors for F {}

impl Layout {
    /// As a new tree has it. Keys that need aliases have no fixed width there.
    pub const fn in_a_tree(self) -> Self {
        match self.key.0 {
            Some(width) if width > HEAD => Self { key: Field(None), ..self },
            _ => self,
        }
    }
}

impl Aliases {
    pub fn new(layout: Layout, block_size: usize, seed: u64, may_have_whole_keys: bool) -> Self {
        // An anchor takes a block at least. Tiny blocks are asked for to make everything happen.
        let head = HEAD.min(32 * block_size).max(block_size / 2);
        let head = if layout.key.0.is_some() { usize::MAX } else { head };
        Self { head, seed, mark: drawn(b"alias", seed).to_le_bytes(), may_have_whole_keys }
    }

    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// Of a caller's key: whether it needs an alias. Of a stored one: whether it may be one.
    #[inline(always)]
    pub fn is_long(&self, len: usize) -> bool {
        len > self.head
    }

    /// What lies between the last step of a stored key and its mark, if that has `len` bytes.
    #[inline(always)]
    fn ending<'a>(&self, stored: &'a [u8], len: usize) -> Option<&'a [u8]> {
        let steps = stored.get(self.head..)?.strip_suffix(&self.mark)?;
        (steps.len() % STEP_LEN == len).then(|| &steps[steps.len() - len..])
    }

    #[inline(always)]
    pub fn is_alias(&self, stored: &[u8]) -> bool {
        self.ending(stored, size_of::<u64>()).is_some()
    }

    #[inline(always)]
    pub fn is_anchor(&self, stored: &[u8]) -> bool {
        self.ending(stored, 1).is_some()
    }

    /// Whether its value of `len` bytes counts as large, as those from `least` on do. An anchor's
    /// always does.
    #[inline(always)]
    pub fn has_large_value(&self, stored: &[u8], len: usize, least: usize) -> bool {
        len >= least || self.is_anchor(stored)
    }

    /// An alias has the priority of its key, so that samples do not depend on the anchors.
    #[inline(always)]
    pub fn drawn(&self, stored: &[u8]) -> u64 {
        match self.ending(stored, size_of::<u64>()).and_then(|ending| Reader(ending).u64()) {
            Some(priority) => priority,
            None => drawn(stored, self.seed),
        }
    }

    /// The stored key of a slot's anchor.
    pub fn anchor_key(&self, slot: &[u8]) -> Vec<u8> {
        [slot, &[ANCHOR], &self.mark].concat()
    }

    /// Where in its key an anchor ends at the latest, if it starts at `start`.
    pub fn anchor_end(start: usize) -> usize {
        start.saturating_mul(1 + GROWTH)
    }

    /// The steps of a long key.
    pub fn spell(&self, key: &[u8], mut anchors: impl Anchors) -> Result<Spelling> {
        let (mut steps, mut done) = (key[..self.head].to_vec(), self.head);
        loop {
            let Some(anchor) = anchors(&steps, done)? else { return Ok(Spelling::Vacant(steps)) };
            let shared = common_prefix(&key[done..], &anchor);
            let rest = &key[done + shared..];
            let is_above = rest.first() > anchor.get(shared);
            // Sharing more brings a key nearer to the anchor, from either side.
            let (side, shared_code) = if is_above { (ABOVE, !shared) } else { (NOT_ABOVE, shared) };
            steps.reserve_exact(STEP_LEN + size_of::<u64>() + MARK_LEN);
            steps.push(side);
            steps.extend((shared_code as u32).to_be_bytes());
            steps.extend(step_word(rest).to_be_bytes());
            if !goes_on(step_word(rest)) {
                return Ok(Spelling::Complete(steps));
            }
            done += shared + STEP;
        }
    }

    /// The alias of a long key; or, if it has none, the slot that would need an anchor.
    pub fn alias(&self, key: &[u8], anchors: impl Anchors) -> Result<Spelling> {
        let mut spelling = self.spell(key, anchors)?;
        if let Spelling::Complete(steps) = &mut spelling {
            steps.extend(drawn(key, self.seed).to_le_bytes());
            steps.extend(self.mark);
        }
        Ok(spelling)
    }

    /// Whether the keys of a vacant slot may be there all the same, as they are.
    pub fn may_be_whole(&self, vacant: &[u8]) -> bool {
        self.may_have_whole_keys && vacant.len() == self.head
    }

    /// Puts into `key` what `alias` stands for. It may stop once it has `enough` bytes.
    pub fn expand(
        &self,
        alias: &[u8],
        enough: usize,
        key: &mut Vec<u8>,
        mut anchors: impl Anchors,
    ) -> Result<()> {
        let malformed = || Part::Block.damaged(0, Fault::Malformed);
        alias[..self.head].clone_into(key);
        for slot in self.slots(alias) {
            if key.len() >= enough {
                break;
            }
            let (shared, word) = read_step(&alias[slot.len()..]).ok_or_else(malformed)?;
            let anchor = anchors(slot, key.len())?.ok_or_else(malformed)?;
            let shared = anchor.get(..shared).ok_or_else(malformed)?;
            key.reserve_exact(shared.len() + STEP);
            key.extend_from_slice(shared);
            let count = usize::from(word as u8).saturating_sub(1).min(STEP);
            key.extend_from_slice(&word.to_be_bytes()[..count]);
        }
        Ok(())
    }

    /// The slots that a stored key or bound lies within, the widest first.
    pub fn slots<'a>(&self, stored: &'a [u8]) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let deeper = |&len: &usize| {
            read_step(&stored[len..]).filter(|&(_, word)| goes_on(word)).map(|_| len + STEP_LEN)
        };
        let first = self.is_long(stored.len()).then_some(self.head);
        std::iter::successors(first, deeper).map(|len| &stored[..len])
    }
}

/// The shared length and the step word.
fn read_step(bytes: &[u8]) -> Option<(usize, u64)> {
    let (&side, rest) = bytes.split_first()?;
    let (shared, rest) = rest.split_first_chunk()?;
    let shared = match side {
        NOT_ABOVE => u32::from_be_bytes(*shared),
        ABOVE => !u32::from_be_bytes(*shared),
        _ => return None,
    };
    Some((shared as usize, u64::from_be_bytes(*rest.first_chunk()?)))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn aliases_sort_as_their_keys_and_expand_to_them_whatever_the_anchors() {
        let mut rng = SmallRng::seed_from_u64(1);
        let layout = Layout { key: Field(None), value: Field(None) };
        for round in 0..300 {
            let aliases = Aliases { head: 3, ..Aliases::new(layout, 64, round, false) };
            let (mut anchors, mut stored) = (BTreeMap::new(), BTreeMap::new());
            for _ in 0..200 {
                let (len, rarity) = (rng.random_range(0..120), 2 + round as u32 % 60);
                let mut byte =
                    || if rng.random_ratio(1, rarity) { rng.random_range(0..3) } else { 1 };
                let key: Vec<u8> = (0..len).map(|_| [0, 1, 255][byte()]).collect();
                if !aliases.is_long(len) {
                    stored.insert(key.clone(), key);
                    continue;
                }
                let anchor = |slot: &[u8], start: usize| {
                    let own = key[start..len.min(Aliases::anchor_end(start))].to_vec();
                    Ok(Some(anchors.entry(slot.to_vec()).or_insert(own).clone()))
                };
                let Ok(Spelling::Complete(alias)) = aliases.alias(&key, anchor) else { panic!() };
                assert!(aliases.is_alias(&alias) && !aliases.is_anchor(&alias));
                assert_eq!(aliases.drawn(&alias), drawn(&key, round));
                for anchor in aliases.slots(&alias).map(|slot| aliases.anchor_key(slot)) {
                    assert!(aliases.is_anchor(&anchor) && !aliases.is_alias(&anchor));
                    assert!(anchor < alias);
                }
                assert!(stored.insert(alias, key.clone()).is_none_or(|old| old == key));
            }
            assert!(stored.values().is_sorted_by(|a, b| a < b));
            for (alias, key) in stored.iter().filter(|(stored, _)| aliases.is_alias(stored)) {
                let (mut found, known) =
                    (Vec::new(), |slot: &[u8], _| Ok(anchors.get(slot).cloned()));
                aliases.expand(alias, usize::MAX, &mut found, known).unwrap();
                assert_eq!(found, *key);
            }
        }
    }
}
