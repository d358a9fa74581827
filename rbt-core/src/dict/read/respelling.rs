//! A scan that gives long keys new aliases. Each slot takes its anchor from the median of its keys,
//! so the aliases are short, and follow from the keys alone.

use super::{LongKeys, Scan};
use crate::{
    Result,
    dict::{
        message::{Action, Aliases, Message, Spelling},
        run::KeyRange,
    },
};

/// A slot that the last key has gone through.
struct Slot {
    len: usize,
    /// How the version stores the key that the anchor is taken from.
    median: Vec<u8>,
    has_one_key: bool,
}

pub(crate) struct Respelling<'a> {
    source: LongKeys<'a>,
    target: &'a Aliases,
    /// Slots shorter than this keep their anchors.
    kept: usize,
    /// The last slot, which begins with the others.
    deepest: Vec<u8>,
    slots: Vec<Slot>,
}

impl<'a> Respelling<'a> {
    /// Gives `each` the records of a version and their anchors, in order, as `target` stores them.
    pub fn of_all(
        source: LongKeys<'a>,
        target: &'a Aliases,
        each: impl FnMut(Message) -> Result<()>,
    ) -> Result<()> {
        let (deepest, slots) = Default::default();
        Self { source, target, kept: 0, deepest, slots }.run(KeyRange::default(), each)
    }

    /// The same for one slot, to go back into its tree.
    pub fn of_slot(
        source: LongKeys<'a>,
        slot: &[u8],
        each: impl FnMut(Message) -> Result<()>,
    ) -> Result<()> {
        let (target, (deepest, slots)) = (source.aliases(), Default::default());
        Self { source, target, kept: slot.len(), deepest, slots }
            .run(KeyRange::extending(slot), each)
    }

    fn run(mut self, range: KeyRange, mut each: impl FnMut(Message) -> Result<()>) -> Result<()> {
        let (source, target, mut buffer) = (self.source, self.target, Vec::new());
        let mut scan = Scan::whole(source.root.clone(), range, 0);
        while let Some(put) = scan.next_put(source.env)? {
            let key = source.whole(put.key, &mut buffer)?;
            if !target.is_long(key.len()) {
                each(Message { key, ..put })?;
                continue;
            }
            let anchors = |slot: &[u8], start| self.anchor((put.key, key), slot, start, &mut each);
            let (Spelling::Complete(alias) | Spelling::Vacant(alias)) =
                target.alias(key, anchors)?;
            buffer = Vec::new();
            each(Message { key: &alias, ..put })?;
        }
        Ok(())
    }

    /// The anchor of a slot of `key`. If that is the first key there, `each` gets the anchor too.
    fn anchor(
        &mut self,
        (stored, key): (&[u8], &[u8]),
        slot: &[u8],
        start: usize,
        each: &mut impl FnMut(Message) -> Result<()>,
    ) -> Result<Option<Vec<u8>>> {
        if slot.len() < self.kept {
            return self.source.anchor(slot);
        }
        let (depth, is_new) = (
            self.slots.partition_point(|open| open.len < slot.len()),
            !self.deepest.starts_with(slot),
        );
        if is_new {
            self.slots.truncate(depth);
            let (median, has_one_key) = match self.slots.last() {
                Some(Slot { has_one_key: true, .. }) => (stored.into(), true),
                _ => self.median_from(stored, &key[..start])?,
            };
            self.slots.push(Slot { len: slot.len(), median, has_one_key });
            slot.clone_into(&mut self.deepest);
        }
        let (median, end, mut buffer) =
            (&self.slots[depth].median, Aliases::anchor_end(start), Vec::new());
        let whole = match median {
            _ if median == stored => key,
            _ if !self.source.aliases().is_alias(median) => median,
            _ => self.source.expand(median, end, &mut buffer).map(|()| &buffer)?,
        };
        let value = whole.get(start..end.min(whole.len())).unwrap_or_default();
        if is_new {
            let (key, action) = (&self.target.anchor_key(slot), Action::Put { value, raised: 0 });
            each(Message { key, action })?;
        }
        Ok(Some(value.into()))
    }

    /// Of the keys from `first` on that begin with `prefix`: the median as it is stored, and whether
    /// it is alone.
    fn median_from(&self, first: &[u8], prefix: &[u8]) -> Result<(Vec<u8>, bool)> {
        let LongKeys { env, root } = self.source;
        let upper = KeyRange::after_prefix(prefix);
        let range = KeyRange {
            lower: first.into(),
            ..self.source.range(KeyRange { lower: Vec::new(), upper })?
        };
        let scan = || Scan::new(root.clone(), range.clone(), false, 0);
        let count = scan().count(env)?;
        let mut scan = scan();
        if count > 1 {
            (0..=count / 2).try_for_each(|_| scan.step(env))?;
        }
        Ok((scan.key().unwrap_or(first).into(), count == 1))
    }
}
