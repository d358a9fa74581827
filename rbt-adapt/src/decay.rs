use rbt_core::{Access, PriorityScheme};

/// Priorities are natural logarithms in units of this fraction.
const ONE: f64 = (1u64 << 26) as f64;

/// Counts the reads of each record, each fading exponentially as other reads go by.
///
/// Old reads are not made lighter; new ones are made heavier. A read at time t weighs
/// exp(t / span) and the priority is the logarithm of the sum, so it only rises and no record has
/// to be revisited.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Decay {
    span: Option<u64>,
}

impl Decay {
    /// A read fades to 1/e of its weight in this many further reads, from 1 to 2<sup>26</sup>.
    ///
    /// The default is twice the records that the root holds, which follows a moving hot set about
    /// as LRU does. A longer span does better on a fixed one.
    pub fn with_span(reads: u64) -> Self {
        Self { span: Some(reads) }
    }
}

impl PriorityScheme for Decay {
    fn name(&self) -> &str {
        "decay"
    }

    fn raise(&self, access: &Access, now: &mut u64) -> Option<u64> {
        let span = self.span.unwrap_or(access.root_records.saturating_mul(2));
        let tick = (ONE as u64 / span.max(1)).max(1);
        *now = now.saturating_add(tick.saturating_mul(access.elapsed));
        let then = now.saturating_sub(tick.saturating_mul(access.age));
        let Some(old) = access.raised else { return Some(then) };
        let lesser_share = (old.abs_diff(then) as f64 / -ONE).exp();
        Some(old.max(then).saturating_add((lesser_share.ln_1p() * ONE) as u64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_priority_is_the_logarithm_of_the_weighted_sum() {
        let (scheme, mut now, mut hot, mut sum) = (Decay::with_span(64), 0, Access::default(), 0.0);
        for time in (7..1000).step_by(7) {
            (hot.elapsed, hot.age) = (7, time % 5);
            hot.raised = scheme.raise(&hot, &mut now);
            sum += ((time - hot.age) as f64 / 64.0).exp();
        }
        assert!((hot.raised.unwrap() as f64 / ONE - sum.ln()).abs() < 1e-5);
    }
}
