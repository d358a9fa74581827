//! The children of a node. Their runs are described here, so appending a run to a child reads
//! nothing. A table that has changed is part of its version; one that is stored lives in the cache.

use std::sync::Arc;

use super::{Node, encoding};
use crate::{
    Fault, Part, Result,
    dict::message::Tally,
    io::{BlockWriter, Disk, Span},
    keys::{Splitter, Splitters},
    memory::Class,
    tree::Limits,
};

pub(crate) struct Table {
    pub splitters: Arc<Splitters>,
    pub children: Vec<Arc<Node>>,
    /// Its own memory, and that of the tables below it that are part of the version.
    pub memory: usize,
    pub memory_below: usize,
}

/// A node, behind the key that starts it. That of the first in a list is not used.
pub(crate) type Row = (Splitter, Arc<Node>);

/// The way from a node to its table. A leaf has neither.
#[derive(Clone, Default)]
pub(crate) struct Branch {
    /// Its stored copy, until it changes. The ancestors of a changed table have changed too.
    pub stored: Option<Span>,
    /// Whether that copy has prefix-coded splitters, as all but those of format 1 do.
    pub(super) is_prefix_coded: bool,
    pub loaded: Option<Arc<Table>>,
}

impl Table {
    pub fn new(splitters: Arc<Splitters>, children: Vec<Arc<Node>>) -> Self {
        debug_assert_eq!(splitters.len() + 1, children.len());
        let memory = splitters.memory() + children.iter().map(|child| child.memory).sum::<usize>();
        let memory_below = children.iter().map(|child| child.table_memory()).sum();
        Self { splitters, children, memory, memory_below }
    }

    pub fn of_rows(rows: impl IntoIterator<Item = Row>) -> Self {
        let (mut splitters, children): (Vec<_>, _) = rows.into_iter().unzip();
        splitters.remove(0);
        Self::new(Splitters::new(splitters).into(), children)
    }

    /// Its children, of which the first starts at `lower`.
    pub fn rows(&self, lower: Splitter) -> impl Iterator<Item = Row> {
        [lower].into_iter().chain(self.splitters.iter().cloned()).zip(self.children.iter().cloned())
    }

    /// The keys that start and end a child, where this table has them.
    #[inline]
    pub fn bounds(&self, child: usize) -> (Option<&[u8]>, Option<&[u8]>) {
        let splitter = |at: usize| self.splitters.get(at).map(|splitter| &**splitter);
        (child.checked_sub(1).and_then(splitter), splitter(child))
    }

    pub fn is_too_wide(&self, limits: &Limits) -> bool {
        limits.is_too_wide(self.children.len(), self.memory)
    }

    /// Deals the children out to several tables, each behind the key that starts it.
    pub fn regroup(&self, limits: &Limits) -> Vec<(Splitter, Self)> {
        let rows: Vec<Row> = self.rows(Splitter::default()).collect();
        let groups = limits.groups(rows.len(), self.memory).map(|group| &rows[group]);
        groups.map(|rows| (rows[0].0.clone(), Self::of_rows(rows.iter().cloned()))).collect()
    }
}

impl Node {
    /// The table of a node that is not a leaf, read in if need be.
    #[inline]
    pub fn table(&self, disk: &Disk) -> Result<Arc<Table>> {
        match (&self.branch.loaded, self.branch.stored) {
            (Some(table), _) => Ok(table.clone()),
            (None, Some(span)) => match disk.cache.get(Class::Table, disk.cache_key(span.offset)) {
                Some(table) => Ok(table),
                None => self.read_table(disk).inspect(|table| cache(disk, span, table)),
            },
            (None, None) => Err(Part::Table.damaged(0, Fault::Balance)),
        }
    }

    /// Reads the stored table, without the cache.
    pub fn read_table(&self, disk: &Disk) -> Result<Arc<Table>> {
        let span = self.branch.stored.unwrap_or_default();
        let table = encoding::decode_table(&disk.read(span, Part::Table)?, self);
        table.map(Arc::new).ok_or_else(|| Part::Table.damaged(span.offset, Fault::Malformed))
    }

    /// The memory of the tables at and below it that are part of the version.
    pub fn table_memory(&self) -> usize {
        self.branch.loaded.as_ref().map_or(0, |table| table.memory + table.memory_below)
    }

    /// Gives it another table. The caller frees the stored copy of the old one.
    pub fn set_table(&mut self, table: Table) {
        self.below = Tally::sum(table.children.iter().map(|child| child.subtree()));
        self.dead_below = table
            .children
            .iter()
            .map(|child| child.dead_in_subtree())
            .fold(0, u64::saturating_add)
            .min(self.below.weight());
        self.width = table.children.len() as u64;
        self.level = table.children[0].level + 1;
        self.branch = Branch { loaded: Some(table.into()), ..Branch::default() };
    }

    /// Frees the stored copy of its table, which is about to be replaced.
    pub fn free_table(&self, disk: &Disk) {
        disk.free(self.branch.stored.map(Span::range));
    }

    /// A node without residents over `table`.
    pub fn above(table: Table, floor: u64) -> Self {
        let mut node = Self::default();
        node.floors.drawn = floor;
        node.set_table(table);
        node
    }

    /// The node with its changed tables written and left to the cache. Those on the path of
    /// `spared` stay as they are, and so does the node's own if that is given.
    pub fn with_tables_written(
        self: &Arc<Self>,
        output: &mut BlockWriter,
        spared: Option<&[u8]>,
    ) -> Arc<Self> {
        let Branch { stored: None, loaded: Some(table), .. } = &self.branch else {
            return self.clone();
        };
        let on_path = spared.map(|key| table.splitters.route(key));
        let children = table.children.iter().enumerate().map(|(index, child)| {
            child
                .with_tables_written(output, spared.filter(|_| on_path == Some(index)))
                .paged_out(&output.disk)
        });
        let table = Table::new(table.splitters.clone(), children.collect());
        let stored = spared.is_none().then(|| output.write(&encoding::encode_table(&table)));
        let branch = Branch { stored, is_prefix_coded: true, loaded: Some(table.into()) };
        Arc::new(Self { branch, ..(**self).clone() })
    }

    /// The node with its table left to the cache, if that is stored.
    pub fn paged_out(self: Arc<Self>, disk: &Disk) -> Arc<Self> {
        let Branch { stored: Some(span), loaded: Some(table), .. } = &self.branch else {
            return self;
        };
        cache(disk, *span, table);
        Arc::new(Self { branch: Branch { loaded: None, ..self.branch }, ..(*self).clone() })
    }
}

fn cache(disk: &Disk, span: Span, table: &Arc<Table>) {
    disk.cache.insert(Class::Table, disk.cache_key(span.offset), table.clone(), table.memory);
}
