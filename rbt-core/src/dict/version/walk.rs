//! Visiting every node of a version.

use std::{ops::Range, sync::Arc};

use super::Node;
use crate::{
    Result,
    io::{Disk, Span},
};

/// A node met on a walk, and the splitters that bound it.
#[derive(Clone, Copy)]
pub(crate) struct Visit<'a> {
    pub node: &'a Arc<Node>,
    pub parent: Option<&'a Visit<'a>>,
    pub lower: Option<&'a [u8]>,
    pub upper: Option<&'a [u8]>,
}

impl<'a> Visit<'a> {
    /// The node's parent, and so on up.
    pub fn ancestors(&self) -> impl Iterator<Item = &'a Visit<'a>> + use<'a> {
        std::iter::successors(self.parent, |visit| visit.parent)
    }

    /// Where the node's description is stored, for error messages; zero if it is not.
    pub fn described_at(&self) -> u64 {
        self.parent.and_then(|parent| parent.node.branch.stored).map_or(0, |span| span.offset)
    }

    fn descend(&self, disk: &Disk, visitor: &mut dyn FnMut(&Visit) -> Result<bool>) -> Result<()> {
        if !visitor(self)? || self.node.is_leaf() {
            return Ok(());
        }
        let table = self.node.table(disk)?;
        for (index, node) in table.children.iter().enumerate() {
            let (lower, upper) = table.bounds(index);
            let (lower, upper) = (lower.or(self.lower), upper.or(self.upper));
            Visit { node, parent: Some(self), lower, upper }.descend(disk, visitor)?;
        }
        Ok(())
    }
}

impl Node {
    /// Calls `visitor` for each node, parents first and in key order. It says whether to go below.
    pub fn walk(
        self: &Arc<Self>,
        disk: &Disk,
        visitor: &mut dyn FnMut(&Visit) -> Result<bool>,
    ) -> Result<()> {
        Visit { node: self, parent: None, lower: None, upper: None }.descend(disk, visitor)
    }

    /// Everything in the file that belongs to this one node, without reading a record.
    pub fn all_extents(
        &self,
        disk: &Disk,
        mut each: impl FnMut(Range<u64>) -> Result<()>,
    ) -> Result<()> {
        self.extents().chain(self.branch.stored.map(Span::range)).try_for_each(&mut each)?;
        for segment in self.runs().flat_map(|run| &run.segments) {
            segment.large_values(disk)?.into_iter().try_for_each(&mut each)?;
        }
        Ok(())
    }

    pub fn reaches_beyond(&self, offset: u64, disk: &Disk) -> Result<bool> {
        let mut end = 0;
        self.all_extents(disk, |extent| {
            end = end.max(extent.end);
            Ok(())
        })?;
        Ok(end > offset)
    }

    /// Frees the whole subtree, children first: a table that is freed can be overwritten at once.
    pub fn free_subtree(&self, disk: &Disk) -> Result<()> {
        if !self.is_leaf() {
            self.table(disk)?.children.iter().try_for_each(|child| child.free_subtree(disk))?;
        }
        let mut extents = Vec::new();
        self.all_extents(disk, |extent| {
            extents.push(extent);
            Ok(())
        })?;
        self.paged_filter.iter().for_each(|paged_filter| paged_filter.forget(disk));
        disk.free(extents);
        Ok(())
    }
}
