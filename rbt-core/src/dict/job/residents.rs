//! Collecting a node's residents, and choosing floors that keep the right amount of them.

use super::Work;
use crate::{
    dict::{
        message::{Message, Tally},
        policy::Room,
        run::RunWriter,
        version::{Floors, Residents},
    },
    io::BlockWriter,
    memory::discard,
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

impl Drop for Census {
    fn drop(&mut self) {
        discard(&mut self.rows);
    }
}

impl Census {
    #[inline]
    fn add(&mut self, priority: u64, bytes: u64) {
        if self.seen.trailing_zeros() >= self.thinning {
            if self.rows.len() == CENSUS_SIZE {
                let mut is_kept = [true, false].into_iter().cycle();
                self.rows.retain(|_| is_kept.next() == Some(true));
                self.thinning += 1;
            }
            self.rows.reserve_exact(CENSUS_SIZE - self.rows.len());
            self.rows.push((priority, bytes));
        }
        self.seen += 1;
        self.bytes += bytes;
    }

    fn is_over(&self, room: u64) -> bool {
        self.bytes > room / 4 * 3
    }

    /// If over three quarters of `room` are taken: the highest priority that must go to leave half.
    fn highest_to_evict(&mut self, room: u64) -> Option<u64> {
        if !self.is_over(room) {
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
    writer: RunWriter,
    sample: Census,
    hot: Census,
}

impl ResidentsBuilder {
    /// For the puts that are left of `input`.
    pub fn new(work: &Work, input: Tally, is_in_root: bool) -> Self {
        let (context, (sample, hot)) = (&work.env.context, Default::default());
        let style = work.env.plan.resident_style(context, input, is_in_root);
        Self { writer: RunWriter::new(context, style), sample, hot }
    }

    /// Takes a put that is at home here, or else stops here by its raised priority.
    #[inline(always)]
    pub fn push(&mut self, output: &mut BlockWriter, put: Message, drawn: u64, is_home: bool) {
        let before = self.writer.bytes();
        self.writer.push(output, put, drawn);
        let (census, priority) =
            if is_home { (&mut self.sample, drawn) } else { (&mut self.hot, put.action.raised()) };
        census.add(priority, self.writer.bytes() - before);
    }

    /// The floors, from `floors` up, at which the residents would fit `room`.
    pub fn floors_for(&mut self, room: Room, floors: Floors) -> Floors {
        let drawn = self.sample.highest_to_evict(room.sample).map(|out| out.saturating_add(1));
        let raised = self.hot.highest_to_evict(room.hot);
        Floors {
            drawn: drawn.unwrap_or(0).max(floors.drawn),
            raised: raised.unwrap_or(0).max(floors.raised),
        }
    }

    pub fn has_too_large_a_sample(&self, room: Room) -> bool {
        self.sample.is_over(room.sample)
    }

    pub fn finish(&mut self, output: &mut BlockWriter) -> Residents {
        self.sample = Census::default();
        Residents {
            run: self.writer.finish(output).into(),
            hot_bytes: std::mem::take(&mut self.hot).bytes,
        }
    }
}
