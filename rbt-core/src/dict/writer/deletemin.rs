//! Deletemin for a dictionary, and its mirror image at the other end.
//!
//! 1. Scan the smallest records into memory: the front. It holds every record up to its bound.
//! 2. Writes within the bound are noted in the front as well as sent down the tree.
//! 3. To pop, take the front's first record and send a delete for it.
//!
//! What has been popped becomes a gap, so the next scan never wades through those deletes.

use std::collections::BTreeMap;

use crate::{
    Error, Result,
    dict::{
        Env,
        message::{Action, Message},
        read::Scan,
        run::KeyRange,
    },
    keys::{Layout, Record},
};

/// A map entry and its two allocations, beyond their bytes.
const NOTE_OVERHEAD: usize = 128;

type Note = Option<Vec<u8>>;

pub(super) struct Front {
    /// Whether it is at the largest keys. "First" then means largest.
    is_reverse: bool,
    /// The keys of which it has every record. It is empty while the front is not in use.
    pub known: KeyRange,
    /// Records from the first on, of which those before `position` are gone.
    scanned: Vec<u8>,
    position: usize,
    /// Later writes; `None` is a delete.
    notes: BTreeMap<Vec<u8>, Note>,
    note_memory: usize,
    /// The bytes to scan next. It grows from one record, so that one look at the end stays cheap.
    appetite: usize,
}

fn cost(key: &[u8], value: &Note) -> usize {
    key.len() + value.as_ref().map_or(0, Vec::len) + NOTE_OVERHEAD
}

impl Front {
    pub fn new(is_reverse: bool) -> Self {
        let (scanned, notes) = Default::default();
        Self {
            is_reverse,
            known: KeyRange::EMPTY,
            scanned,
            position: 0,
            notes,
            note_memory: 0,
            appetite: 1,
        }
    }

    #[inline(always)]
    pub fn is_in_use(&self) -> bool {
        !self.known.is_empty()
    }

    pub fn has_everything(&self) -> bool {
        self.known == KeyRange::default()
    }

    pub fn memory(&self) -> usize {
        self.scanned.capacity() + self.note_memory
    }

    /// Step 1. `scan` starts at the end of the tree.
    pub fn refill(&mut self, env: &Env, mut scan: Scan) -> Result<()> {
        let (layout, appetite) = (env.context.layout, self.appetite);
        let (mut scanned, mut known) = (std::mem::take(&mut self.scanned), KeyRange::default());
        *self = Self::new(self.is_reverse);
        scanned.clear();
        loop {
            let (key, value) = match scan.next(env) {
                Ok(Some(record)) => record,
                Ok(None) => break,
                // That record is not wanted yet.
                Err(Error::MergeFailed { key, .. }) if !scanned.is_empty() => {
                    known = self.keys_before(&key);
                    break;
                }
                Err(error) => return Err(error),
            };
            layout.key.put(&mut scanned, key);
            layout.value.put(&mut scanned, value);
            if scanned.len() >= appetite {
                known = if self.is_reverse { KeyRange::from(key) } else { KeyRange::through(key) };
                break;
            }
        }
        self.appetite = (4 * scanned.len())
            .min(env.context.disk.ledger.shared_out(env.plan.small_share / 2))
            .max(1);
        (self.scanned, self.known) = (scanned, known);
        Ok(())
    }

    /// Step 2. Returns false if it cannot follow the write, or has outgrown `limit`.
    pub fn note(&mut self, write: Message, limit: usize) -> bool {
        if !self.known.contains(write.key) {
            return true;
        }
        let value = match write.action {
            Action::Put { value, .. } => Some(value.to_vec()),
            Action::Delete => None,
            _ => return false,
        };
        self.note_memory += cost(write.key, &value);
        if let Some(old) = self.notes.insert(write.key.into(), value) {
            self.note_memory -= cost(write.key, &old);
        }
        self.note_memory <= limit
    }

    /// The keys before its first record, which it knows to be absent.
    pub fn gap(&mut self, layout: Layout) -> KeyRange {
        let first = self.first(layout).map(|(key, _)| key.to_vec());
        first.map_or_else(|| self.known.clone(), |first| self.keys_before(&first))
    }

    fn keys_before(&self, key: &[u8]) -> KeyRange {
        match self.is_reverse {
            true => KeyRange::from(&[key, &[0]].concat()[..]),
            false => KeyRange { lower: Vec::new(), upper: Some(key.into()) },
        }
    }

    #[inline(always)]
    fn first_scanned(&self, layout: Layout) -> Option<Record<'_>> {
        layout.first(&self.scanned[self.position..])
    }

    fn first_note(&self) -> Option<(&Vec<u8>, &Note)> {
        if self.is_reverse { self.notes.last_key_value() } else { self.notes.first_key_value() }
    }

    fn is_before(&self, a: &[u8], b: &[u8]) -> bool {
        if self.is_reverse { a > b } else { a < b }
    }

    #[inline(always)]
    pub fn first(&mut self, layout: Layout) -> Option<(&[u8], &[u8])> {
        if !self.notes.is_empty() && self.is_a_note_first(layout) {
            return self.first_note().and_then(|(key, value)| Some((&key[..], value.as_deref()?)));
        }
        self.first_scanned(layout).map(|record| (record.key, record.value))
    }

    /// Drops what the notes have replaced or deleted, until a live record is first.
    fn is_a_note_first(&mut self, layout: Layout) -> bool {
        while let Some((key, value)) = self.first_note() {
            match self.first_scanned(layout) {
                Some(record) if self.is_before(record.key, key) => break,
                Some(record) if record.key == &key[..] => self.position += record.bytes.len(),
                _ if value.is_some() => return true,
                _ => self.drop_first_note(),
            }
        }
        false
    }

    /// Removes the record that `first` has just given.
    #[inline(always)]
    pub fn remove_first(&mut self, layout: Layout) {
        if !self.notes.is_empty() && self.is_a_note_first(layout) {
            return self.drop_first_note();
        }
        self.position += self.first_scanned(layout).map_or(0, |record| record.bytes.len());
    }

    fn drop_first_note(&mut self) {
        let note = if self.is_reverse { self.notes.pop_last() } else { self.notes.pop_first() };
        self.note_memory -= note.map_or(0, |(key, value)| cost(&key, &value));
    }
}
