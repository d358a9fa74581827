//! Cuts for a leaf whose keys share more than a head.
//!
//! A sample of such keys would not fit in memory. So each key that is drawn becomes a cut at once,
//! and is put in order among the others as it would be routed among them.

use std::{iter, mem};

use rand::RngExt;

use super::{RawQueue, fetch::Fetch, nodes::UnsortedRun};
use crate::{
    Result,
    scratch::nodes::{Cut, NodeId},
};

/// Each cut is as long as a record, so they are had for no more than one in this many, unless the
/// pieces would be too heavy to sort.
const RECORDS_PER_CUT: usize = 16;

impl RawQueue {
    /// They part the leaf, or isolate a key of it: one that is drawn twice, or alone, is cut twice.
    pub(super) fn choose_long_cuts(&mut self, leaf: NodeId, pieces: usize) -> Result<Vec<Cut>> {
        let needed = self.weight(leaf).div_ceil(self.plan.leaf / 2);
        let worthwhile = needed.max(self.tree[leaf].buffer.amount().records / RECORDS_PER_CUT);
        let affordable = self.plan.sample / self.longest_head;
        let mut cuts = Vec::new();
        let drawn = self.draw_cuts(leaf, pieces.min(worthwhile).min(affordable).max(2), &mut cuts);
        let useless = match &cuts[..] {
            _ if drawn.is_err() => cuts.len(),
            [least, next, ..] => usize::from(!least.is_same(next)),
            _ => 0,
        };
        cuts.drain(..useless).for_each(|cut| cut.discard(&mut self.tree.file));
        if let [only] = &cuts[..]
            && useless == 0
        {
            cuts.insert(0, only.repeat());
        }
        drawn.map(|()| cuts)
    }

    /// Draws a record from each of `count` equal parts of the leaf, and reads no other runs.
    fn draw_cuts(&mut self, leaf: NodeId, count: usize, cuts: &mut Vec<Cut>) -> Result<()> {
        let (layout, overhead) = (self.layout, self.overhead);
        let part = (self.weight(leaf) / count).max(1);
        let pick = |index| index * part + self.rng.random_range(0..part);
        let mut picks = Vec::from_iter((0..count).map(pick)).into_iter().peekable();
        let mut passed = 0;
        let amounts = Vec::from_iter(self.tree[leaf].buffer.iter().map(UnsortedRun::amount));
        for (index, amount) in amounts.into_iter().enumerate() {
            if picks.peek().is_none_or(|&next| next >= passed + amount.weight(overhead)) {
                passed += amount.weight(overhead);
                continue;
            }
            self.make_pages_available()?;
            let (buffer, file) = self.tree.buffer_and_file(leaf);
            let (run, scratch) = (buffer.iter().skip(index).take(1), mem::take(&mut self.scratch));
            let result;
            (self.scratch, result) =
                Fetch::plan(file, run, scratch, self.plan.batch_room()).finish();
            result?;
            for record in layout.records(&self.scratch[..amount.bytes]) {
                passed += record.bytes.len() + overhead;
                if iter::from_fn(|| picks.next_if(|&next| next < passed)).count() == 0 {
                    continue;
                }
                let rank = Cut::rank(cuts, file, record.key)?;
                match &cuts[..rank.index] {
                    [.., a, b] if rank.is_equal && a.is_same(b) => {}
                    [.., same] if rank.is_equal => cuts.insert(rank.index - 1, same.repeat()),
                    _ => cuts.insert(rank.index, Cut::new(file, record.key, self.longest_head)),
                }
            }
        }
        Ok(())
    }
}
