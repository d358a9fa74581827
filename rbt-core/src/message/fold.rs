//! What the messages of one key come to. Jobs, scans and lookups all ask here.
//!
//! | older | newer | result |
//! |---|---|---|
//! | any | put, delete | the newer; a put stays as hot as the one it replaces |
//! | put, merge | merge | the older, with the two values combined |
//! | delete | merge | a put of the operand |
//! | put, delete | search | the older; the search is answered |
//! | merge | search | the older; the search goes on ahead of it, and carries its operand |

use std::{borrow::Cow, mem};

use super::{Action, Message};
use crate::{CodecError, Fault, Part, Result, store::Span};

/// A larger buffer is not kept for the next value, as no part of the budget stands for it.
pub(crate) const LARGEST_SPARE: usize = 64 << 10;

/// A merge operator, on encoded values.
pub(crate) trait Combine: Send + Sync {
    fn name(&self) -> &str;

    /// Appends `newer` merged into `older`.
    fn combine(&self, older: &[u8], newer: &[u8], out: &mut Vec<u8>) -> Result<(), CodecError>;
}

/// What folding needs from outside, and what it leaves behind.
pub(crate) trait Effects {
    fn read_large(&mut self, span: Span) -> Result<Vec<u8>>;

    /// The only message that referred to this value has gone.
    fn drop_large(&mut self, _span: Span) {}

    fn answer(&mut self, _ticket: u64, _key: &[u8], _value: Option<&[u8]>) {}

    /// A search that the messages before it do not settle.
    fn pass(&mut self, _search: Message) {}
}

/// The write that stands so far. A combined value lies in [`Fold::value`].
#[derive(Clone, Copy)]
enum Standing<'a> {
    Given(Action<'a>),
    CombinedPut { raised: u64 },
    CombinedMerge,
}

#[derive(Default)]
pub(crate) struct Fold {
    value: Vec<u8>,
    spare: Vec<u8>,
}

impl<'a> Standing<'a> {
    #[inline(always)]
    fn action(self, combined: &'a [u8]) -> Action<'a> {
        match self {
            Self::Given(action) => action,
            Self::CombinedPut { raised } => Action::Put { value: combined, raised },
            Self::CombinedMerge => Action::Merge { operand: combined },
        }
    }
}

impl Fold {
    /// Hands over the buffer of the value that was combined last.
    pub fn take_value(&mut self) -> Vec<u8> {
        mem::take(&mut self.value)
    }

    /// The one write that stands for `oldest`, a write, and the `newer` messages of its key.
    #[inline]
    pub fn key<'a>(
        &'a mut self,
        operator: Option<&dyn Combine>,
        oldest: Message<'a>,
        newer: impl Iterator<Item = Action<'a>>,
        effects: &mut impl Effects,
    ) -> Result<Action<'a>> {
        let mut standing = Standing::Given(oldest.action);
        for next in newer {
            let old = standing.action(&self.value);
            if let Some(span) = old.large().filter(|_| next.is_final()) {
                effects.drop_large(span);
            }
            standing = match next {
                Action::Put { value, raised } => {
                    Standing::Given(Action::Put { value, raised: raised.max(old.raised()) })
                }
                Action::Large(_) | Action::Delete => Standing::Given(next),
                Action::Merge { .. } | Action::LargeMerge(_) => {
                    let Some(value) = value_of(old, effects)? else {
                        standing = Standing::Given(next.at_home());
                        continue;
                    };
                    let operand = value_of(next, effects)?.unwrap_or_default();
                    combine(operator, &value, &operand, &mut self.spare)?;
                    [old, next]
                        .into_iter()
                        .filter_map(Action::large)
                        .for_each(|span| effects.drop_large(span));
                    let raised = old.is_put().then(|| old.raised());
                    mem::swap(&mut self.value, &mut self.spare);
                    if self.spare.capacity() > LARGEST_SPARE {
                        self.spare = Vec::new();
                    }
                    raised
                        .map_or(Standing::CombinedMerge, |raised| Standing::CombinedPut { raised })
                }
                Action::Search { ticket, operand } => {
                    let (key, value) = (oldest.key, value_of(old, effects)?);
                    let seen = match (value.as_deref(), operand) {
                        (Some(value), Some(operand)) => {
                            combine(operator, value, operand, &mut self.spare)?;
                            Some(&self.spare[..])
                        }
                        (value, operand) => value.or(operand),
                    };
                    if old.is_final() {
                        effects.answer(ticket, key, seen);
                    } else {
                        effects.pass(Message {
                            key,
                            action: Action::Search { ticket, operand: seen },
                        });
                    }
                    standing
                }
            };
        }
        Ok(standing.action(&self.value))
    }
}

