//! Deletemin. It is answered from the front, which is refilled when it runs out:
//!
//! 1. Empty the buffers on the path to the leftmost leaf, dropping leaves that are spent.
//! 2. If that leaf is too large, split it and go on with its first piece.
//! 3. Sort the leaf into the front, whose bound becomes the leaf's upper splitter.
//! 4. Start on the next leaves, to have them sorted when their turn comes.
//!
//! The emptied leaf stays in the tree. If the heap overflows, most of the front returns to it.

use std::mem;

use super::{RawQueue, front::Bound};
use crate::{
    Result,
    scratch::nodes::{NodeId, ROOT},
};

/// The most pieces that a leaf is cut into for the sake of a smaller front. If the first is still
/// too large it is cut again, so leaves grow with their distance from the front.
const REFINED_PIECES: usize = 16;
/// Bounds that cutting in one refill, as a leaf of ties or of large records may get no smaller.
const REFINEMENTS: u8 = 3;

impl RawQueue {
    #[inline(never)]
    pub(super) fn refill_front(&mut self) -> Result<()> {
        self.is_popping = true;
        let mut result = Ok(());
        while result.is_ok() && self.front.is_empty() {
            self.forget_front();
            result = self.load_leftmost_leaf();
            self.drop_swollen_buffers();
            result = result.and_then(|()| self.combine_across_leaves());
        }
        self.is_popping = false;
        self.has_met_error |= result.is_err();
        self.room = 0;
        result
    }

    fn load_leftmost_leaf(&mut self) -> Result<()> {
        self.pace.note_spent();
        self.front.cramped_pushes = 0;
        self.release_space()?;
        self.drain_inbox()?;
        self.tree.trim();
        let mut refinements = REFINEMENTS;
        if self.tree[ROOT].is_leaf() && self.sprout_if_too_large(ROOT, &mut refinements)? {
            self.empty_buffer(ROOT)?;
        }
        if !self.tree[ROOT].is_leaf() {
            self.tree.balance_root()?;
            self.clear_leftmost_path(ROOT, &mut refinements)?;
            self.tree.balance_root()?;
            self.shed_levels()?;
        }
        let (leaves, bound) = self.leftmost_leaves()?;
        let weight = self.weight(leaves[0]);
        self.sort_into_front(&leaves)?;
        self.pace.note_loaded(weight);
        self.front.set_bound(bound);
        Ok(())
    }

    /// Steps 1 and 2, below a node with an empty buffer. Returns whether any record is there.
    fn clear_leftmost_path(&mut self, id: NodeId, refinements: &mut u8) -> Result<bool> {
        loop {
            let first = self.tree.table_mut(id)?.children[0];
            let (is_leaf, is_empty) =
                (self.tree[first].is_leaf(), self.tree[first].buffer.is_empty());
            let must_empty = match is_leaf {
                true => self.sprout_if_too_large(first, refinements)?,
                false => !is_empty || self.is_due(first),
            };
            if must_empty {
                self.empty_child(id, 0)?;
                continue;
            }
            let has_records =
                if is_leaf { !is_empty } else { self.clear_leftmost_path(first, refinements)? };
            if has_records {
                // Balancing would page out the path that is about to be used.
                if !is_leaf && self.tree.is_too_wide(first)? {
                    self.tree.balance_child(id, 0)?;
                }
                return Ok(true);
            }
            if self.tree.table(id)?.children.len() == 1 {
                return Ok(false);
            }
            let mut spent = self.tree.detach_first_child(id)?;
            while !self.tree[spent].is_leaf() {
                let (_, only) = self.tree.take_children(spent)?;
                self.tree.remove(mem::replace(&mut spent, only[0]));
            }
            self.tree.remove(spent);
        }
    }

    /// Step 2. A leaf is too large if it cannot be sorted whole, or if so many pushes would fall
    /// below its bound that they would crowd the heap.
    fn sprout_if_too_large(&mut self, leaf: NodeId, refinements: &mut u8) -> Result<bool> {
        let weight = self.weight(leaf);
        let mut pieces = weight.div_ceil(self.plan.leaf / 2);
        let has_many = self.tree[leaf].buffer.amount().records > REFINED_PIECES;
        if !self.pace.allows(weight) && has_many && *refinements > 0 {
            *refinements -= 1;
            pieces = pieces.max((weight / self.pace.limit()).min(REFINED_PIECES));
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

    /// The leftmost leaf with a few after it under the same parent, and its upper bound.
    fn leftmost_leaves(&mut self) -> Result<(Vec<NodeId>, Bound)> {
        let (mut leaves, mut upper) = (vec![ROOT], None);
        while !self.tree[leaves[0]].is_leaf() {
            let table = self.tree.table_mut(leaves[0])?;
            upper = table.cuts.iter().next().or(upper);
            leaves =
                table.children.iter().copied().take(self.plan.sorts + REFINED_PIECES).collect();
        }
        let Some(upper) = upper else { return Ok((leaves, Bound::Everything)) };
        // A push is compared with the bound without I/O, so all of that is in memory.
        self.make_way_for(upper.whole_len());
        Ok((leaves, Bound::Below(upper.read_whole(&mut self.tree.file)?)))
    }
}
