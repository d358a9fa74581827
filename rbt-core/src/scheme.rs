//! The hook through which reads raise priorities.

/// A rule by which reading a record raises its priority, and so moves it toward the root.
///
/// Every key has a *drawn* priority, a keyed hash that is never stored. A scheme may give a record
/// a *raised* priority as well, which is stored with it. Raised priorities are compared only with
/// one another, and a record's never falls. A scheme forgets by handing out ever larger ones.
///
/// ```
/// use rbt_core::{Access, PriorityScheme};
///
/// /// The record read last ranks highest.
/// struct MostRecent;
///
/// impl PriorityScheme for MostRecent {
///     fn name(&self) -> &str {
///         "most-recent"
///     }
///
///     fn raise(&self, _access: &Access, clock: &mut u64) -> Option<u64> {
///         *clock += 1;
///         Some(*clock)
///     }
/// }
/// ```
pub trait PriorityScheme: Send + Sync {
    /// The name under which a store remembers the scheme: at most 1,000 bytes, and not `uniform`.
    fn name(&self) -> &str;

    /// The record's priority after this read, or `None` to leave it. A lower one, or zero, is ignored.
    ///
    /// `state` is the scheme's own. It starts at zero and is saved by each commit.
    fn raise(&self, access: &Access, state: &mut u64) -> Option<u64>;
}

/// The default scheme: reads change nothing, and cost nothing extra.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Uniform;

impl PriorityScheme for Uniform {
    fn name(&self) -> &str {
        "uniform"
    }

    fn raise(&self, _: &Access, _: &mut u64) -> Option<u64> {
        None
    }
}

/// What a [`PriorityScheme`] learns of a read that found its record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// The key's drawn priority: uniform, and the same on every read. It can break ties.
    pub drawn: u64,
    /// The record's raised priority, if it has one.
    pub raised: Option<u64>,
    /// A fresh, uniform random number.
    pub random: u64,
    /// The reads that the tree has been asked for since it last told the scheme of one.
    pub elapsed: u64,
    /// The searches made after this one. It is zero, as a scheme is told of each when it is made.
    pub age: u64,
    /// About how many promoted records the root has room for.
    pub root_records: u64,
}
