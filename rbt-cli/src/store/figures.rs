//! The figures that the table and the picture of a tree have in common.

use rbt_core::NodeInfo;

/// The bytes that count as a full node. What a node may hold depends on the budget it was written under.
pub fn fullest(nodes: &[NodeInfo]) -> u64 {
    nodes.iter().map(|node| node.resident_bytes + node.pending_bytes).fold(1, u64::max)
}

pub fn floor_range<'a>(nodes: impl Iterator<Item = &'a NodeInfo>) -> String {
    let (low, high) = nodes
        .fold((1.0f64, 0.0f64), |(low, high), node| (low.min(node.floor), high.max(node.floor)));
    let [low, high] =
        [low, high].map(|floor| if floor == 0.0 { "0".into() } else { format!("{floor:.5}") });
    if low == high { low } else { format!("{low} to {high}") }
}
