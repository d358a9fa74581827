//! The tree itself: nodes, routing, EMPTYBUFFER and splitting.
//!
//! The queue and the dictionary each supply a [`Buffer`], which is what a node holds, and a
//! [`Discipline`], which says what equal keys do when a buffer moves down.

mod cut;
mod cuts;
mod empty_buffer;
mod paging;
mod split;
mod splitters;
mod walk;

use std::ops::{Index, IndexMut, Range};

pub(crate) use cut::Cut;
pub(crate) use cuts::Cuts;
pub(crate) use empty_buffer::{
    Discipline, Emptying, empty_buffer, empty_child, empty_node, empty_root,
};
pub(crate) use split::{balance_child, balance_root};
pub(crate) use splitters::{ROUTED_TOGETHER, Splitter, Splitters};

use crate::{
    Result, Stats,
    record::wire::Reader,
    store::{Span, Store},
};

/// The records of one node.
pub(crate) trait Buffer: Default {
    /// Writes whatever is only in memory, so that `encode` describes all of it.
    fn write_out(&mut self, store: &mut Store);
    fn encode(&self, out: &mut Vec<u8>);
    fn decode(reader: &mut Reader) -> Option<Self>;
    /// The heap bytes of the description, without the records.
    fn memory(&self) -> usize;
    /// The bytes of the backend that it occupies.
    fn extents(&self) -> impl Iterator<Item = Range<u64>>;
}

/// Stays valid until the table that lists the node is paged out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeId(u32);

pub(crate) const ROOT: NodeId = NodeId(0);

#[derive(Default)]
pub(crate) struct Node<B> {
    /// Zero for a leaf, and for a leaf in mid-split, which has children.
    pub level: u8,
    pub buffer: B,
    branch: Branch,
}

#[derive(Default)]
enum Branch {
    #[default]
    Leaf,
    Stored(Span),
    Loaded(Box<Table>),
}

/// The children of a node. Their buffers are described here, so appending a run to a child reads
/// nothing. A table is the unit that is paged in and out.
pub(crate) struct Table {
    pub cuts: Cuts,
    pub children: Vec<NodeId>,
    /// Its stored copy, until it changes. The ancestors of a changed table have changed too.
    home: Option<Span>,
    last_used: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub fan_out: usize,
    /// The bytes of all loaded tables, as far as they can be paged out.
    pub table_memory: usize,
    /// The bytes of one table. Long keys and many short runs lower the fan-out through this.
    pub largest_table: usize,
}

impl Limits {
    pub fn new(fan_out: usize, table_memory: usize, budget: usize) -> Self {
        Self { fan_out, table_memory, largest_table: (budget / 20).max(192 << 10) }
    }
}

pub(crate) struct Skeleton<B> {
    pub store: Store,
    pub limits: Limits,
    nodes: Vec<Node<B>>,
    vacant: Vec<NodeId>,
    clock: u64,
    has_loaded_tables: bool,
}

impl<B> Node<B> {
    pub fn leaf(buffer: B) -> Self {
        Self { level: 0, buffer, branch: Branch::Leaf }
    }

    pub fn is_leaf(&self) -> bool {
        matches!(self.branch, Branch::Leaf)
    }

    fn loaded(&self) -> Option<&Table> {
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

impl<B: Buffer> Skeleton<B> {
    pub fn new(store: Store, limits: Limits) -> Self {
        let nodes = vec![Node::default()];
        Self { store, limits, nodes, vacant: Vec::new(), clock: 0, has_loaded_tables: false }
    }

    /// Forgets every node, without freeing its space, and starts over from `root`.
    pub fn replace_root(&mut self, root: Node<B>) {
        self.nodes = vec![root];
        self.vacant = Vec::new();
    }

    pub fn add(&mut self, node: Node<B>) -> NodeId {
        let Some(id) = self.vacant.pop() else {
            self.nodes.push(node);
            return NodeId(self.nodes.len() as u32 - 1);
        };
        self[id] = node;
        id
    }

    pub fn remove(&mut self, id: NodeId) -> Node<B> {
        self.vacant.push(id);
        std::mem::take(&mut self[id])
    }

    /// A node's buffer and the store, to be used together.
    pub fn buffer_and_store(&mut self, id: NodeId) -> (&mut B, &mut Store) {
        (&mut self.nodes[id.0 as usize].buffer, &mut self.store)
    }

    /// Every slot for a node in memory, starting after `id` and going round. Vacant ones are empty.
    pub fn slots_after(&self, id: NodeId) -> impl Iterator<Item = NodeId> + use<B> {
        let count = self.nodes.len() as u32;
        (1..=count).map(move |step| NodeId((id.0 + step) % count))
    }

    pub fn set_children(&mut self, id: NodeId, cuts: Vec<Cut>, children: Vec<NodeId>) {
        debug_assert_eq!(cuts.len() + 1, children.len());
        let table = Table { cuts: Cuts::new(cuts), children, home: None, last_used: self.clock };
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
        cut.discard(&mut self.store);
        Ok(child)
    }

    pub fn stats(&self) -> Stats {
        let height = usize::from(self[ROOT].level) + 1;
        Stats { height, fan_out: self.limits.fan_out, ..self.store.stats() }
    }
}

impl<B> Index<NodeId> for Skeleton<B> {
    type Output = Node<B>;

    #[inline]
    fn index(&self, id: NodeId) -> &Node<B> {
        &self.nodes[id.0 as usize]
    }
}

impl<B> IndexMut<NodeId> for Skeleton<B> {
    #[inline]
    fn index_mut(&mut self, id: NodeId) -> &mut Node<B> {
        &mut self.nodes[id.0 as usize]
    }
}
