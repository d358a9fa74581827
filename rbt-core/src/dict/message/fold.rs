//! What the messages of one key come to. Jobs, scans and lookups all ask here.
//!
//! | older | newer | result |
//! |---|---|---|
//! | any | put, delete | the newer; a put stays as hot as the one it replaces |
//! | put, merge | merge | the older, with the two values combined |
//! | delete | merge | a put of the operand |
//! | put, delete | search | the older; the search is answered |
//! | merge | search | the older; the search goes on ahead of it, and carries its operand |
//!
//! Operands are combined only once a search or the result needs them, so never after a put or a
//! delete has killed them.

use std::{borrow::Cow, mem};

use super::{Action, Message, Operator};
use crate::{Result, io::Span};

/// A larger buffer is not kept for the next value, as no part of the budget stands for it.
pub(crate) const LARGEST_SPARE: usize = 64 << 10;
/// Values up to this length take in each operand at once.
const SHORT_VALUE: usize = 64;

/// What folding needs from outside, and what it leaves behind.
pub(crate) trait Effects {
    fn read_large(&mut self, span: Span) -> Result<Vec<u8>>;

    /// Comes once for each message but the oldest.
    fn meet(&mut self, _newer: Action) {}

    /// The only message that referred to this value has gone.
    fn drop_large(&mut self, _span: Span) {}

    /// Whether anybody waits for the answer to a search.
    fn is_awaited(&self, _ticket: u64) -> bool {
        true
    }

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
    /// While operands are combined: the older parts, each over twice as long as the next. So a byte
    /// of a growing value is copied a logarithmic number of times.
    parts: Vec<Vec<u8>>,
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
        operator: &Operator,
        oldest: Message<'a>,
        mut newer: impl Iterator<Item = Action<'a>> + Clone,
        effects: &mut impl Effects,
    ) -> Result<Action<'a>> {
        let (key, mut standing) = (oldest.key, Standing::Given(oldest.action));
        // So many merges from that point on are not in `standing` yet.
        let (mut point, mut merges) = (newer.clone(), 0);
        while let Some(next) = newer.next() {
            effects.meet(next);
            standing = match next {
                Action::Merge { .. } | Action::LargeMerge(_) => {
                    merges += 1;
                    continue;
                }
                Action::Search { ticket, .. } if !effects.is_awaited(ticket) => continue,
                Action::Search { ticket, operand } => {
                    let seen = self.combine(operator, key, standing, point, merges, effects)?;
                    self.search(operator, key, seen, (ticket, operand), effects)?;
                    seen
                }
                Action::Put { .. } | Action::Large(_) | Action::Delete => {
                    let old = standing.action(&self.value);
                    let dead = operands(point, merges).filter_map(Action::large).chain(old.large());
                    dead.for_each(|span| effects.drop_large(span));
                    Standing::Given(match next {
                        Action::Put { value, raised } => {
                            Action::Put { value, raised: raised.max(old.raised()) }
                        }
                        _ => next,
                    })
                }
            };
            (point, merges) = (newer.clone(), 0);
        }
        Ok(self.combine(operator, key, standing, point, merges, effects)?.action(&self.value))
    }

    /// Takes the first `merges` of `messages` into `standing`.
    #[inline(always)]
    fn combine<'a>(
        &mut self,
        operator: &Operator,
        key: &[u8],
        mut standing: Standing<'a>,
        messages: impl Iterator<Item = Action<'a>>,
        merges: usize,
        effects: &mut impl Effects,
    ) -> Result<Standing<'a>> {
        let mut operands = operands(messages, merges).peekable();
        if matches!(standing, Standing::Given(Action::Delete))
            && let Some(first) = operands.next()
        {
            standing = Standing::Given(first.at_home());
        }
        if operands.peek().is_none() {
            return Ok(standing);
        }
        let old = standing.action(&self.value);
        let combined = match old.is_put() {
            true => Standing::CombinedPut { raised: old.raised() },
            false => Standing::CombinedMerge,
        };
        let mut given = match standing {
            Standing::Given(write) => {
                drop_if_large(&mut self.value);
                Some(consume(write, effects)?)
            }
            _ => None,
        };
        self.parts.clear();
        for operand in operands {
            self.take_in(operator, key, given.take(), consume(operand, effects)?)?;
        }
        self.join_parts(operator, key, |_, _| true).map(|()| combined)
    }

    /// The newest part is `given`, or else `self.value`.
    #[inline]
    fn take_in(
        &mut self,
        operator: &Operator,
        key: &[u8],
        given: Option<Cow<[u8]>>,
        operand: Cow<[u8]>,
    ) -> Result<()> {
        let is_comparable = |older: &[u8], newer: &[u8]| {
            older.len() <= newer.len().saturating_mul(2).max(SHORT_VALUE)
        };
        let newest = given.as_deref().unwrap_or(&self.value);
        if !is_comparable(newest, &operand) {
            let value = mem::replace(&mut self.value, operand.into_owned());
            self.parts.push(given.map_or(value, Cow::into_owned));
            return Ok(());
        }
        operator.apply(key, [newest, &operand], &mut self.spare)?;
        drop((given, operand));
        self.keep_result();
        self.join_parts(operator, key, is_comparable)
    }

    #[inline]
    fn join_parts(
        &mut self,
        operator: &Operator,
        key: &[u8],
        is_due: impl Fn(&[u8], &[u8]) -> bool,
    ) -> Result<()> {
        while let Some(older) = self.parts.pop_if(|older| is_due(older, &self.value)) {
            operator.apply(key, [&older, &self.value], &mut self.spare)?;
            self.keep_result();
        }
        Ok(())
    }

    #[inline(always)]
    fn keep_result(&mut self) {
        mem::swap(&mut self.value, &mut self.spare);
        drop_if_large(&mut self.spare);
    }

    #[inline]
    fn search(
        &mut self,
        operator: &Operator,
        key: &[u8],
        standing: Standing,
        (ticket, operand): (u64, Option<&[u8]>),
        effects: &mut impl Effects,
    ) -> Result<()> {
        let write = standing.action(&self.value);
        let value = value_of(write, effects)?;
        let seen = match (value.as_deref(), operand) {
            (Some(value), Some(operand)) => {
                operator.apply(key, [value, operand], &mut self.spare)?;
                Some(&self.spare[..])
            }
            (value, operand) => value.or(operand),
        };
        if write.is_final() {
            effects.answer(ticket, key, seen);
        } else {
            effects.pass(Message { key, action: Action::Search { ticket, operand: seen } });
        }
        Ok(())
    }
}

