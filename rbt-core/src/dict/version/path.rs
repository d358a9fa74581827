//! Finding a node, and making the version in which others stand in its place.

use std::{ops::Range, sync::Arc};

use super::{Node, Row, Table};
use crate::{Result, dict::run::KeyRange, io::Disk, keys::Splitter};

/// Names the node of a level that has a key in its range. It stays meaningful across edits.
#[derive(Clone)]
pub(crate) struct Place {
    pub level: u8,
    pub key: Splitter,
}

impl Place {
    /// The root, whatever its level.
    pub fn root() -> Self {
        Self { level: u8::MAX, key: Splitter::default() }
    }

    pub fn is_root(&self) -> bool {
        self.level == u8::MAX
    }
}

/// A node, and the way to it from the root.
pub(crate) struct Path {
    /// Each ancestor, its table, and the child that leads on.
    pub steps: Vec<(Arc<Node>, Arc<Table>, usize)>,
    pub node: Arc<Node>,
    pub range: KeyRange,
}

impl Path {
    pub fn to(root: &Arc<Node>, place: &Place, disk: &Disk) -> Result<Self> {
        let mut path = Self { steps: Vec::new(), node: root.clone(), range: KeyRange::default() };
        while path.node.level > place.level {
            let table = path.node.table(disk)?;
            let index = table.splitters.route(&place.key);
            let (lower, upper) = table.bounds(index);
            path.range.narrow(lower, upper);
            let parent = std::mem::replace(&mut path.node, table.children[index].clone());
            path.steps.push((parent, table, index));
        }
        Ok(path)
    }

    pub fn is_root(&self) -> bool {
        self.steps.is_empty()
    }

    pub fn place(&self) -> Place {
        match self.is_root() {
            true => Place::root(),
            false => Place { level: self.node.level, key: self.range.lower[..].into() },
        }
    }

    /// The keys of some children of the node's parent.
    pub fn range_of_siblings(&self, siblings: Range<usize>) -> KeyRange {
        let (mut range, mut siblings) = (KeyRange::default(), Some(siblings));
        for (_, table, index) in self.steps.iter().rev() {
            let Range { start, end } = siblings.take().unwrap_or(*index..index + 1);
            range.narrow(table.bounds(start).0, table.bounds(end - 1).1);
        }
        range
    }

    /// The new root, with `rows` in the place of the node. The root itself becomes one node.
    pub fn replace(&self, mut rows: Vec<Row>, disk: &Disk) -> Arc<Node> {
        match self.steps.last() {
            Some(&(_, _, index)) => self.replace_siblings(index..index + 1, rows, disk),
            None => rows.remove(0).1,
        }
    }

    /// The new root, with `rows` in the place of some children of the node's parent.
    pub fn replace_siblings(
        &self,
        siblings: Range<usize>,
        mut rows: Vec<Row>,
        disk: &Disk,
    ) -> Arc<Node> {
        let mut siblings = Some(siblings);
        for (parent, table, index) in self.steps.iter().rev() {
            let mut changed = (**parent).clone();
            changed.set_table(spliced(table, siblings.take().unwrap_or(*index..index + 1), rows));
            parent.free_table(disk);
            rows = vec![(Splitter::default(), changed.seal())];
        }
        rows.remove(0).1
    }
}

fn spliced(table: &Table, old: Range<usize>, mut new: Vec<Row>) -> Table {
    if (old.len(), new.len()) == (1, 1) {
        let mut children = table.children.clone();
        children[old.start] = new.remove(0).1;
        return Table::new(table.splitters.clone(), children);
    }
    let mut rows: Vec<Row> = table.rows(Splitter::default()).collect();
    new[0].0 = rows[old.start].0.clone();
    rows.splice(old, new);
    Table::of_rows(rows)
}
