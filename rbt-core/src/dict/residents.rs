//! Collecting a node's residents, and choosing floors that keep the right amount of them.

use super::{
    Dict,
    buffer::{Floors, Residents},
    plan::Room,
};
use crate::{
    run::{Message, RunWriter, Tally},
    store::Store,
    tree::{NodeId, ROOT},
};

const CENSUS_SIZE: usize = 4096;

/// The priorities and sizes of evenly spaced records.
#[derive(Default)]
struct Census {
    rows: Vec<(u64, u64)>,
    /// One record in two to this power has a row.
    thinning: u32,
    seen: u64,
    bytes: u64,
}

impl Census {
    #[inline]
    fn add(&mut self, priority: u64, bytes: u64) {
        if self.seen.trailing_zeros() >= self.thinning {
            if self.rows.len() == CENSUS_SIZE {
                self.rows = self.rows.iter().copied().step_by(2).collect();
                self.thinning += 1;
            }
            self.rows.push((priority, bytes));
        }
        self.seen += 1;
        self.bytes += bytes;
    }

    /// If over three quarters of `room` are taken: the highest priority that must go to leave half.
    fn highest_to_evict(&mut self, room: u64) -> Option<u64> {
        if self.bytes <= room / 4 * 3 {
            return None;
        }
        self.rows.sort_unstable_by(|a, b| b.cmp(a));
        let counted: u64 = self.rows.iter().map(|row| row.1).sum();
        let mut keep = (counted as f64 * (room / 2) as f64 / self.bytes as f64) as u64;
        let first_out = self
            .rows
            .iter()
            .find(|&&(_, bytes)| keep.checked_sub(bytes).map(|left| keep = left).is_none());
        first_out.map(|row| row.0)
    }
}

pub(super) struct ResidentsBuilder {
    floors: Floors,
    writer: RunWriter,
    sample: Census,
    hot: Census,
}

impl ResidentsBuilder {
    /// Takes the message if it is a put that lives or stops at this node.
    #[inline(always)]
    pub fn offer(&mut self, store: &mut Store, message: Message, drawn: u64) -> bool {
        let (is_home, raised) = (drawn >= self.floors.drawn, message.raised());
        if !(is_home || raised > self.floors.raised) || message.value().is_none() {
            return false;
        }
        let before = self.writer.bytes();
        self.writer.push(store, message, drawn);
        let (census, priority) =
            if is_home { (&mut self.sample, drawn) } else { (&mut self.hot, raised) };
        census.add(priority, self.writer.bytes() - before);
        true
    }

    /// Floors at which the residents would fit `room`.
    pub fn floors_for(&mut self, room: Room) -> Floors {
        let drawn = self.sample.highest_to_evict(room.sample).map(|out| out.saturating_add(1));
        let raised = self.hot.highest_to_evict(room.hot);
        Floors {
            drawn: drawn.unwrap_or(self.floors.drawn),
            raised: raised.unwrap_or(self.floors.raised),
        }
    }

    pub fn finish(&mut self, store: &mut Store) -> Residents {
        self.sample = Census::default();
        Residents { run: self.writer.finish(store), hot_bytes: std::mem::take(&mut self.hot).bytes }
    }
}

impl Dict {
    /// A builder for the residents of `id`, under its present floors, from the puts in `input`.
    pub(super) fn residents_builder(&self, id: NodeId, input: Tally) -> ResidentsBuilder {
        let writer = self.writer(id, Tally { deletes: 0, searches: 0, ..input });
        let (sample, hot) = Default::default();
        ResidentsBuilder { floors: self.tree[id].buffer.floors, writer, sample, hot }
    }

    pub(super) fn room(&self, id: NodeId) -> Room {
        if id == ROOT { self.plan.root_room } else { self.plan.inner_room }
    }
}
