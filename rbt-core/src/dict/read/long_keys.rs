//! From long keys to what a version stores for them, and back.

use std::{borrow::Cow, mem, sync::Arc};

use super::Lookup;
use crate::{
    Result,
    dict::{
        Env,
        message::{Aliases, Anchors, Spelling},
        run::{Context, KeyRange},
        version::Node,
    },
};

/// A version, as far as its aliases go.
#[derive(Clone, Copy)]
pub(crate) struct LongKeys<'a> {
    pub env: &'a Env,
    pub root: &'a Arc<Node>,
}

impl Lookup {
    /// Hands over the value of an anchor, so that its memory is not kept.
    pub fn take_anchor(&mut self, is_there: bool) -> Option<Vec<u8>> {
        Some(mem::take(&mut self.value)).filter(|_| is_there)
    }
}

/// What is stored for a long key, unless it is sure to be absent.
pub(crate) fn stored_key<'k>(
    context: &Context,
    key: &'k [u8],
    anchors: impl Anchors,
) -> Result<Option<Cow<'k, [u8]>>> {
    let aliases = &context.aliases;
    Ok(match aliases.alias(key, anchors)? {
        Spelling::Complete(alias) => Some(alias.into()),
        Spelling::Vacant(slot) => aliases.may_be_whole(&slot).then_some(key.into()),
    })
}

impl<'a> LongKeys<'a> {
    pub fn aliases(self) -> &'a Aliases {
        &self.env.context.aliases
    }

    pub fn anchor(self, slot: &[u8]) -> Result<Option<Vec<u8>>> {
        let (key, mut lookup) = (self.aliases().anchor_key(slot), Lookup::default());
        lookup.through(self.env, self.root, &key, self.env.context.drawn(&key))?;
        let is_there = lookup.finish(self.env, &key)?.is_some();
        Ok(lookup.take_anchor(is_there))
    }

    fn anchors(self) -> impl Anchors {
        move |slot: &[u8], _| self.anchor(slot)
    }

    /// Goes on with a lookup of a long key.
    #[inline(never)]
    pub fn find(self, lookup: &mut Lookup, key: &[u8]) -> Result<()> {
        let Some(key) = stored_key(&self.env.context, key, self.anchors())? else { return Ok(()) };
        lookup.through(self.env, self.root, &key, self.env.context.drawn(&key))
    }

    /// The caller's key for a stored one. If those differ, it lies in `buffer`.
    #[inline(always)]
    pub fn whole<'k>(self, stored: &'k [u8], buffer: &'k mut Vec<u8>) -> Result<&'k [u8]> {
        if !self.aliases().is_alias(stored) {
            return Ok(stored);
        }
        self.expand(stored, usize::MAX, buffer).map(|()| &buffer[..])
    }

    #[inline(never)]
    pub(super) fn expand(self, alias: &[u8], enough: usize, key: &mut Vec<u8>) -> Result<()> {
        self.aliases().expand(alias, enough, key, self.anchors())
    }

    /// The stored keys that stand for those of `range`.
    #[inline]
    pub fn range(self, mut range: KeyRange) -> Result<KeyRange> {
        for bound in [Some(&mut range.lower), range.upper.as_mut()].into_iter().flatten() {
            if self.aliases().is_long(bound.len()) {
                self.shorten(bound)?;
            }
        }
        Ok(range)
    }

    #[inline(never)]
    fn shorten(self, bound: &mut Vec<u8>) -> Result<()> {
        match self.aliases().spell(bound, self.anchors())? {
            Spelling::Complete(steps) => *bound = steps,
            Spelling::Vacant(slot) if self.aliases().may_be_whole(&slot) => {}
            Spelling::Vacant(slot) => *bound = KeyRange::extending(&slot).lower,
        }
        Ok(())
    }
}
