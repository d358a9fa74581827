//! Deletemin for a dictionary.
//!
//! 1. Scan the smallest records into memory: the front. It holds every record below its bound.
//! 2. Writes below the bound are noted in the front as well as sent down the tree.
//! 3. To pop, take the front's first record and send a delete for it.
//!
//! The next scan starts at the bound, so it never wades through those deletes.

use std::{collections::BTreeMap, mem};

use super::{Dict, scan::Scan};
use crate::{
    Result,
    record::{Layout, order::compare},
    run::{Action, KeyRange, Message},
};

/// A map entry and its two allocations, beyond their bytes.
const NOTE_OVERHEAD: usize = 128;

pub(super) struct Front {
    /// Records in order, of which those before `position` are gone.
    scanned: Vec<u8>,
    position: usize,
    /// Later writes; `None` is a delete.
    notes: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    note_memory: usize,
    /// `None` if the front holds the whole dictionary.
    bound: Option<Vec<u8>>,
    /// The bytes to scan next. It grows from one record, so that one look at the first key stays cheap.
    appetite: usize,
}

impl Front {
    /// An empty front for a dictionary with no key below `bound`.
    pub fn below(bound: Vec<u8>) -> Self {
        let (scanned, notes) = Default::default();
        Self { scanned, position: 0, notes, note_memory: 0, bound: Some(bound), appetite: 1 }
    }

    #[inline(always)]
    pub fn is_unused(&self) -> bool {
        self.bound.as_ref().is_some_and(Vec::is_empty)
    }

    /// Step 2. If the notes outgrow `limit` the front is given up, to be scanned again.
    pub fn note(&mut self, layout: Layout, write: Message, limit: usize) {
        if self.bound.as_ref().is_some_and(|bound| compare(write.key, bound).is_ge()) {
            return;
        }
        let value = write.value().map(<[u8]>::to_vec);
        self.note_memory += cost(write.key, &value);
        if let Some(old) = self.notes.insert(write.key.into(), value) {
            self.note_memory -= cost(write.key, &old);
        }
        if self.note_memory > limit {
            let least = self.first(layout).map(|(key, _)| key.to_vec());
            *self = Self::below(least.or(self.bound.take()).unwrap_or_default());
        }
    }

    fn first(&mut self, layout: Layout) -> Option<(&[u8], &[u8])> {
        // Drop what the notes have replaced or deleted, until a live record is first.
        while let Some((key, value)) = self.notes.first_key_value() {
            match layout.first(&self.scanned[self.position..]) {
                Some(record) if record.key < &key[..] => break,
                Some(record) if record.key == &key[..] => self.position += record.bytes.len(),
                _ if value.is_some() => break,
                _ => self.drop_first_note(),
            }
        }
        let scanned =
            layout.first(&self.scanned[self.position..]).map(|record| (record.key, record.value));
        let noted = self
            .notes
            .first_key_value()
            .and_then(|(key, value)| Some((&key[..], value.as_deref()?)));
        scanned.into_iter().chain(noted).min_by_key(|record| record.0)
    }

    /// Removes the record that `first` has just given.
    fn remove_first(&mut self, layout: Layout, key: &[u8]) {
        match layout.first(&self.scanned[self.position..]) {
            Some(record) if record.key == key => self.position += record.bytes.len(),
            _ => self.drop_first_note(),
        }
    }

    fn drop_first_note(&mut self) {
        self.note_memory -= self.notes.pop_first().map_or(0, |(key, value)| cost(&key, &value));
    }
}

fn cost(key: &[u8], value: &Option<Vec<u8>>) -> usize {
    key.len() + value.as_ref().map_or(0, Vec::len) + NOTE_OVERHEAD
}

impl Dict {
    pub(super) fn first(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        self.check_usable()?;
        if self.front.first(self.layout).is_none()
            && let Some(lower) = self.front.bound.clone()
        {
            self.scan_front(lower)?;
        }
        Ok(self.front.first(self.layout))
    }

    /// Step 3, for the record that `first` has just given.
    pub(super) fn remove_first(&mut self) -> Result<()> {
        self.make_room()?;
        if let Some((key, _)) = self.front.first(self.layout) {
            self.inbox.push(self.layout, Message { key, action: Action::Delete });
        }
        if let Some(delete) = self.inbox.last(self.layout) {
            self.front.remove_first(self.layout, delete.key);
        }
        self.is_changed = true;
        self.known_len = self.known_len.map(|len| len - 1);
        Ok(())
    }

    /// Step 1.
    fn scan_front(&mut self, lower: Vec<u8>) -> Result<()> {
        self.prepare_scan()?;
        let (layout, appetite) = (self.layout, self.front.appetite);
        let (mut scan, mut scanned) = (
            Scan::new(KeyRange { lower, upper: None }, false, 0),
            mem::take(&mut self.front.scanned),
        );
        self.front.position = 0;
        scanned.clear();
        let mut bound = None;
        while let Some((key, value)) = scan.next(self)? {
            layout.key.put(&mut scanned, key);
            layout.value.put(&mut scanned, value);
            if scanned.len() >= appetite {
                bound = Some([key, &[0]].concat());
                break;
            }
        }
        let appetite = (4 * scanned.len()).min(self.plan.small_share);
        self.front =
            Front { scanned, bound, appetite: appetite.max(1), ..Front::below(Vec::new()) };
        Ok(())
    }
}
