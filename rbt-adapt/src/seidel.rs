use rbt_core::{Access, PriorityScheme};

/// Each read draws a new priority, and the record keeps the highest.
///
/// The k-th read of a record changes it with chance 1/(k+1), so few reads cause a write. Nothing is
/// ever forgotten, so it cannot follow a hot set that moves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Seidel;

impl PriorityScheme for Seidel {
    fn name(&self) -> &str {
        "seidel"
    }

    fn raise(&self, access: &Access, _: &mut u64) -> Option<u64> {
        (access.random > access.raised.unwrap_or(access.drawn)).then_some(access.random)
    }
}
