//! The one error type of every rbt crate.

use std::{
    cell::RefCell,
    fmt, io,
    path::{Path, PathBuf},
};

use crate::Kind;

thread_local! {
    /// Programs match on `Error::Locked` as it is, so it cannot have a field for this.
    static LAST_LOCKED: RefCell<Option<PathBuf>> = const { RefCell::new(None) };
}

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. Its `Display` gives the cause and, where there is one, the remedy.
///
/// That includes the text of any I/O error, so `source()` gives none: match on [`Error::Io`] for it.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The backend failed.
    #[non_exhaustive]
    Io {
        /// What was being done, such as `read` or `open seen.rbt`.
        action: String,
        /// The backend's error.
        source: io::Error,
    },
    /// The disk, a quota or the file size limit is exhausted.
    #[non_exhaustive]
    DiskFull {
        /// The backend's error.
        source: io::Error,
    },
    /// The memory budget is under the minimum.
    #[non_exhaustive]
    BudgetTooSmall {
        /// The budget asked for, in bytes.
        budget: usize,
        /// The smallest budget that works.
        minimum: usize,
    },
    /// An option is out of range, or contradicts the store.
    #[non_exhaustive]
    InvalidOption {
        /// The option's name.
        option: &'static str,
        /// What it has to be.
        requirement: String,
    },
    /// A key and its value together exceed what the budget allows. Nothing was changed.
    #[non_exhaustive]
    RecordTooLarge {
        /// The encoded size in bytes.
        size: usize,
        /// The largest size allowed.
        limit: usize,
    },
    /// A key or value did not encode to the fixed width of its type. Nothing was changed.
    #[non_exhaustive]
    WrongWidth {
        /// The width of the type in bytes.
        expected: usize,
        /// The bytes given.
        found: usize,
    },
    /// A key or value could not be encoded, or its bytes could not be decoded.
    Codec(CodecError),
    /// The backend holds something other than an rbt store.
    NotAStore,
    /// The store was written by a newer rbt.
    #[non_exhaustive]
    NewerFormat {
        /// The store's format version.
        version: u32,
        /// The store's feature bits that this release does not know.
        features: u64,
    },
    /// The store holds other key or value types than it was opened with.
    #[non_exhaustive]
    WrongType {
        /// The key and value types in the store.
        stored: String,
        /// The key and value types asked for.
        requested: String,
    },
    /// A queue was opened as a tree, or a tree as a queue. Nothing was changed.
    #[non_exhaustive]
    WrongKind {
        /// Its name.
        name: String,
        /// What it is.
        stored: Kind,
    },
    /// A tree takes merges under another operator than it was opened with, or under none.
    #[non_exhaustive]
    WrongMerge {
        /// The tree's name.
        tree: String,
        /// The name of its operator.
        stored: Option<String>,
        /// The name of the operator that was given.
        requested: Option<String>,
    },
    /// A merge operator has failed or panicked on the values of a key, or has made a value of
    /// about 4 GiB. Deleting the key is always possible; see [`merge`](crate::merge).
    #[non_exhaustive]
    MergeFailed {
        /// The tree's name.
        tree: String,
        /// The key as encoded. Of one over 16 KiB, only that much is its own.
        key: Vec<u8>,
        /// What the operator said.
        reason: String,
    },
    /// The store has no tree, queue or savepoint of this name. Nothing was changed.
    #[non_exhaustive]
    NoSuchName {
        /// What was looked for.
        what: &'static str,
        /// The name.
        name: String,
        /// The names that it does have.
        known: Vec<String>,
    },
    /// A tree or queue has a handle already. Nothing was changed.
    #[non_exhaustive]
    InUse {
        /// Its name.
        name: String,
    },
    /// The store, or an option, needs a Cargo feature that this build lacks.
    #[non_exhaustive]
    NeedsFeature {
        /// The feature of `rbt-core`.
        feature: &'static str,
    },
    /// Stored bytes are not what was written.
    #[non_exhaustive]
    Damaged {
        /// The structure that is damaged.
        part: Part,
        /// Its byte offset in the backend.
        offset: u64,
        /// What is wrong with it.
        fault: Fault,
    },
    /// Another handle has the store open, and one of the two is a writer. Its text names the file
    /// that the thread was last refused.
    Locked,
    /// The handle was opened before this process was forked, and cannot be used in it. Nothing was
    /// changed.
    #[non_exhaustive]
    Inherited {
        /// Why not.
        reason: &'static str,
    },
    /// The handle is read-only.
    ReadOnly,
    /// A read-only handle holds as many untaken answers as its budget allows.
    TooManyAnswers,
    /// An earlier change failed halfway, so the handle refuses further work.
    Poisoned,
}

