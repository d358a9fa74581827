//! What the dictionary's messages are, how they are encoded, and what they mean together.

mod alias;
mod fold;
mod format;
mod operator;
mod tally;

pub(crate) use alias::{Aliases, Anchors, Spelling};
pub(crate) use fold::{Effects, Fold, LARGEST_SPARE};
pub(crate) use format::{Format, TAG_DELETE, TAG_MERGE, TAG_PUT};
pub(crate) use operator::{Combine, Operator, Refusal};
pub(crate) use tally::Tally;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::io::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Message<'a> {
    pub key: &'a [u8],
    pub action: Action<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action<'a> {
    /// `raised` is zero for a record that has only its drawn priority.
    Put {
        value: &'a [u8],
        raised: u64,
    },
    /// A put whose value lies outside the runs. Only this one message refers to it.
    Large(Span),
    Delete,
    Merge {
        operand: &'a [u8],
    },
    /// A merge whose operand lies outside the runs.
    LargeMerge(Span),
    /// `operand` stands for the merges that the search has passed on its way down.
    Search {
        ticket: u64,
        operand: Option<&'a [u8]>,
    },
}

impl<'a> Action<'a> {
    #[inline(always)]
    pub fn is_search(self) -> bool {
        matches!(self, Self::Search { .. })
    }

    /// Whether it is a record: a key with a value.
    #[inline(always)]
    pub fn is_put(self) -> bool {
        matches!(self, Self::Put { .. } | Self::Large(_))
    }

    #[inline(always)]
    pub fn raised(self) -> u64 {
        if let Self::Put { raised, .. } = self { raised } else { 0 }
    }

    /// Whether the older messages of its key no longer matter.
    #[inline(always)]
    pub fn is_final(self) -> bool {
        !matches!(self, Self::Merge { .. } | Self::LargeMerge(_) | Self::Search { .. })
    }

    /// What it comes to where nothing is older: a merge is then the first value.
    #[inline(always)]
    pub fn at_home(self) -> Self {
        match self {
            Self::Merge { operand } => Self::Put { value: operand, raised: 0 },
            Self::LargeMerge(span) => Self::Large(span),
            _ => self,
        }
    }

    /// The value of a write that could have it outside the runs instead.
    #[inline(always)]
    pub fn movable_value(self) -> Option<&'a [u8]> {
        match self {
            Self::Put { value, raised: 0 } | Self::Merge { operand: value } => Some(value),
            _ => None,
        }
    }

    /// Where its value lies, if that is outside the runs.
    #[inline(always)]
    pub fn large(self) -> Option<Span> {
        if let Self::Large(span) | Self::LargeMerge(span) = self { Some(span) } else { None }
    }

    /// The same write, with its value at `span`.
    #[inline]
    pub fn moved_to(self, span: Span) -> Action<'static> {
        if self.is_final() { Action::Large(span) } else { Action::LargeMerge(span) }
    }
}

impl Message<'_> {
    /// The bytes that are freed when it goes.
    #[inline(always)]
    pub fn weight(self) -> u64 {
        self.key.len() as u64
            + match self.action {
                Action::Put { value, .. } | Action::Merge { operand: value } => value.len() as u64,
                Action::Large(span) | Action::LargeMerge(span) => span.len.into(),
                Action::Delete | Action::Search { .. } => 0,
            }
    }
}

/// A key's priority: a keyed hash, so all its messages take one path, and it need not be stored.
#[inline(always)]
pub(crate) fn drawn(key: &[u8], seed: u64) -> u64 {
    // With a constant length the hash is a few inlined instructions.
    if let Ok(word) = <&[u8; 8]>::try_from(key) {
        xxh3_64_with_seed(word, seed)
    } else if let Ok(words) = <&[u8; 16]>::try_from(key) {
        xxh3_64_with_seed(words, seed)
    } else {
        xxh3_64_with_seed(key, seed)
    }
}

impl Message<'_> {
    /// The most older bytes that it is taken to kill. An operator may keep all of the old value, as
    /// appending does, and rewriting a node for that would free nothing.
    #[inline]
    pub fn most_killed(self) -> u64 {
        match self.action {
            Action::Merge { .. } | Action::LargeMerge(_) => self.weight(),
            Action::Search { .. } => 0,
            _ => u64::MAX,
        }
    }
}
