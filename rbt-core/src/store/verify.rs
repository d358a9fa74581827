//! The invariant checker. It reads every byte that a store refers to.

use std::sync::Arc;

use super::{
    Core, Scope,
    catalog::{Catalog, Entry},
    header::{Header, Headers},
    log::Log,
    open::blocks_of,
    savepoint::blocks_of_savepoint,
};
use crate::{
    Error, Fault, Part, Result,
    dict::{
        Env,
        message::{Message, Tally},
        read::Lookup,
        version::{Node, Visit},
        writer::{Writer, check_usable},
    },
    io::Disk,
    options::FAN_OUTS,
};

/// What [`Tree::verify`](crate::Tree::verify) found in a sound store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// The nodes that were checked.
    pub nodes: u64,
    /// The messages that were checked, overwritten and deleted records among them.
    pub messages: u64,
    /// The offset of a copy of the header that is damaged, or was torn by a crash. The other copy
    /// is in use, and the next commit mends this one.
    pub damaged_header_copy: Option<u64>,
}

impl Core {
    pub fn verify(&self, own: Option<&mut Writer>) -> Result<Verified> {
        check_usable(&self.disk)?;
        let disk = &self.disk;
        let (mut verified, header, trees, live, (savepoints, _pin)) =
            self.with_trees(Scope::All, own, |state, trees| {
                let entries = trees.iter_mut().map(|(about, writer)| {
                    Ok(Entry { root: writer.version()?.0, ..Entry::empty(about.clone()) })
                });
                let entries = entries.collect::<Result<Vec<_>>>()?;
                // The headers and the log are overwritten by later commits, so these are read first.
                let headers = Headers::of(&disk.device)?.ok_or(Error::NotAStore)?;
                let (header, damaged_header_copy) =
                    (headers.newest, headers.is_spare_damaged.then_some(headers.spare_slot));
                let catalog = Catalog::of(&header, &disk.read(header.catalog, Part::Table)?)?;
                if Log::at_start(&header).read(&disk.read_unchecked(header.log.clone())?)?.len()
                    as u64
                    + header.commits
                    + 1
                    != state.log.next_commit
                {
                    return Err(Part::Log.damaged(header.log.start, Fault::Count));
                }
                let beside: usize = [header.catalog.range(), header.log.clone()]
                    .iter()
                    .map(|bytes| disk.blocks(bytes).count())
                    .sum();
                if disk.device.is_read_only
                    && blocks_of(disk, &catalog.trees, header.file_size)?.count() + beside as u64
                        != header.used_blocks
                {
                    return Err(Part::Header.damaged(0, Fault::Space));
                }
                Ok((
                    Verified { damaged_header_copy, ..Verified::default() },
                    header,
                    entries,
                    disk.space().pin(),
                    state.savepoints.pinned(),
                ))
            })?;
        if !disk.device.is_read_only && blocks_of(disk, &trees, disk.device.size()?)? != *live {
            return Err(Part::Header.damaged(0, Fault::Space));
        }
        for tree in &trees {
            self.verify_tree(tree, &header, &mut verified)?;
        }
        for span in &savepoints {
            blocks_of_savepoint(disk, *span, header.file_size)?;
            for tree in &Catalog::read(disk, *span)?.trees {
                self.verify_tree(tree, &header, &mut Verified::default())?;
            }
        }
        Ok(verified)
    }

    fn verify_tree(&self, tree: &Entry, header: &Header, verified: &mut Verified) -> Result<()> {
        let context = header.context(&self.disk, &tree.about);
        let env = self.env_for(context);
        tree.root.walk(&self.disk, &mut |visit| {
            verified.nodes += 1;
            verified.messages += visit.node.own().messages();
            check_shape(&self.disk, visit)?;
            check_messages(&env, visit).map(|()| true)
        })
    }
}

/// Checks that ranges nest, and what a node says of its children.
fn check_shape(disk: &Disk, visit: &Visit) -> Result<()> {
    let (node, damaged) =
        (visit.node, |fault| Err(Part::Table.damaged(visit.described_at(), fault)));
    if visit.lower.zip(visit.upper).is_some_and(|(lower, upper)| lower > upper) {
        return damaged(Fault::KeyOrder);
    }
    if node.branch.stored.is_some() {
        node.read_table(disk)?;
    }
    let children = if node.is_leaf() { Vec::new() } else { node.table(disk)?.children.clone() };
    // Another handle's budget may have allowed a greater fan-out, and a split may still be due.
    if children.len() > 2 * FAN_OUTS.end()
        || children.iter().any(|child| child.level + 1 != node.level)
    {
        return damaged(Fault::Balance);
    }
    if (Tally::sum(children.iter().map(|child| child.subtree())), children.len() as u64)
        != (node.below, node.width)
    {
        return damaged(Fault::Count);
    }
    node.paged_filter.iter().try_for_each(|paged_filter| paged_filter.verify(&node.pending, disk))
}

fn check_messages(env: &Env, visit: &Visit) -> Result<()> {
    let (node, mut lookup) = (visit.node, Lookup::default());
    for (age, run) in node.runs().enumerate() {
        let tally = run.verify(&env.context, |Message { key, action }, drawn| {
            if visit.lower.is_some_and(|lower| key < lower)
                || visit.upper.is_some_and(|upper| key >= upper)
            {
                return Ok(Some(Fault::KeyOrder));
            }
            let may_rest = action.is_put()
                && (drawn >= node.floor_for(key) || action.raised() > node.floors.raised);
            let is_misplaced = age == 0 && !may_rest;
            Ok((is_misplaced
                || !action.is_search()
                    && lives_below_its_home(env, visit, (key, drawn), &mut lookup)?)
            .then_some(Fault::HeapOrder))
        })?;
        if (Tally { newest_ticket: run.tally.newest_ticket, ..tally }) != run.tally {
            return Err(Part::Table.damaged(visit.described_at(), Fault::Count));
        }
    }
    Ok(())
}

/// FILLBUFFER leaves the records that it has lifted where they were, but behind a delete.
fn lives_below_its_home(
    env: &Env,
    visit: &Visit,
    (key, drawn): (&[u8], u64),
    lookup: &mut Lookup,
) -> Result<bool> {
    let mut child: &Arc<Node> = visit.node;
    for ancestor in visit.ancestors() {
        if drawn >= ancestor.node.floor_for(key) {
            lookup.begin();
            return lookup.below(env, (child, usize::MAX), key).map(|()| lookup.is_there());
        }
        child = ancestor.node;
    }
    Ok(false)
}
