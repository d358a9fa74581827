//! The tree as a dictionary. Each part uses only those above it here.
//!
//! | part | its job |
//! |---|---|
//! | [`version`] | an immutable tree of nodes and runs |
//! | [`policy`] | which job is due next, and every threshold |
//! | [`read`] | lookups, scans and samples of a version |
//! | [`job`] | EMPTYBUFFER and FILLBUFFER: a node in, an edit out |
//! | [`writer`] | one tree's inbox and fronts; starts jobs and applies their edits |
//! | [`store`] | the catalogue of trees, commits, snapshots |
//! | [`api`] | the same with types |

mod api;
mod job;
mod policy;
mod read;
mod store;
mod version;
mod writer;

pub use api::*;
pub use read::{Estimate, Quantiles};
#[cfg(feature = "fuzzing")]
pub use store::fuzz;
pub use store::{Kind, NodeInfo, StoreInfo, TreeInfo, Verified};

use self::{policy::Plan, read::Waste};
use crate::run::Context;

/// What a tree's writer, its jobs and its snapshots have in common.
pub(crate) struct Env {
    pub context: Context,
    pub plan: Plan,
    pub waste: Waste,
}
