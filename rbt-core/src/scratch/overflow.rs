//! When the front overflows, its bound comes down, and what is above that goes back to the tree.
//!
//! 1. Add a leftmost leaf if the present one is full, as it gets when keys keep falling.
//! 2. Choose a bound that keeps the least of the heap, and the start of the stretch.
//! 3. Put the rest at the start of the leftmost leaf: it is older than any equal key in the tree.
//!
//! Only the first step can fail, and it moves no record out of the front.

use std::{mem, ops::Range};

use super::{
    RawQueue,
    front::{Bound, QueueFront},
    nodes::{Amount, Runs},
};
use crate::{
    Result,
    keys::{Record, Splitter, order::compare},
    scratch::nodes::{Cut, Cuts, NodeId, QueueNode, ROOT},
};

/// The bytes of popped records that the heap may hold, beyond as many as are live.
const HEAP_GARBAGE: usize = 256 << 10;

/// Room is made before the stretch once this many pushes have found none between two looks.
const CRAMPED_PUSHES: usize = 8;

impl RawQueue {
    pub(super) fn relieve_front(&mut self) -> Result<()> {
        let heap = &mut self.front.heap;
        if self.pace.overflows(heap) {
            self.pace.note_overflow(self.front.rest.len());
            self.give_back(self.pace.limit())?;
        } else if heap.memory() > (2 * heap.live_memory() + HEAP_GARBAGE).min(self.plan.heap) {
            heap.compact(self.layout);
        }
        if mem::take(&mut self.front.cramped_pushes) >= CRAMPED_PUSHES {
            self.make_room_before_stretch()?;
        }
        Ok(())
    }

    /// Moves the stretch up by a quarter of a leaf. The pushes that fill that pay for the next move.
    fn make_room_before_stretch(&mut self) -> Result<()> {
        let quarter = self.plan.leaf / 4;
        if self.front.rest.start >= quarter / 2 {
            return Ok(());
        }
        if self.front.rest.len() > quarter / 2 * 5 {
            self.give_back(quarter)?;
        }
        let QueueFront { stretch, rest, .. } = &mut self.front;
        if stretch.len() >= quarter + rest.len() {
            stretch.copy_within(rest.clone(), quarter);
            *rest = quarter..quarter + rest.len();
        } else if Range::is_empty(rest) {
            (*stretch, *rest) = (self.sorts.spares.take(self.plan.leaf), quarter..quarter);
        }
        Ok(())
    }

    /// Keeps at most about `weight` of the stretch; and for a weight of zero, no record at all.
    pub(super) fn give_back(&mut self, weight: usize) -> Result<()> {
        self.make_way_for_swelling();
        let leaf = self.leaf_with_room().inspect_err(|_| self.has_met_error = true)?;
        // It has the key of the old bound, and so comes after all that is given back.
        let waiting = self.combining.as_mut().map(|combining| mem::take(&mut combining.waiting));
        self.prepend(leaf, &waiting.unwrap_or_default());
        self.lower_bound(leaf, weight);
        Ok(())
    }

    /// Step 1.
    fn leaf_with_room(&mut self) -> Result<NodeId> {
        self.make_pages_available()?;
        let (parent, leaf) = self.leftmost_leaf()?;
        let (weight, most) = (self.weight(leaf), self.plan.leaf);
        let is_full = weight > most / 4 && weight + self.front.rest.len() > most / 4 * 3;
        let Some(bound) = self.front.bound().filter(|_| is_full).cloned() else { return Ok(leaf) };
        // A leaf in mid-split takes no more children.
        if parent.is_some_and(|parent| self.tree[parent].level == 0) {
            return Ok(leaf);
        }
        self.deliver_all()?;
        let fresh = self.tree.add(QueueNode::default());
        let cut = Cut::new(&mut self.tree.file, &bound, self.longest_head);
        if let Some(parent) = parent {
            let table = self.tree.table_mut(parent)?;
            table.children.insert(0, fresh);
            table.cuts = Cuts::new([vec![cut], table.cuts.take()].concat());
        } else {
            let former = mem::take(&mut self.tree[ROOT]);
            let former = self.tree.add(former);
            self.tree.set_children(ROOT, vec![cut], vec![fresh, former]);
            self.tree[ROOT].level = 1;
        }
        self.balance_leftmost_path(ROOT)?;
        self.tree.balance_root()?;
        Ok(self.leftmost_leaf()?.1)
    }

