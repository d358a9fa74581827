//! The nodes of a queue's tree, which are changed in place, and paged in and out by table.

mod buffer;
mod cut;
mod cuts;
mod paging;
mod split;
mod walk;

use std::ops::{Index, IndexMut};

pub(crate) use buffer::{Amount, Location, Runs, UnsortedRun};
pub(crate) use cut::Cut;
pub(crate) use cuts::Cuts;

use crate::{Result, Stats, io::Span, scratch::file::ScratchFile, tree::Limits};

/// Stays valid until the table that lists the node is paged out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeId(u32);

pub(crate) const ROOT: NodeId = NodeId(0);

#[derive(Default)]
pub(crate) struct QueueNode {
    /// Zero for a leaf, and for a leaf in mid-split, which has children.
    pub level: u8,
    pub buffer: Runs,
    branch: Branch,
}

#[derive(Default)]
enum Branch {
    #[default]
    Leaf,
    Stored(Span),
    Loaded(Box<QueueTable>),
}

/// The children of a node. Their buffers are described here, so appending a run to a child reads
/// nothing. A table is the unit that is paged in and out.
pub(crate) struct QueueTable {
    pub cuts: Cuts,
    pub children: Vec<NodeId>,
    /// Its stored copy, until it changes. The ancestors of a changed table have changed too.
    home: Option<Span>,
    last_used: u64,
}

pub(crate) struct Skeleton {
    pub file: ScratchFile,
    pub limits: Limits,
    nodes: Vec<QueueNode>,
    vacant: Vec<NodeId>,
    clock: u64,
    has_loaded_tables: bool,
}

impl QueueNode {
    pub fn leaf(buffer: Runs) -> Self {
        Self { level: 0, buffer, branch: Branch::Leaf }
    }

    pub fn is_leaf(&self) -> bool {
        matches!(self.branch, Branch::Leaf)
    }

    fn loaded(&self) -> Option<&QueueTable> {
        if let Branch::Loaded(table) = &self.branch { Some(table) } else { None }
    }

    /// Where its table is stored, if it has one that has not changed since.
    pub fn home(&self) -> Option<Span> {
        match &self.branch {
            Branch::Leaf => None,
            Branch::Stored(span) => Some(*span),
            Branch::Loaded(table) => table.home,
        }
    }
}

impl Skeleton {
    pub fn new(file: ScratchFile, limits: Limits) -> Self {
        let nodes = vec![QueueNode::default()];
        Self { file, limits, nodes, vacant: Vec::new(), clock: 0, has_loaded_tables: false }
    }

    /// Forgets every node, without freeing its space, and starts over from `root`.
    pub fn replace_root(&mut self, root: QueueNode) {
        self.nodes = vec![root];
        self.vacant = Vec::new();
    }

    pub fn add(&mut self, node: QueueNode) -> NodeId {
        let Some(id) = self.vacant.pop() else {
            self.nodes.push(node);
            return NodeId(self.nodes.len() as u32 - 1);
        };
        self[id] = node;
        id
    }

    pub fn remove(&mut self, id: NodeId) -> QueueNode {
        self.vacant.push(id);
        std::mem::take(&mut self[id])
    }

    /// A node's buffer and the file, to be used together.
    pub fn buffer_and_file(&mut self, id: NodeId) -> (&mut Runs, &mut ScratchFile) {
        (&mut self.nodes[id.0 as usize].buffer, &mut self.file)
    }

    /// Every slot for a node in memory, starting after `id` and going round. Vacant ones are empty.
    pub fn slots_after(&self, id: NodeId) -> impl Iterator<Item = NodeId> + use<> {
        let count = self.nodes.len() as u32;
        (1..=count).map(move |step| NodeId((id.0 + step) % count))
    }

    pub fn set_children(&mut self, id: NodeId, cuts: Vec<Cut>, children: Vec<NodeId>) {
        debug_assert_eq!(cuts.len() + 1, children.len());
        let table =
            QueueTable { cuts: Cuts::new(cuts), children, home: None, last_used: self.clock };
        self[id].branch = Branch::Loaded(Box::new(table));
    }

    /// Leaves `id` without children.
    pub fn take_children(&mut self, id: NodeId) -> Result<(Vec<Cut>, Vec<NodeId>)> {
        let table = self.table_mut(id)?;
        let taken = (table.cuts.take(), std::mem::take(&mut table.children));
        self[id].branch = Branch::Leaf;
        Ok(taken)
    }

    /// Takes the first child out of the table; the second gets its range.
    pub fn detach_first_child(&mut self, parent: NodeId) -> Result<NodeId> {
        let table = self.table_mut(parent)?;
        let mut cuts = table.cuts.take();
        let (cut, child) = (cuts.remove(0), table.children.remove(0));
        table.cuts = Cuts::new(cuts);
        cut.discard(&mut self.file);
        Ok(child)
    }

    pub fn stats(&self) -> Stats {
        let height = usize::from(self[ROOT].level) + 1;
        Stats { height, fan_out: self.limits.fan_out, ..self.file.stats() }
    }
}

impl Index<NodeId> for Skeleton {
    type Output = QueueNode;

    #[inline]
    fn index(&self, id: NodeId) -> &QueueNode {
        &self.nodes[id.0 as usize]
    }
}

impl IndexMut<NodeId> for Skeleton {
    #[inline]
    fn index_mut(&mut self, id: NodeId) -> &mut QueueNode {
        &mut self.nodes[id.0 as usize]
    }
}
