//! Samples, quantiles and estimates, from the records with the highest drawn priorities.
//!
//! Drawn priorities are uniform whatever the keys, so the records at or above any priority are a
//! uniform sample. Every message about such a key is in the nodes with floors down to that
//! priority, so pending messages do not bias it. Raised priorities play no part.

use std::{collections::BinaryHeap, sync::Arc};

use super::Scan;
use crate::{
    Result,
    dict::{Env, run::KeyRange, version::Node},
};

/// A 99% interval is this many standard deviations to each side.
const Z_99: f64 = 2.576;

/// A count estimated from a sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// The estimate, which is unbiased.
    pub count: u64,
    /// The true count is within this of it, with 99% confidence. Zero means that it is exact.
    pub margin: u64,
}

/// Keys that cut a tree into even parts.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Quantiles<K> {
    /// The first key of each part but the first. Empty if the tree is.
    pub keys: Vec<K>,
    /// With 99% confidence, no key's rank is off by more than this share of all the keys.
    pub rank_error: f64,
}

/// The records drawn at or above a priority.
pub(crate) struct Stratum {
    root: Arc<Node>,
    lowest_priority: u64,
    pub records: u64,
}

impl Stratum {
    /// The root's sample; or, if that has under `least` records, a larger one read from below.
    pub fn of(env: &Env, root: &Arc<Node>, least: u64) -> Result<Self> {
        let mut stratum =
            Self { root: root.clone(), lowest_priority: root.floors.drawn, records: 0 };
        loop {
            stratum.records = stratum.scan(KeyRange::default()).count(env)?;
            if stratum.records >= least || stratum.lowest_priority == 0 {
                return Ok(stratum);
            }
            let growth = 2.0 * least as f64 / stratum.records.max(1) as f64;
            let span = ((u64::MAX - stratum.lowest_priority).max(1) as f64 * growth) as u64;
            stratum.lowest_priority = u64::MAX - span;
        }
    }

    /// The chance that a key is in it.
    fn share(&self) -> f64 {
        (u64::MAX - self.lowest_priority) as f64 / u64::MAX as f64
    }

    pub fn scan(&self, range: KeyRange) -> Scan {
        Scan::whole(self.root.clone(), range, self.lowest_priority)
    }

    pub fn estimate(&self, sampled: u64) -> Estimate {
        let (share, sampled) = (self.share(), sampled as f64);
        // The extra terms keep the margin honest where few or none of the sample fall in a range.
        let spread = Z_99 * (sampled + Z_99 * Z_99 / 4.0).sqrt() + Z_99 * Z_99 / 2.0;
        Estimate {
            count: (sampled / share).round() as u64,
            margin: (spread * (1.0 - share).sqrt() / share).ceil() as u64,
        }
    }

    /// By the Dvoretzky-Kiefer-Wolfowitz inequality, for a sample without replacement.
    pub fn rank_error(&self) -> f64 {
        ((2.0f64 / 0.01).ln() / 2.0 * (1.0 - self.share()) / self.records.max(1) as f64).sqrt()
    }
}

/// The lowest priority among the `count` highest. `count` is not zero.
pub(crate) fn priority_of_rank(env: &Env, root: &Arc<Node>, count: u64) -> Result<u64> {
    let stratum = Stratum::of(env, root, count)?;
    if stratum.records <= count {
        return Ok(stratum.lowest_priority);
    }
    // Priorities are spread evenly, so counting them in slices soon leaves few to rank.
    let (mut low, mut high, mut wanted, mut candidates) =
        (stratum.lowest_priority, u64::MAX, count, stratum.records);
    loop {
        let is_final = candidates <= env.plan.small_share as u64 / 8 || high - low < 4096;
        let slice = (high - low) / 4096 + 1;
        let (mut counts, mut ranked) = (vec![0u64; 4096], BinaryHeap::new());
        let mut scan = Scan::whole(root.clone(), KeyRange::default(), low);
        while let Some(key) = scan.next_key(env)? {
            match env.context.drawn(key) {
                drawn if drawn > high => {}
                drawn if is_final => ranked.push(drawn),
                drawn => counts[((drawn - low) / slice) as usize] += 1,
            }
        }
        if is_final {
            return Ok(std::iter::from_fn(|| ranked.pop()).nth(wanted as usize - 1).unwrap_or(low));
        }
        for (index, &in_slice) in counts.iter().enumerate().rev() {
            if in_slice >= wanted {
                low += index as u64 * slice;
                (high, candidates) = (low.saturating_add(slice - 1).min(high), in_slice);
                break;
            }
            wanted -= in_slice;
        }
    }
}