    /// The leftmost leaf, after its parent.
    fn leftmost_leaf(&mut self) -> Result<(Option<NodeId>, NodeId)> {
        let (mut parent, mut id) = (None, ROOT);
        while !self.tree[id].is_leaf() {
            parent = Some(id);
            id = self.tree.table_mut(id)?.children[0];
        }
        Ok((parent, id))
    }

    fn balance_leftmost_path(&mut self, id: NodeId) -> Result<()> {
        let first = self.tree.table_mut(id)?.children[0];
        if !self.tree[first].is_leaf() {
            self.balance_leftmost_path(first)?;
            if self.tree.is_too_wide(first)? {
                self.empty_child(id, 0)?;
            }
        }
        Ok(())
    }

    /// Steps 2 and 3.
    fn lower_bound(&mut self, leaf: NodeId, weight: usize) {
        let (layout, overhead) = (self.layout, self.overhead);
        let (stretch, mut heap) =
            (mem::take(&mut self.front.stretch), mem::take(&mut self.front.heap));
        let rest = &stretch[self.front.rest.clone()];
        let keep = if weight == 0 { 0 } else { self.pace.kept_of(&heap) };
        let pushed = heap.compact(layout);
        let keep = self.pace.fitting_of(layout.records(pushed).take(keep));

        let mut bound = layout.records(pushed).nth(keep).map(|record| record.key);
        let mut kept = Amount::default();
        for Record { key, bytes, .. } in layout.records(rest) {
            if bound.is_some_and(|bound| compare(key, bound).is_gt()) {
                break;
            }
            if kept.weight(overhead) >= weight {
                bound = Some(key);
                break;
            }
            kept = kept.plus(Amount { bytes: bytes.len(), records: 1 });
        }
        let is_below =
            |record: &Record| bound.is_none_or(|bound| compare(record.key, bound).is_lt());
        let below = layout.records(pushed).take_while(is_below);
        let kept_pushed = below.fold(Amount::default(), |sum, record| {
            sum.plus(Amount { bytes: record.bytes.len(), records: 1 })
        });

        self.prepend(leaf, &pushed[kept_pushed.bytes..]);
        self.prepend(leaf, &rest[kept.bytes..]);
        if let Some(bound) = bound {
            // The old one goes first, as both may be long.
            self.front.set_bound(Bound::Nothing);
            self.front.set_bound(Bound::Below(Splitter::from(bound)));
        }
        self.pace.note_loaded(kept.weight(overhead));
        heap.truncate(kept_pushed);
        self.front.rest.end = self.front.rest.start + kept.bytes;
        (self.front.stretch, self.front.heap) = (stretch, heap);
    }

    /// Copies records to the start of a leaf. The first runs are short, as a leaf of equal keys
    /// can be cut only between runs.
    pub(super) fn prepend(&mut self, leaf: NodeId, mut bytes: &[u8]) {
        let (mut older, mut limit) = (Runs::default(), self.pace.limit().saturating_mul(2));
        while !bytes.is_empty() {
            let run = Amount::of_first(self.layout, bytes, limit.min(self.plan.run));
            self.make_pages_available_for(run.bytes);
            older.append(&mut self.tree.file, &bytes[..run.bytes], run.records, |_| false);
            (bytes, limit) = (&bytes[run.bytes..], limit.saturating_mul(2));
        }
        self.tree[leaf].buffer.prepend(older);
    }
}
