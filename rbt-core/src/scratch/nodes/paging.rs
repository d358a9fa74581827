//! Tables go to the backend and back, so the tree's description stays within the budget.

use super::{Branch, Cut, Cuts, NodeId, QueueNode, QueueTable, ROOT, Runs, Skeleton};
use crate::{Fault, Part, Result, base::wire::Reader, io::Span};

impl QueueNode {
    /// Appends the node. Its buffer and its table must have been written.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend([self.level, self.home().is_some().into()]);
        if let Some(home) = self.home() {
            home.encode(out);
        }
        self.buffer.encode(out);
    }

    pub fn decode(reader: &mut Reader) -> Option<Self> {
        let level = reader.byte().filter(|&level| level < 64)?;
        let branch = match reader.byte()? {
            0 if level == 0 => Branch::Leaf,
            1 => Branch::Stored(Span::decode(reader)?),
            _ => return None,
        };
        Some(Self { level, branch, buffer: Runs::decode(reader)? })
    }

    /// The cuts and children in the table of a node at `level`.
    pub fn decode_table(bytes: &[u8], level: u8) -> Option<(Vec<Cut>, Vec<Self>)> {
        Reader::whole(bytes, |reader| {
            let cuts = Cuts::decode(reader)?;
            let child = |_| Self::decode(reader).filter(|c| c.level == level.saturating_sub(1));
            let children = (0..=cuts.len()).map(child).collect::<Option<_>>()?;
            Some((cuts, children))
        })
    }
}

impl Skeleton {
    /// The table of a node that is not a leaf, read in if need be.
    pub fn table(&mut self, id: NodeId) -> Result<&QueueTable> {
        self.load(id).map(|table| &*table)
    }

    /// As `table`, to change it or a child. Callers come down from the root this way.
    pub fn table_mut(&mut self, id: NodeId) -> Result<&mut QueueTable> {
        if let Some(home) = self.load(id)?.home.take() {
            self.file.free(home.range());
        }
        self.load(id)
    }

    fn load(&mut self, id: NodeId) -> Result<&mut QueueTable> {
        if let Branch::Stored(home) = self[id].branch {
            let level = self[id].level;
            let bytes = self.file.read(home, Part::Table)?;
            let (cuts, children) = QueueNode::decode_table(&bytes, level)
                .ok_or_else(|| Part::Table.damaged(home.offset, Fault::Malformed))?;
            let children = children.into_iter().map(|child| self.add(child)).collect();
            self.set_children(id, cuts, children);
            self.load(id)?.home = Some(home);
            self.has_loaded_tables = true;
        }
        self.clock += 1;
        match &mut self.nodes[id.0 as usize].branch {
            Branch::Loaded(table) => {
                table.last_used = self.clock;
                Ok(table)
            }
            _ => Err(Part::Table.damaged(0, Fault::Balance)),
        }
    }

    /// The nodes that no stored table describes, and that may therefore be changed as they are.
    pub fn changeable_nodes(&self) -> Vec<NodeId> {
        let (mut nodes, mut next) = (vec![ROOT], 0);
        while let Some(&id) = nodes.get(next) {
            let changed = self[id].loaded().filter(|table| table.home.is_none());
            nodes.extend(changed.into_iter().flat_map(|table| &table.children));
            next += 1;
        }
        nodes
    }

    /// Writes the changed tables at and below `id`, and the buffers that they describe.
    pub fn write_tables(&mut self, id: NodeId) {
        let Some(table) = self[id].loaded().filter(|table| table.home.is_none()) else { return };
        let mut bytes = Vec::new();
        table.cuts.encode(&mut bytes);
        for child in table.children.clone() {
            self.write_tables(child);
            let (buffer, file) = self.buffer_and_file(child);
            buffer.write_out(file);
            self[child].encode(&mut bytes);
        }
        let home = self.file.write(&bytes);
        if let Branch::Loaded(table) = &mut self[id].branch {
            table.home = Some(home);
        }
    }

    /// Writes the tables at and below `id` and drops them from memory.
    pub fn page_out(&mut self, id: NodeId) {
        self.write_tables(id);
        let Some(home) = self[id].home() else { return };
        if let Branch::Loaded(table) = std::mem::replace(&mut self[id].branch, Branch::Stored(home))
        {
            for child in table.children {
                self.page_out(child);
                self.remove(child);
            }
        }
    }

    /// Says that the caller is done with everything below `id`, which goes if memory is short.
    pub fn release(&mut self, id: NodeId) {
        if self[id].loaded().is_some() && self.memory_below(ROOT) > self.limits.table_memory {
            self.page_out(id);
        }
    }

    /// Pages out the tables used least lately. The caller must hold no `NodeId`.
    pub fn trim(&mut self) {
        if std::mem::take(&mut self.has_loaded_tables) {
            self.trim_below(self.limits.table_memory);
        }
    }

    /// As `trim`, to a limit of the caller's, and whether or not a table has been read in.
    pub fn trim_below(&mut self, limit: usize) {
        let mut memory = self.memory_below(ROOT);
        if memory <= limit {
            return;
        }
        let inner = self.slots_after(ROOT).filter(|&id| id != ROOT);
        let mut tables: Vec<_> =
            inner.filter_map(|id| Some((self[id].loaded()?.last_used, id))).collect();
        tables.sort_unstable_by_key(|&(last_used, _)| last_used);
        for (_, id) in tables {
            if memory <= limit / 4 * 3 {
                break;
            }
            // A node that went with an ancestor has left a vacant slot, which frees nothing.
            memory -= self.memory_below(id);
            self.page_out(id);
        }
    }

    /// The memory of a node's own table, if that is loaded.
    pub(super) fn table_memory(&self, id: NodeId) -> usize {
        let Some(table) = self[id].loaded() else { return 0 };
        let child = |&id: &NodeId| size_of::<QueueNode>() + self[id].buffer.memory();
        table.cuts.memory() + table.children.iter().map(child).sum::<usize>()
    }

    /// The memory of all loaded tables.
    pub fn memory(&self) -> usize {
        self.memory_below(ROOT)
    }

    fn memory_below(&self, id: NodeId) -> usize {
        let children = self[id].loaded().into_iter().flat_map(|table| &table.children);
        self.table_memory(id) + children.map(|&child| self.memory_below(child)).sum::<usize>()
    }
}
