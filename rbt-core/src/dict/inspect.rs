//! Descriptions of a store and its nodes, for tools.

use super::{
    Dict,
    header::{Header, Headers, VERSION},
};
use crate::{Error, IoBackend, Result, run::Tally};

/// What a store's header says of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StoreInfo {
    /// The version of the file format.
    pub format_version: u32,
    /// The [`Codec::name`](crate::Codec::name) of the keys.
    pub key_type: String,
    /// The same, of the values.
    pub value_type: String,
    /// The [`PriorityScheme::name`](crate::PriorityScheme::name) of its scheme.
    pub scheme: String,
    /// The seed of its priorities.
    pub seed: u64,
    /// The commits since it was created or compacted.
    pub commits: u64,
}

impl StoreInfo {
    /// Reads the header, to learn which types and scheme to open a store with.
    /// Gives `None` if the backend holds no store yet.
    pub fn read(backend: &mut impl IoBackend) -> Result<Option<Self>> {
        let failed = |error| Error::io("read the header", error);
        let size = backend.size().map_err(failed)?;
        let headers = Headers::read(size, |bytes| backend.read_at(0, bytes).map_err(failed))?;
        Ok(headers.map(|headers| Self::of(headers.newest)))
    }

    fn of(header: Header) -> Self {
        let Header { key_type, value_type, scheme, seed, commit, .. } = header;
        Self { format_version: VERSION, key_type, value_type, scheme, seed, commits: commit }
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

impl Dict {
    pub(super) fn nodes(&mut self) -> Result<Vec<NodeInfo>> {
        self.prepare_scan()?;
        let mut nodes = Vec::new();
        self.tree.walk(&mut |tree, at| {
            let buffer = &tree[at.id].buffer;
            let (residents, pending) = (buffer.residents.run.tally, Tally::of(&buffer.pending));
            nodes.push(NodeInfo {
                depth: at.depth,
                children: buffer.width as usize,
                floor: buffer.floors.drawn as f64 / u64::MAX as f64,
                residents: residents.puts,
                resident_bytes: residents.bytes,
                pending: pending.messages(),
                pending_bytes: pending.bytes,
                pending_runs: buffer.pending.len(),
            });
            Ok(())
        })?;
        Ok(nodes)
    }
}
