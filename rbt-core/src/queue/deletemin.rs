//! Deletemin. It is answered from the front, which is refilled when it runs out:
//!
//! 1. Empty the buffers on the path to the leftmost leaf, dropping leaves that are spent.
//! 2. If that leaf is too large, split it and go on with its first piece.
//! 3. Sort the leaf into the front, whose bound becomes the leaf's upper splitter.
//! 4. Start on the next leaf, to have it sorted when its turn comes.
//!
//! The emptied leaf stays in the tree. If the heap overflows, the front returns to it.

use std::mem;

use super::{RawQueue, front::Bound};
use crate::{
    Result,
    tree::{Discipline, NodeId, ROOT, balance_child, balance_root, empty_buffer, empty_child},
};

/// A front this small is cheap to keep in order, whatever is pushed into it.
pub(super) const SMALL_FRONT: usize = 8 << 10;

impl RawQueue {
    #[inline(never)]
    pub(super) fn refill_front(&mut self) -> Result<()> {
        self.front.set_bound(Bound::Nothing);
        self.is_popping = true;
        let result = self.load_leftmost_leaf();
        self.is_popping = false;
        self.has_met_error |= result.is_err();
        self.room = 0;
        result
    }

    fn load_leftmost_leaf(&mut self) -> Result<()> {
        self.release_space()?;
        self.drain_inbox()?;
        self.tree.trim();
        let mut may_refine = true;
        if self.tree[ROOT].is_leaf() && self.sprout_if_too_large(ROOT, &mut may_refine)? {
            empty_buffer(self, ROOT)?;
        }
        if !self.tree[ROOT].is_leaf() {
            balance_root(self)?;
            self.clear_leftmost_path(ROOT, &mut may_refine)?;
            balance_root(self)?;
            self.shed_levels()?;
        }
        let (leaf, bound, next) = self.leftmost_leaf()?;
        self.sort_into_front(leaf, next)?;
        self.front.set_bound(bound);
        Ok(())
    }

    /// Steps 1 and 2, below a node with an empty buffer. Returns whether any record is there.
    fn clear_leftmost_path(&mut self, id: NodeId, may_refine: &mut bool) -> Result<bool> {
        loop {
            let first = self.tree.table_mut(id)?.children[0];
            let (is_leaf, is_empty) =
                (self.tree[first].is_leaf(), self.tree[first].buffer.is_empty());
            let must_empty = match is_leaf {
                true => self.sprout_if_too_large(first, may_refine)?,
                false => !is_empty || self.is_due(first),
            };
            if must_empty {
                empty_child(self, id, 0)?;
                continue;
            }
            let has_records =
                if is_leaf { !is_empty } else { self.clear_leftmost_path(first, may_refine)? };
            if has_records {
                // Balancing would page out the path that is about to be used.
                if !is_leaf && self.tree.is_too_wide(first)? {
                    balance_child(self, id, 0)?;
                }
                return Ok(true);
            }
            if self.tree.table(id)?.children.len() == 1 {
                return Ok(false);
            }
            let (mut spent, _) = self.tree.detach_child(id, 0)?;
            while !self.tree[spent].is_leaf() {
                let (_, only) = self.tree.take_children(spent)?;
                self.tree.remove(mem::replace(&mut spent, only[0]));
            }
            self.tree.remove(spent);
        }
    }

    /// Step 2. A leaf in memory that holds much of the queue is refined too, once a refill:
    /// otherwise most pushes would fall below the bound and go through the heap.
    fn sprout_if_too_large(&mut self, leaf: NodeId, may_refine: &mut bool) -> Result<bool> {
        let (amount, weight) = (self.tree[leaf].buffer.amount(), self.weight(leaf));
        let small = (SMALL_FRONT / 4).min(self.plan.leaf);
        let share = usize::try_from(self.len / 16).unwrap_or(usize::MAX);
        let is_coarse = amount.bytes > 4 * small && amount.records > share.max(16);
        let mut pieces = weight.div_ceil(self.plan.leaf / 2);
        if is_coarse && self.tree[leaf].buffer.is_all_held() && mem::take(may_refine) {
            pieces = pieces.max((amount.bytes / small).min(4 * amount.records / share.max(1)));
        } else if self.is_loadable(leaf) {
            return Ok(false);
        }
        self.sprout_into(leaf, pieces)?;
        Ok(true)
    }

    fn shed_levels(&mut self) -> Result<()> {
        while !self.tree[ROOT].is_leaf() && self.tree.table(ROOT)?.children.len() == 1 {
            let (_, only) = self.tree.take_children(ROOT)?;
            self.tree[ROOT] = self.tree.remove(only[0]);
        }
        Ok(())
    }

    /// The leftmost leaf, its upper bound, and the leaf after it under the same parent.
    fn leftmost_leaf(&mut self) -> Result<(NodeId, Bound, Option<NodeId>)> {
        let (mut id, mut bound, mut next) = (ROOT, Bound::Everything, None);
        while !self.tree[id].is_leaf() {
            let table = self.tree.table_mut(id)?;
            bound = table.splitters.first().cloned().map_or(bound, Bound::Below);
            (id, next) = (table.children[0], table.children.get(1).copied());
        }
        Ok((id, bound, next))
    }

    /// Moves the front back into the leaf it came from, when its heap has overflowed.
    pub(super) fn return_front(&mut self) -> Result<()> {
        let (leaf, ..) = self.leftmost_leaf()?;
        self.front.set_bound(Bound::Nothing);
        let (stretch, rest) = (mem::take(&mut self.front.stretch), mem::take(&mut self.front.rest));
        let pushed = mem::take(&mut self.front.heap).into_bytes(self.layout);
        let mut result = Ok(());
        for mut bytes in [&stretch[rest], &pushed] {
            while !bytes.is_empty() {
                let (mut len, mut records) = (0, 0);
                for record in self.layout.records(bytes) {
                    (len, records) = (len + record.bytes.len(), records + 1);
                    if len + records * self.overhead >= self.plan.run {
                        break;
                    }
                }
                // All of it must arrive, or equal keys would be in two places.
                result = result.and_then(|()| self.make_pages_available());
                self.append(leaf, &bytes[..len], records);
                bytes = &bytes[len..];
            }
        }
        self.front.stretch = stretch;
        result
    }
}
