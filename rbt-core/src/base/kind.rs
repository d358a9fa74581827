//! Trees and queues, as a store tells them apart.

/// What a store holds under a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A [`Tree`](crate::Tree).
    Tree,
    /// A durable priority queue, which `rbt-pq` opens.
    Queue,
}
