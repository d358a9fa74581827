//! Opening, committing and rolling back.
//!
//! Nothing that the last commit refers to is overwritten. A commit writes what has changed to free
//! space, syncs, and then switches the header. Free space is not stored: a writer finds it when it
//! opens the store, by reading the tables.

use super::{
    Dict,
    buffer::Messages,
    deletemin::Front,
    header::{HEADERS_END, Header},
    resolve::tier_start,
    root::ROOT_RUNS,
};
use crate::{
    Fault, Part, Result,
    record::wire::Reader,
    run::Tally,
    store::{Space, Span},
    tree::{Buffer, Node, ROOT, Skeleton},
};

/// A commit of so few messages merges no more than so many bytes, and thus stays small.
const FEW_MESSAGES: u64 = 16;
const SMALL_MERGE: u64 = 128 << 10;

impl Dict {
    /// Makes the tree that of `self.header`.
    pub(super) fn load(&mut self) -> Result<()> {
        self.tree.store.abandon_writes();
        self.cache.clear();
        self.inbox.clear();
        self.front = Front::below(Vec::new());
        (self.first_ticket, self.known_len, self.is_changed) = (self.next_ticket, None, false);
        let mut root = Node::default();
        if self.header.root.len > 0 {
            let bytes = self.tree.store.read(self.header.root, Part::Table)?;
            root = Reader::whole(&bytes, Node::decode)
                .ok_or_else(|| Part::Table.damaged(self.header.root.offset, Fault::Malformed))?;
        }
        self.tree.replace_root(root);
        self.hold_root()?;
        if self.tree.store.device.is_read_only {
            return Ok(());
        }
        let mut space = self.used_space(self.header.file_size)?;
        space.commit();
        self.claim_answers(&mut space);
        self.tree.store.space = space;
        self.tree.trim();
        Ok(())
    }

    /// Reads the root's runs into memory, as far as they fit this handle's budget.
    fn hold_root(&mut self) -> Result<()> {
        let (root, store) = self.tree.buffer_and_store(ROOT);
        let mut room = self.plan.root_limit() as usize;
        for run in root.runs_mut() {
            if run.extents().any(|extent| extent.end > self.header.file_size) {
                return Err(Part::Table.damaged(self.header.root.offset, Fault::Space));
            }
            if let Some(left) = room.checked_sub(run.size()) {
                room = left;
                run.segments.iter_mut().try_for_each(|segment| segment.hold(store))?;
            }
        }
        Ok(())
    }

    /// The blocks of the headers and of the tree.
    pub(super) fn used_space(&mut self, file_size: u64) -> Result<Space> {
        let mut space = Space::new();
        space.claim(self.tree.store.blocks(&(0..HEADERS_END)));
        if self.header.root.len > 0
            && !space.claim(self.tree.store.blocks(&self.header.root.range()))
        {
            return Err(Part::Header.damaged(0, Fault::Space));
        }
        self.tree.claim_space(&mut space, file_size)?;
        Ok(space)
    }

    /// Adds the blocks of the spilled answers, and returns their number.
    pub(super) fn claim_answers(&self, space: &mut Space) -> u64 {
        let before = space.used();
        for span in &self.answers.spilled {
            space.claim(self.tree.store.blocks(&span.range()));
        }
        space.used() - before
    }

    pub(super) fn roll_back(&mut self) -> Result<()> {
        self.tree.store.finish_writes()?;
        if let Some(promoter) = &mut self.promoter {
            promoter.state = self.header.scheme_state;
        }
        self.load()?;
        let store = &self.tree.store;
        let end = self.header.file_size.max(store.space.end() * store.block_size as u64);
        if store.device.size()? > end { store.device.set_size(end) } else { Ok(()) }
    }

    pub(super) fn commit(&mut self) -> Result<()> {
        let scheme_state =
            self.promoter.as_ref().map_or(self.header.scheme_state, |promoter| promoter.state);
        if !self.is_changed && !self.is_header_stale && scheme_state == self.header.scheme_state {
            return self.tree.store.finish_writes();
        }
        self.shape_root_for_commit()?;
        let root = write_tree(&mut self.tree);
        let store = &mut self.tree.store;
        if self.header.root.len > 0 {
            store.free(self.header.root.range());
        }
        store.finish_writes()?;
        let file_size = (store.space.end() * store.block_size as u64).max(HEADERS_END);
        let header = Header {
            commit: self.header.commit + 1,
            file_size,
            used_blocks: self.tree.store.space.used() - self.claim_answers(&mut Space::new()),
            next_ticket: self.next_ticket,
            scheme_state,
            root,
            ..self.header.clone()
        };
        let store = &mut self.tree.store;
        // Otherwise the header could reach the disk before the blocks it refers to.
        store.device.sync()?;
        header.write(&store.device, self.spare_slot)?;
        (self.header, self.is_changed, self.is_header_stale) = (header, false, false);
        store.space.commit();
        // Only now is there no header left that needs the old end of the file.
        if store.device.size()? > file_size + file_size / 4 + 8 * store.block_size as u64 {
            store.device.set_size(file_size)?;
        }
        Ok(())
    }

    /// What is new becomes one run of the root, merged with older ones as far as it pays for.
    fn shape_root_for_commit(&mut self) -> Result<()> {
        self.seal_inbox()?;
        let root = &self.tree[ROOT].buffer;
        let new = &root.pending[self.first_unwritten()..];
        let (pending, all) = (Tally::of(&root.pending).bytes, root.subtree().bytes);
        if Tally::of(new).messages() <= FEW_MESSAGES && pending <= self.plan.root_limit() {
            let start = tier_start(&root.pending, new.len(), |_, sum| sum <= SMALL_MERGE);
            return self.merge_pending(ROOT, start);
        }
        // Pending writes may repeat what is below, so they must not grow to a large part of it.
        if 4 * pending > all || pending > self.plan.node / 8 * 7 {
            return self.empty_root();
        }
        // Half of the root's runs are left free for the small commits that may follow.
        let least = new.len().max((root.pending.len() + 1).saturating_sub(ROOT_RUNS / 2));
        self.merge_pending(ROOT, tier_start(&root.pending, least, |_, _| true))
    }
}

/// Writes the changed tables and the root, and returns where the root is.
pub(super) fn write_tree(tree: &mut Skeleton<Messages>) -> Span {
    tree.write_tables(ROOT);
    let (root, store) = tree.buffer_and_store(ROOT);
    root.write_out(store);
    let mut bytes = Vec::new();
    tree[ROOT].encode(&mut bytes);
    tree.store.write(&bytes)
}
