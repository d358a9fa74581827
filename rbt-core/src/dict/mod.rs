//! The tree as a dictionary. Each part uses only those above it here.
//!
//! | part | its job |
//! |---|---|
//! | [`message`] | puts, deletes, merges and searches, and what they mean together |
//! | [`merge`] | the merge operators |
//! | [`run`] | sorted runs of messages: writing, merging and probing them |
//! | [`version`] | a tree of nodes and runs, which an edit copies and does not change |
//! | [`policy`] | which job is due next |
//! | [`mod@env`] | what a tree's writer, its jobs and its snapshots have in common |
//! | [`read`] | lookups, scans and samples of a version |
//! | [`job`] | EMPTYBUFFER and FILLBUFFER: a node in, an edit out |
//! | [`writer`] | one tree's inbox and fronts; starts jobs and applies their edits |

mod env;
mod job;
pub mod merge;
pub(crate) mod message;
pub(crate) mod policy;
pub(crate) mod read;
pub(crate) mod run;
pub(crate) mod version;
pub(crate) mod writer;

pub(crate) use env::Env;
