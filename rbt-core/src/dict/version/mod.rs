//! A version of a tree: nodes and runs that never change. An edit makes a new version, which
//! shares with the old all but the path to the node that it changed.
//!
//! A key's *home* is the first node on its path whose floor its drawn priority reaches; a leaf's
//! floor is zero. No live record of the key lies below its home. A put with a raised priority may
//! stop higher up, where it hides any older value on the rest of the path.

mod encoding;
mod node;
mod path;
mod table;
mod walk;

pub(crate) use node::{Dead, Fill, Floors, Node, Residents};
pub(crate) use path::{Path, Place};
pub(crate) use table::{Branch, Row, Table};
pub(crate) use walk::Visit;
