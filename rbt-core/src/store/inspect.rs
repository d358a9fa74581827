//! Descriptions of a store, its trees and their nodes, for tools.

use std::sync::Arc;

use super::{About, Core, Scope, header::Headers, log::Log};
use crate::{Error, IoBackend, Kind, Result, Stats, dict::version::Node, io::Disk};

/// What a store's header says of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StoreInfo {
    /// The version of the file format.
    pub format_version: u32,
    /// The [`Codec::name`](crate::Codec::name) of the keys of the tree without a name. It is empty
    /// if the store has no such tree.
    pub key_type: String,
    /// The same, of the values.
    pub value_type: String,
    /// The [`PriorityScheme::name`](crate::PriorityScheme::name) of its scheme.
    pub scheme: String,
    /// The seed of its priorities.
    pub seed: u64,
    /// The commits since it was created or compacted.
    pub commits: u64,
    /// Whether it [compresses](crate::Options::compress) its blocks.
    pub is_compressed: bool,
}

impl StoreInfo {
    /// Reads the header, to learn which types and scheme to open a store with.
    /// Gives `None` if the backend holds no store yet.
    pub fn read(backend: &mut impl IoBackend) -> Result<Option<Self>> {
        let failed = |error| Error::io("read the header", error);
        let size = backend.size().map_err(failed)?;
        let headers = Headers::read(size, |bytes| backend.read_at(0, bytes).map_err(failed))?;
        let Some(Headers { newest: header, .. }) = headers else { return Ok(None) };
        let (mut log, mut bytes) =
            (Log::at_start(&header), vec![0; (header.log.end - header.log.start) as usize]);
        if !bytes.is_empty() {
            backend.read_at(header.log.start, &mut bytes).map_err(failed)?;
        }
        let commits = header.commits + log.read(&bytes)?.len() as u64;
        let (key_type, value_type) =
            header.default.map(|about| (about.key_type, about.value_type)).unwrap_or_default();
        let (format_version, scheme, seed) = (header.version, header.scheme, header.seed);
        Ok(Some(Self {
            format_version,
            key_type,
            value_type,
            scheme,
            seed,
            commits,
            is_compressed: header.is_compressed,
        }))
    }
}

/// One tree or queue, as [`Store::list`](crate::Store::list) describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TreeInfo {
    /// It is empty for the tree that [`Tree::open`](crate::Tree::open) gives.
    pub name: String,
    /// Whether it is a tree or a queue.
    pub kind: Kind,
    /// The [`Codec::name`](crate::Codec::name) of the keys.
    pub key_type: String,
    /// The same, of the values.
    pub value_type: String,
    /// The [`Merge::name`](crate::merge::Merge::name) of its operator, if it takes merges.
    pub merge: Option<String>,
}

impl TreeInfo {
    pub(crate) fn of(about: &About) -> Self {
        let About { name, kind, key_type, value_type, merge, .. } = about.clone();
        Self { name, kind, key_type, value_type, merge }
    }
}

/// One node, as [`Tree::nodes`](crate::Tree::nodes) describes it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NodeInfo {
    /// Its distance from the root.
    pub depth: usize,
    /// The number of its children.
    pub children: usize,
    /// The lowest drawn priority that lives here, on a scale from 0 to 1.
    pub floor: f64,
    /// The records that rest here.
    pub residents: u64,
    /// Their bytes.
    pub resident_bytes: u64,
    /// The messages on their way down.
    pub pending: u64,
    /// Their bytes.
    pub pending_bytes: u64,
    /// The sorted runs that they lie in.
    pub pending_runs: usize,
}

pub(crate) fn nodes(root: &Arc<Node>, disk: &Disk) -> Result<Vec<NodeInfo>> {
    let mut nodes = Vec::new();
    root.walk(disk, &mut |visit| {
        let (node, residents) = (visit.node, visit.node.residents.run.tally);
        nodes.push(NodeInfo {
            depth: visit.ancestors().count(),
            children: node.width as usize,
            floor: node.floors.drawn as f64 / u64::MAX as f64,
            residents: residents.puts,
            resident_bytes: residents.weight(),
            pending: node.pending_tally().messages(),
            pending_bytes: node.pending_tally().weight(),
            pending_runs: node.pending.len(),
        });
        Ok(true)
    })?;
    Ok(nodes)
}

impl Core {
    /// The figures that are the same for all its trees.
    pub fn stats(&self) -> Stats {
        let blocks = match self.disk.device.is_read_only {
            true => self.published.used_blocks(),
            false => self.disk.blocks_in_use(),
        };
        let (block_size, fan_out) = (self.disk.block_size, self.plan.limits.fan_out);
        Stats {
            block_size,
            fan_out,
            bytes_stored: blocks * block_size as u64,
            ..self.disk.device.stats()
        }
    }

    /// Describes the nodes of any tree or queue.
    pub fn nodes(&self, name: &str) -> Result<Vec<NodeInfo>> {
        let (root, _pin) = self.with_trees(Scope::All, None, |state, trees| {
            match trees.iter_mut().find(|(about, _)| about.name == name) {
                Some((_, writer)) => writer.version(),
                None => Err(Error::no_such("tree or queue", name, state.members.keys())),
            }
        })?;
        nodes(&root, &self.disk)
    }
}