#[inline(always)]
fn value_of<'a>(write: Action<'a>, effects: &mut impl Effects) -> Result<Option<Cow<'a, [u8]>>> {
    Ok(match write {
        Action::Put { value, .. } | Action::Merge { operand: value } => Some(value.into()),
        Action::Large(span) | Action::LargeMerge(span) => Some(effects.read_large(span)?.into()),
        Action::Delete | Action::Search { .. } => None,
    })
}

#[inline]
fn combine(
    operator: Option<&dyn Combine>,
    older: &[u8],
    newer: &[u8],
    out: &mut Vec<u8>,
) -> Result<()> {
    // A tree that takes merges does not open without its operator.
    let operator = operator.ok_or_else(|| Part::Block.damaged(0, Fault::Malformed))?;
    out.clear();
    // Doubling would make a large buffer twice what appending needs.
    if older.len() > LARGEST_SPARE {
        out.reserve_exact(older.len() + newer.len());
    }
    Ok(operator.combine(older, newer, out)?)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    struct Append;

    impl Combine for Append {
        fn name(&self) -> &str {
            "append"
        }

        fn combine(&self, older: &[u8], newer: &[u8], out: &mut Vec<u8>) -> Result<(), CodecError> {
            out.extend([older, newer].concat());
            Ok(())
        }
    }

    /// A message that owns its value: 0 put, 1 delete, 2 merge, 3 search.
    type Owned = (u8, u64, Option<Vec<u8>>);

    #[derive(Default)]
    struct Log {
        answers: Vec<(u64, Option<Vec<u8>>)>,
        run: Vec<Owned>,
    }

    impl Effects for Log {
        fn read_large(&mut self, _: Span) -> Result<Vec<u8>> {
            unreachable!()
        }

        fn answer(&mut self, ticket: u64, _: &[u8], value: Option<&[u8]>) {
            self.answers.push((ticket, value.map(Vec::from)));
        }

        fn pass(&mut self, message: Message) {
            self.run.push(match message.action {
                Action::Put { value, .. } => (0, 0, Some(value.into())),
                Action::Merge { operand } => (2, 0, Some(operand.into())),
                Action::Search { ticket, operand } => (3, ticket, operand.map(Vec::from)),
                _ => (1, 0, None),
            });
        }
    }

    fn action((kind, ticket, value): &Owned) -> Action<'_> {
        match (kind, value.as_deref()) {
            (0, Some(value)) => Action::Put { value, raised: 0 },
            (2, Some(operand)) => Action::Merge { operand },
            (3, operand) => Action::Search { ticket: *ticket, operand },
            _ => Action::Delete,
        }
    }

    fn fold(messages: &[Owned], log: &mut Log) -> Vec<Owned> {
        let (searches, rest) = messages.split_at(messages.iter().take_while(|m| m.0 == 3).count());
        log.run = searches.into();
        if let Some((oldest, newer)) = rest.split_first() {
            let (mut fold, oldest) =
                (Fold::default(), Message { key: &[], action: action(oldest) });
            let action = fold.key(Some(&Append), oldest, newer.iter().map(action), log).unwrap();
            log.pass(Message { key: &[], action });
        }
        mem::take(&mut log.run)
    }

    #[test]
    fn any_grouping_gives_what_applying_them_in_turn_does() {
        let mut rng = SmallRng::seed_from_u64(1);
        for _ in 0..3000 {
            let (mut value, mut expected, mut runs) = (None::<Vec<u8>>, Vec::new(), Vec::new());
            for step in 0..12u8 {
                let kind = [0, 1, 2, 2, 2, 3, 3][rng.random_range(0..7)];
                match kind {
                    0 => value = Some(vec![step]),
                    1 => value = None,
                    2 => value.get_or_insert_default().push(step),
                    _ => expected.push((step.into(), value.clone())),
                }
                runs.push(vec![(kind, step.into(), (kind % 2 == 0).then(|| vec![step]))]);
            }
            let mut log = Log::default();
            runs.insert(0, vec![(1, 0, None)]);
            while runs.len() > 1 {
                let at = rng.random_range(1..runs.len());
                let newer = runs.remove(at);
                runs[at - 1] = fold(&[&runs[at - 1][..], &newer].concat(), &mut log);
            }
            log.answers.sort();
            assert_eq!((log.answers, runs[0].pop().unwrap().2), (expected, value));
        }
    }
}
