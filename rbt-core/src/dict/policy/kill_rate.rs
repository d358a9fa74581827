//! Estimating how many bytes a batch of messages kills, without I/O.
//!
//! A node's residents are a uniform sample of its subtree, and every message about them ends
//! there. So what the messages that are at home kill, the others kill too, on average. Deletes of
//! absent keys kill nothing, and large records count for what they weigh.

use crate::dict::{message::Tally, version::Dead};

/// What some sampled messages have killed: the deletes, and the puts and merges.
#[derive(Clone, Copy, Default)]
pub(crate) struct KillRate([Rate; 2]);

#[derive(Clone, Copy, Default)]
struct Rate {
    messages: f64,
    bytes: f64,
}

impl Rate {
    fn mean(self) -> f64 {
        if self.messages > 0.0 { self.bytes / self.messages } else { 0.0 }
    }
}

fn counts(tally: Tally) -> [f64; 2] {
    [tally.deletes as f64, (tally.puts + tally.merges) as f64]
}

impl KillRate {
    /// What an earlier estimate says of `messages`.
    pub fn of_estimate(dead: Dead, messages: Tally) -> Self {
        let (counts, bytes) = (counts(messages), [dead.by_deletes, dead.by_writes]);
        Self([0, 1].map(|kind| Rate { messages: counts[kind], bytes: bytes[kind] as f64 }))
    }

    /// Before there is evidence: a delete finds an average record of `tree`, and a put none.
    pub fn guess(tree: Tally) -> Self {
        let record = tree.weight() as f64 / tree.puts.max(1) as f64;
        Self([Rate { messages: 1.0, bytes: record }, Rate::default()])
    }

    #[inline]
    pub fn count(&mut self, is_delete: bool, killed: u64) {
        let rate = &mut self.0[usize::from(!is_delete)];
        rate.messages += 1.0;
        rate.bytes += killed as f64;
    }

    /// Its own evidence, with that of `prior` counting as at most `weight` messages.
    pub fn leaning_on(self, prior: Self, weight: f64) -> Self {
        Self([0, 1].map(|kind| {
            let (own, weight) = (self.0[kind], prior.0[kind].messages.min(weight));
            Rate {
                messages: own.messages + weight,
                bytes: own.bytes + weight * prior.0[kind].mean(),
            }
        }))
    }

    /// `other` for each kind of message that it has no evidence of.
    pub fn or(self, other: Self) -> Self {
        Self(
            [0, 1]
                .map(|kind| if self.0[kind].messages > 0.0 { self.0[kind] } else { other.0[kind] }),
        )
    }

    pub fn estimate(self, messages: Tally) -> Dead {
        let [by_deletes, by_writes] =
            [0, 1].map(|kind| (counts(messages)[kind] * self.0[kind].mean()) as u64);
        Dead::default().plus(Dead { by_deletes, by_writes, in_sample: 0 })
    }
}

/// Beyond these, more messages at home in an inner node tell nothing new.
const MOST_ROWS: usize = 4096;

/// What the messages that are at home in a node have killed, as its emptying finds them.
pub(crate) struct Evidence {
    whole: KillRate,
    children: Vec<KillRate>,
    /// Below the root, the residents that the parent has given up arrive as puts that kill nothing,
    /// and they are all at home. So only priorities up to that of an earlier resident count.
    rows: Option<Vec<(usize, u64, bool, u64)>>,
    highest_resident: u64,
}

impl Evidence {
    pub fn new(children: usize, is_root: bool) -> Self {
        let (children, rows) = (vec![KillRate::default(); children], (!is_root).then(Vec::new));
        Self { whole: KillRate::default(), children, rows, highest_resident: 0 }
    }

    #[inline]
    pub fn meet_resident(&mut self, drawn: u64) {
        self.highest_resident = self.highest_resident.max(drawn);
    }

    #[inline]
    pub fn count(&mut self, child: usize, drawn: u64, is_delete: bool, killed: u64) {
        match &mut self.rows {
            Some(rows) => {
                rows.extend((rows.len() < MOST_ROWS).then_some((child, drawn, is_delete, killed)))
            }
            None => [&mut self.whole, &mut self.children[child]]
                .into_iter()
                .for_each(|kill_rate| kill_rate.count(is_delete, killed)),
        }
    }

    /// The kill rate of the node, and that of each child.
    pub fn finish(mut self) -> (KillRate, Vec<KillRate>) {
        for (child, drawn, is_delete, killed) in self.rows.take().into_iter().flatten() {
            if drawn <= self.highest_resident {
                self.count(child, drawn, is_delete, killed);
            }
        }
        (self.whole, self.children)
    }
}
