//! What is done to a tree as a whole, or to its store: committing, tidying and checking.

use super::Tree;
use crate::{
    Codec, IoBackend, Key, NodeInfo, Options, Result, Verified,
    dict::{policy::Goal, writer::check_writable},
    store::{Core, nodes},
};

impl<K: Key, V: Codec> Tree<K, V> {
    /// Makes all changes so far durable, all at once, in every tree of its store. It writes only what
    /// has changed, and a small commit takes one sync. Unanswered searches stay pending.
    pub fn commit(&mut self) -> Result<()> {
        self.handle.with_store(Core::commit)
    }

    /// Takes every tree of its store back to the last commit. Searches that have not been answered
    /// never will be.
    pub fn rollback(&mut self) -> Result<()> {
        self.handle.with_store(Core::roll_back)
    }

    /// Makes the answers to all searches ready, and applies all deletes. It does not commit.
    pub fn flush(&mut self) -> Result<()> {
        let is_read_only = self.handle.core.disk.device.is_read_only;
        self.handle.with(|writer| if is_read_only { Ok(()) } else { writer.reach(Goal::Flush) })
    }

    /// Empties every buffer now, so that each read costs what it would in a B-tree. It does not
    /// commit.
    ///
    /// A writable tree does this by itself where it is read often. Call it before the last commit of
    /// a store that will be opened read-only.
    pub fn settle(&mut self) -> Result<()> {
        self.handle.with(|writer| {
            check_writable(writer.live.disk()).and_then(|()| writer.reach(Goal::Settle))
        })
    }

    /// Writes the present contents of its store, committed or not, to an empty backend as a new,
    /// dense store. Savepoints are left out.
    ///
    /// Its bytes depend only on the contents, the names and types, the seed, and the block size,
    /// fan-out, node size and compression that were set. They show nothing of the order of writes,
    /// of deleted data, of reads or of commits. That holds until the new store is next changed.
    ///
    /// It scans each tree twice. A crash leaves the new backend with no store or a whole one. This
    /// handle stays with the old store; see [`compact_in_place`](Self::compact_in_place).
    pub fn compact(&mut self, into: impl IoBackend + 'static) -> Result<()> {
        self.compact_with(into, Options::default())
    }

    /// As [`compact`](Self::compact). A seed, scheme, block size, fan-out, node size or compression
    /// that is set in `options` replaces the store's.
    pub fn compact_with(&mut self, into: impl IoBackend + 'static, options: Options) -> Result<()> {
        self.handle.with_store(|core, own| core.compact(own, Box::new(into), &options))
    }

    /// Commits, drops all dead records from its store, and moves the rest to the start of the file,
    /// which is then cut. The handle and its snapshots go on working, and a crash loses nothing.
    ///
    /// Meanwhile it can need as much space again as the live data takes. The file is dense, but not
    /// canonical as after [`compact`](Self::compact). While the store has a savepoint it only
    /// commits and cuts off free space, as whatever it moved would then be there twice.
    pub fn compact_in_place(&mut self) -> Result<()> {
        self.handle.with_store(Core::compact_in_place)
    }

    /// Reads its whole store, and checks checksums, key order, heap order, balance, counts and space.
    pub fn verify(&mut self) -> Result<Verified> {
        self.handle.with_store(Core::verify)
    }

    /// Describes every node, parents first and in key order. It reads only the tables.
    pub fn nodes(&mut self) -> Result<Vec<NodeInfo>> {
        let (root, _pin) = self.handle.with(|writer| writer.version())?;
        nodes(&root, &self.handle.core.disk)
    }
}