/// A stored structure, as named by [`Error::Damaged`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Part {
    /// The file as a whole.
    File,
    /// The header.
    Header,
    /// A table of nodes.
    Table,
    /// The sparse index of a segment.
    Index,
    /// The filter of a segment.
    Filter,
    /// A block of records, or a large value.
    Block,
    /// The log of small commits.
    Log,
}

/// What is wrong with a [`Part`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// Its checksum does not match.
    Checksum,
    /// The file ends too early.
    Truncated,
    /// It does not parse.
    Malformed,
    /// A key is out of order or outside its node's range.
    KeyOrder,
    /// A record or floor breaks heap order.
    HeapOrder,
    /// The tree is not balanced.
    Balance,
    /// A count disagrees with the records.
    Count,
    /// Space is claimed twice, or lost.
    Space,
}

/// Why a [`Codec`](crate::Codec) could not turn bytes into a value, or a value into bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CodecError(Box<str>);

impl CodecError {
    /// An error with the given reason.
    #[cold]
    pub fn new(reason: impl fmt::Display) -> Self {
        Self(reason.to_string().into())
    }
}

impl Error {
    /// Wraps an I/O error met while trying to do `action`. A full disk gives [`Error::DiskFull`].
    #[cold]
    pub fn io(action: impl Into<String>, source: io::Error) -> Self {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        match source.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => Self::DiskFull { source },
            _ => Self::Io { action: action.into(), source },
        }
    }

    /// For `rbt-io` alone. Not part of the API.
    #[doc(hidden)]
    pub fn locked(path: &Path) -> Self {
        _ = LAST_LOCKED.try_with(|last| last.replace(Some(path.into())));
        Self::Locked
    }

    pub(crate) fn no_such<'a>(
        what: &'static str,
        name: &str,
        known: impl Iterator<Item = &'a String>,
    ) -> Self {
        Self::NoSuchName { what, name: name.into(), known: known.cloned().collect() }
    }

    pub(crate) fn invalid(option: &'static str, requirement: impl Into<String>) -> Self {
        Self::InvalidOption { option, requirement: requirement.into() }
    }
}