/// The first `count` writes among `messages`.
#[inline(always)]
fn operands<'a>(
    messages: impl Iterator<Item = Action<'a>>,
    count: usize,
) -> impl Iterator<Item = Action<'a>> {
    messages.filter(|message| !message.is_search()).take(count)
}

#[inline(always)]
fn drop_if_large(buffer: &mut Vec<u8>) {
    if buffer.capacity() > LARGEST_SPARE {
        *buffer = Vec::new();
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

/// The value of a write that goes into a combined one.
#[inline(always)]
fn consume<'a>(write: Action<'a>, effects: &mut impl Effects) -> Result<Cow<'a, [u8]>> {
    let value = value_of(write, effects)?.unwrap_or_default();
    write.large().into_iter().for_each(|span| effects.drop_large(span));
    Ok(value)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;
    use crate::dict::merge::ready_operator;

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
            let append = Operator::unknown("");
            append.function.get_or_init(|| ready_operator("rbt.append", "bytes").unwrap());
            let action = fold.key(&append, oldest, newer.iter().map(action), log).unwrap();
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
                let bytes = vec![step; 1 << rng.random_range(0..9)];
                match kind {
                    0 => value = Some(bytes.clone()),
                    1 => value = None,
                    2 => value.get_or_insert_default().extend(&bytes),
                    _ => expected.push((step.into(), value.clone())),
                }
                runs.push(vec![(kind, step.into(), (kind % 2 == 0).then_some(bytes))]);
            }
            let mut log = Log::default();
            runs.insert(0, vec![(1, 0, None)]);
            while runs.len() > 1 {
                let at = rng.random_range(1..runs.len());
                let end = rng.random_range(at..runs.len());
                let newer: Vec<_> = runs.drain(at..=end).flatten().collect();
                runs[at - 1] = fold(&[&runs[at - 1][..], &newer].concat(), &mut log);
            }
            log.answers.sort();
            assert_eq!((log.answers, runs[0].pop().unwrap().2), (expected, value));
        }
    }
}
