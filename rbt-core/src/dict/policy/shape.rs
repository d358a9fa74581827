//! When nodes split, join and refill.

use super::Plan;
use crate::dict::{message::Tally, version::Node};

/// With fewer records a sample halves by chance, so the subtree must have halved too.
const TELLING_SAMPLE: u64 = 64;
/// Each leaf brings a splitter, which can be as long as a key and is kept in memory.
const KEYS_TO_A_SPLITTER: u64 = 16;

impl Plan {
    /// The bytes of each leaf that a leaf with this much in it is cut into.
    pub fn piece_bytes(&self, leaf: &Node, is_disk_full: bool) -> u64 {
        let bytes = leaf.own().bytes.saturating_sub(leaf.own().passing_bytes());
        let for_splitters = KEYS_TO_A_SPLITTER * u64::from(leaf.longest_key());
        let pieces = bytes.div_ceil(self.node / 4).min(self.limits.fan_out.max(8) as u64);
        // Each piece adds padding.
        if bytes > if is_disk_full { self.node } else { self.node / 5 * 3 } {
            bytes.div_ceil(pieces).max(for_splitters.min(bytes / 2))
        } else {
            u64::MAX
        }
    }

    /// For a root without children whose records take `bytes`: the floor that keeps half a sample,
    /// and the bytes of each of its m/2 first leaves. `None` while it can keep them all.
    pub fn first_leaves(&self, bytes: u64, longest_key: u32) -> Option<(u64, u64)> {
        let (room, leaves) = (self.root_room.sample, self.limits.fan_out as u64 / 2);
        let below = bytes.checked_sub(room / 2).filter(|_| bytes > room / 4 * 3)?;
        let floor = u128::from(u64::MAX) * u128::from(below) / u128::from(bytes);
        let smallest = (4 * self.block_size).max(KEYS_TO_A_SPLITTER * u64::from(longest_key));
        Some((floor as u64, below.div_ceil(leaves).max(smallest)))
    }

    /// Whether two neighbours should become one. Inner nodes also have to fit one table.
    pub fn should_join(&self, pair: [&Node; 2]) -> bool {
        if pair[0].is_leaf() {
            let [a, b] = pair.map(|leaf| leaf.own().bytes);
            // The first leaves of a growing tree are small too, and should stay apart.
            let has_shrunk = pair.iter().any(|leaf| leaf.has_halved());
            a.min(b) == 0 || has_shrunk && a.min(b) < self.node / 16 && a + b < self.node / 2
        } else {
            let ([a, b], fan_out) = (pair.map(|node| node.width), self.limits.fan_out as u64);
            a.min(b) == 1 || a.min(b) < fan_out / 4 && a + b <= fan_out * 3 / 4
        }
    }

    /// Whether a node that has just been made of two should be emptied. A leaf that has only taken
    /// in a far smaller one can wait.
    pub fn should_empty_joined(&self, node: &Node, is_root: bool) -> bool {
        let is_even = 4 * node.pending_tally().bytes >= node.residents.run.tally.bytes;
        is_root || !node.is_leaf() || is_even && !node.pending.is_empty()
    }

    /// Whether a root should take the place of its only child.
    pub fn should_shed(&self, root: &Node) -> bool {
        root.width == 1 && (root.level > 1 || root.subtree().bytes <= self.root_room.sample / 2)
    }

    fn is_thin(&self, node: &Node, sample: u64, is_root: bool) -> bool {
        let resident = node.residents.run.tally;
        let is_telling = node.stock >= TELLING_SAMPLE * (resident.bytes / resident.puts.max(1));
        // A refill reads the subtree. Only the root's sample is worth that before it has halved.
        sample < (self.room(is_root).sample / 4).min(node.stock / 2)
            && node.floors.drawn > 0
            && (is_root && is_telling || node.has_halved())
    }

    /// Whether the root's pending deletes would leave its sample thin.
    pub(super) fn will_be_thin(&self, root: &Node) -> bool {
        let (sample, dead) = (root.residents.sample_bytes(), root.dead.in_sample);
        dead > sample / 16 && self.is_thin(root, sample.saturating_sub(dead), true)
    }

    /// If FILLBUFFER should start on a node that has just been emptied: the floor to go down to.
    pub fn floor_to_fill(&self, node: &Node, is_root: bool) -> Option<u64> {
        let sample = node.residents.sample_bytes();
        if node.fill.is_some() || !self.is_thin(node, sample, is_root) {
            return None;
        }
        // The sample tells how much is alive too, but not if it was the sample that was deleted.
        let below: Tally = node.below;
        let live_share = 1.0 - (node.dead_below as f64 / below.weight().max(1) as f64).min(0.75);
        let live = below.bytes.saturating_sub(below.passing_bytes()) as f64 * live_share;
        // Just under the three quarters at which residents are pushed down again.
        let wanted = (self.room(is_root).sample / 16 * 11 - sample) as f64;
        let floor = node.floors.drawn as f64 * (1.0 - wanted / live.max(1.0)).max(0.0);
        Some(floor as u64).filter(|&floor| floor < node.floors.drawn)
    }
}