impl Part {
    #[cold]
    pub(crate) fn damaged(self, offset: u64, fault: Fault) -> Error {
        Error::Damaged { part: self, offset, fault }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io { action, source } => write!(f, "cannot {action}: {source}"),
            Self::DiskFull { source } => {
                write!(f, "the disk is full: {source}; free some space or use another disk")
            }
            Self::BudgetTooSmall { budget, minimum } => {
                write!(f, "a memory budget of {budget} bytes is under the minimum of {minimum}")
            }
            Self::InvalidOption { option, requirement } => {
                write!(f, "the option `{option}` must be {requirement}")
            }
            Self::RecordTooLarge { size, limit } => write!(
                f,
                "a record of {size} bytes exceeds the limit of {limit}; raise the memory budget"
            ),
            Self::WrongWidth { expected, found } => {
                write!(f, "a key or value has {found} bytes, but its type takes {expected}")
            }
            Self::Codec(error) => error.fmt(f),
            Self::NotAStore => f.write_str("not an rbt store"),
            Self::NewerFormat { version, features } => write!(
                f,
                "the store has a newer format (version {version}, features {features:#x}); \
                 upgrade rbt"
            ),
            Self::WrongType { stored, requested } => {
                write!(f, "wrong key or value type: the store holds {stored}, not {requested}")?;
                // Only a derived or a `Serde` type has these marks, and can change harmlessly.
                let is_own = |types: &str| types.contains(['{', '|']) || types.contains("Serde of");
                let remedy = "; after a renaming or a new last variant, call `Store::retype`, \
                    and after any other change, copy the entries to a new tree";
                f.write_str(if is_own(stored) && is_own(requested) { remedy } else { "" })
            }
            Self::WrongKind { name, stored: Kind::Queue } => {
                write!(f, "the queue {} is not a tree", Name(name))
            }
            Self::WrongKind { name, .. } => write!(f, "the tree {} is not a queue", Name(name)),
            Self::WrongMerge { tree, stored, requested } => {
                let tree = Name(tree);
                match (stored, requested) {
                    (Some(stored), Some(other)) => {
                        write!(f, "the tree {tree} merges by `{stored}`, not by `{other}`")
                    }
                    (Some(stored), None) => write!(
                        f,
                        "the tree {tree} merges by `{stored}`; open it with that operator"
                    ),
                    (None, _) => {
                        write!(f, "the tree {tree} has no merge operator; open it with one")
                    }
                }
            }
            Self::MergeFailed { tree, key, reason } => write!(
                f,
                "cannot merge the values of the key {} in the tree {}: {reason}; \
                 delete that key, or mend the operator",
                KeyText(key),
                Name(tree)
            ),
            Self::NoSuchName { what, name, known } => {
                write!(f, "the store has no {what} {}", Name(name))?;
                for (index, name) in known.iter().take(20).enumerate() {
                    write!(
                        f,
                        "{} {}",
                        if index == 0 { "; it has one" } else { ", one" },
                        Name(name)
                    )?;
                }
                Ok(())
            }
            Self::InUse { name } => {
                write!(f, "the tree or queue {} is open; drop its handle first", Name(name))
            }
            Self::NeedsFeature { feature } => {
                write!(f, "compression needs a build of rbt with the Cargo feature `{feature}`")
            }
            Self::Damaged { part, offset, fault } => {
                write!(f, "damaged {part} at byte {offset}: {fault}; restore it from a backup")
            }
            Self::Locked => {
                f.write_str("the store is locked by another reader or writer; close that first")?;
                let path = LAST_LOCKED.try_with(|last| last.borrow().clone()).ok().flatten();
                path.map_or(Ok(()), |path| write!(f, " (last refused: {})", path.display()))
            }
            Self::Inherited { reason } => write!(
                f,
                "the handle is from before a fork, and {reason}; open a new one in this process"
            ),
            Self::ReadOnly => f.write_str("the store is open read-only"),
            Self::TooManyAnswers => f.write_str(
                "a read-only store cannot spill answers to disk; take some before searching on",
            ),
            Self::Poisoned => {
                f.write_str("an earlier change failed; reopen the store to get its last commit")
            }
        }
    }
}

/// A name as it reads after a noun.
struct Name<'a>(&'a str);

impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            f.write_str("without a name")
        } else {
            write!(f, "named `{}`", self.0)
        }
    }
}

/// The start of an encoded key: as text if it is such, and else in hexadecimal.
struct KeyText<'a>(&'a [u8]);

impl fmt::Display for KeyText<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 100;
        match str::from_utf8(self.0).ok().filter(|text| !text.contains(char::is_control)) {
            Some(text) => write!(f, "`{text:.SHOWN$}`")?,
            None => {
                f.write_str("0x")?;
                self.0.iter().take(SHOWN).try_for_each(|byte| write!(f, "{byte:02x}"))?;
            }
        }
        if self.0.len() > SHOWN { write!(f, " ({} bytes)", self.0.len()) } else { Ok(()) }
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::File => "file",
            Self::Header => "header",
            Self::Table => "node table",
            Self::Index => "index",
            Self::Filter => "filter",
            Self::Block => "block",
            Self::Log => "log",
        })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Checksum => "checksum mismatch",
            Self::Truncated => "the file is truncated",
            Self::Malformed => "malformed contents",
            Self::KeyOrder => "keys out of order",
            Self::HeapOrder => "priorities out of heap order",
            Self::Balance => "unbalanced tree",
            Self::Count => "wrong count",
            Self::Space => "space claimed twice or lost",
        })
    }
}

impl fmt::Display for CodecError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot convert a key or value: {}", self.0)
    }
}

impl std::error::Error for Error {}
impl std::error::Error for CodecError {}

/// It keeps the kind of an I/O error.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match &error {
            Error::Io { source, .. } | Error::DiskFull { source } => source.kind(),
            Error::Damaged { .. } | Error::NotAStore => io::ErrorKind::InvalidData,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

impl From<CodecError> for Error {
    fn from(error: CodecError) -> Self {
        Self::Codec(error)
    }
}
