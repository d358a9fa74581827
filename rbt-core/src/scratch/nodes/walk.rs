//! Visiting every node, and the invariants that hold whatever the buffers contain.

use super::{Cut, NodeId, ROOT, Skeleton};
use crate::{Fault, Part, Result, io::Blocks};

/// A node met on a walk, and the cuts that bound it.
#[derive(Clone, Copy)]
pub(crate) struct QueueVisit<'a> {
    pub id: NodeId,
    pub depth: usize,
    pub lower: Option<&'a Cut>,
    pub upper: Option<&'a Cut>,
    /// Where the node's description is stored, for error messages; zero if it is not.
    pub described_at: u64,
}

type Visitor<'a> = dyn FnMut(&mut Skeleton, QueueVisit) -> Result<()> + 'a;

impl Skeleton {
    /// Calls `visitor` for each node, parents first and in key order. It writes nothing.
    pub fn walk(&mut self, visitor: &mut Visitor) -> Result<()> {
        let root = QueueVisit { id: ROOT, depth: 0, lower: None, upper: None, described_at: 0 };
        self.walk_from(root, visitor)
    }

    fn walk_from(&mut self, at: QueueVisit, visitor: &mut Visitor) -> Result<()> {
        visitor(self, at)?;
        if self[at.id].is_leaf() {
            return Ok(());
        }
        let table = self.table(at.id)?;
        let (cuts, children) = (Vec::from_iter(table.cuts.iter()), table.children.clone());
        let described_at = table.home.map_or(0, |home| home.offset);
        for (index, id) in children.into_iter().enumerate() {
            let lower = index.checked_sub(1).map(|left| &cuts[left]).or(at.lower);
            let upper = cuts.get(index).or(at.upper);
            let depth = at.depth + 1;
            self.walk_from(QueueVisit { id, depth, lower, upper, described_at }, visitor)?;
        }
        if at.id != ROOT && self[at.id].home().is_some() {
            self.release(at.id);
        }
        Ok(())
    }

    /// Adds the blocks of every table, cut and buffer to `space`. None may be claimed twice.
    pub fn claim_space(&mut self, space: &mut Blocks, file_size: u64) -> Result<()> {
        self.walk(&mut |tree, at| {
            let node = &tree[at.id];
            // Each cut is the upper bound of one leaf.
            let tail = at.upper.filter(|_| node.is_leaf()).map_or(&[][..], Cut::own_spans);
            let spans = tail.iter().copied().chain(node.home());
            for extent in node.buffer.extents().chain(spans.map(|span| span.range())) {
                if extent.end > file_size || !space.insert(tree.file.blocks(&extent)) {
                    return Err(Part::Block.damaged(extent.start, Fault::Space));
                }
            }
            Ok(())
        })
    }

    /// Checks that leaves are level, that no node is too wide, and that ranges nest.
    pub fn check_shape(&mut self, fan_out: usize) -> Result<()> {
        let top = usize::from(self[ROOT].level);
        self.walk(&mut |tree, at| {
            let damaged = |fault| Err(Part::Table.damaged(at.described_at, fault));
            if let Some((lower, upper)) = at.lower.zip(at.upper) {
                let upper = upper.read_whole(&mut tree.file)?;
                if lower.compare(&mut tree.file, &upper)?.is_gt() {
                    return damaged(Fault::KeyOrder);
                }
            }
            let (level, is_leaf) = (usize::from(tree[at.id].level), tree[at.id].is_leaf());
            let is_level = level + at.depth == top && is_leaf == (level == 0);
            if !is_level || !is_leaf && tree.table(at.id)?.children.len() > fan_out {
                return damaged(Fault::Balance);
            }
            Ok(())
        })
    }
}
