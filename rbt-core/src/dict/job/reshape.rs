//! The changes of shape that read no record: joining neighbours, and the root gaining or losing a
//! level. Runs that hold different keys, or that follow one another in time, can stand in one list.

use std::sync::Arc;

use crate::{
    Result,
    dict::{
        Env,
        version::{Floors, Node, Path, Table},
    },
    keys::Splitter,
};

/// Puts nodes between a root that is too wide and its children. They start without residents, and
/// take those that the root gives up as its floor rises.
pub(crate) fn balance_root(env: &Env, mut root: Arc<Node>) -> Arc<Node> {
    let limits = &env.plan.limits;
    while let Some(table) = root.branch.loaded.clone().filter(|table| table.is_too_wide(limits)) {
        let interposed = |(lower, table)| (lower, Node::above(table, root.floors.drawn).seal());
        let mut taller = (*root).clone();
        taller.set_table(Table::of_rows(table.regroup(limits).into_iter().map(interposed)));
        root.free_table(&env.context.disk);
        root = taller.seal();
    }
    root
}

/// The root in the place of its only child, which is a leaf or has no delete pending.
pub(crate) fn shed_level(env: &Env, root: &Node) -> Result<Arc<Node>> {
    let disk = &*env.context.disk;
    let child = root.table(disk)?.children[0].clone();
    let mut lower = (*child).clone();
    if !child.is_leaf() {
        lower.branch.loaded = Some(child.table(disk)?);
    }
    lower.splice_pending(0..child.pending.len(), child.runs().chain(root.runs()).cloned());
    lower.floors = Floors { drawn: child.floors.drawn.min(root.floors.drawn), raised: 0 };
    (lower.residents, lower.fill, lower.dead) =
        (Default::default(), None, child.dead.plus(root.dead));
    (lower.capacity, lower.peak, lower.stock) = (root.capacity, root.peak, root.stock);
    root.free_table(disk);
    child.free_beside([&lower], disk);
    Ok(lower.seal())
}

/// The new root, if the node at the end of `path` should be joined with its sibling `left` or
/// `left + 1`.
pub(crate) fn join(env: &Env, path: &Path, left: usize) -> Result<Option<Arc<Node>>> {
    let (Some((_, table, _)), disk) = (path.steps.last(), &*env.context.disk) else {
        return Ok(None);
    };
    let (a, b) = (&table.children[left], &table.children[left + 1]);
    let (kept, other) = if a.own().bytes >= b.own().bytes { (a, b) } else { (b, a) };
    let mut joined = (**kept).clone();
    joined.pending.extend(other.runs().cloned());
    (joined.dead, joined.peak) = (a.dead.plus(b.dead), a.peak.max(b.peak));
    if !a.is_leaf() {
        let (first, second) = (a.table(disk)?, b.table(disk)?);
        let is_needless = a.width > 1 && b.width > 1;
        if is_needless && first.memory + second.memory > env.plan.limits.largest_table / 2 {
            return Ok(None);
        }
        let rows =
            first.rows(Splitter::default()).chain(second.rows(table.splitters[left].clone()));
        joined.set_table(Table::of_rows(rows));
        // Under the higher floors not all residents may stay, so they go round once more.
        let residents = std::mem::take(&mut joined.residents).run;
        joined.splice_pending(0..0, [residents]);
        joined.floors = Floors {
            drawn: a.floors.drawn.max(b.floors.drawn),
            raised: a.floors.raised.max(b.floors.raised),
        };
        (joined.fill, joined.peak, joined.stock) = (None, 0, 0);
        [a, b].iter().for_each(|node| node.free_table(disk));
    }
    [a, b].iter().for_each(|node| node.free_beside([&joined], disk));
    let rows = vec![(Splitter::default(), joined.seal())];
    Ok(Some(path.replace_siblings(left..left + 2, rows, disk)))
}
