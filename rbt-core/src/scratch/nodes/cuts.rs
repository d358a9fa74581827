//! The cuts of one table. Their heads route every key that is too short to reach a tail.

use std::{mem, sync::Arc};

use super::{Cut, cut::Rank};
use crate::{
    Result,
    base::wire::{Reader, put_varint},
    keys::order::is_equal,
    keys::{Splitter, Splitters},
    scratch::file::ScratchFile,
};

/// A clone shares them.
#[derive(Clone, Default)]
pub(crate) struct Cuts {
    heads: Splitters,
    /// Absent if the heads are all there is.
    with_tails: Option<Arc<WithTails>>,
}

struct WithTails {
    cuts: Vec<Cut>,
    head_len: usize,
    memory: usize,
}

impl Cuts {
    pub fn new(mut cuts: Vec<Cut>) -> Self {
        let Some(long) = cuts.iter().find(|cut| !cut.tail().is_empty()) else {
            let heads = Splitters::new(cuts.into_iter().map(|cut| cut.head).collect());
            return Self { heads, with_tails: None };
        };
        let head_len = long.head.len();
        let heads = Splitters::new(cuts.iter().map(|cut| cut.head.clone()).collect());
        cuts.iter_mut().zip(heads.iter()).for_each(|(cut, shared)| cut.head = shared.clone());
        let memory = cuts.iter().map(|cut| size_of::<Cut>() + size_of_val(cut.tail())).sum();
        Self { heads, with_tails: Some(Arc::new(WithTails { cuts, head_len, memory })) }
    }

    /// Moves them out. The caller puts new ones in place.
    pub fn take(&mut self) -> Vec<Cut> {
        let Self { mut heads, with_tails } = mem::take(self);
        match with_tails {
            Some(all) => all.cuts.clone(),
            None => heads.take().into_iter().map(Cut::from).collect(),
        }
    }

    pub fn heads(&self) -> &Splitters {
        &self.heads
    }

    pub fn iter(&self) -> impl Iterator<Item = Cut> {
        self.heads.iter().enumerate().map(|(index, head)| match &self.with_tails {
            Some(all) => all.cuts[index].clone(),
            None => head.clone().into(),
        })
    }

    /// The length from which the heads may not be enough to route a key.
    pub fn tails_start(&self) -> Option<usize> {
        self.with_tails.as_ref().map(|all| all.head_len)
    }

    /// The child for `key`. With `isolate_ties`, a key that is two cuts in a row goes between them.
    pub fn route(&self, file: &mut ScratchFile, key: &[u8], isolate_ties: bool) -> Result<usize> {
        let (index, is_tie) = match &self.with_tails {
            Some(all) if key.len() >= all.head_len => {
                let Rank { index, is_equal } = Cut::rank(&all.cuts, file, key)?;
                (index, is_equal && matches!(&all.cuts[..index], [.., a, b] if a.is_same(b)))
            }
            _ => {
                let index = self.heads.route(key);
                let is_twice = |a, b| Splitter::ptr_eq(a, b) && is_equal(b, key);
                (index, matches!(&self.heads[..index], [.., a, b] if is_twice(a, b)))
            }
        };
        Ok(index - usize::from(isolate_ties && is_tie))
    }

    pub fn memory(&self) -> usize {
        self.heads.memory() + self.with_tails.as_ref().map_or(0, |all| all.memory)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.heads.len() as u64);
        // One more than its length, then the key; a zero repeats the key before.
        for repeats in self.heads.chunk_by(Splitter::ptr_eq) {
            put_varint(out, repeats[0].len() as u64 + 1);
            out.extend_from_slice(&repeats[0]);
            out.resize(out.len() + repeats.len() - 1, 0);
        }
        out.push(self.with_tails.is_some().into());
        self.with_tails.iter().flat_map(|all| &all.cuts).for_each(|cut| cut.encode_tail(out));
    }

    pub(super) fn decode(reader: &mut Reader) -> Option<Vec<Cut>> {
        let mut last = None;
        let heads = reader.list(|reader| {
            if let Some(len) = reader.varint_as::<usize>()?.checked_sub(1) {
                last = Some(Splitter::from(reader.take(len)?));
            }
            last.clone()
        });
        let heads = heads.filter(|heads| heads.is_sorted())?.into_iter();
        match reader.byte()? {
            0 => Some(heads.map(Cut::from).collect()),
            _ => heads.map(|head| Cut::decode_tail(head, reader)).collect(),
        }
    }
}
