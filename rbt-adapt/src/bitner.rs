use rbt_core::{Access, PriorityScheme};

/// A counter never needs more bits than this.
const COUNT_BITS: u32 = 24;
/// The low bits of a priority come from the drawn one, so equal counts are in random order.
const TIE_BITS: u32 = 8;
const EXPONENT_SHIFT: u32 = COUNT_BITS + TIE_BITS;

/// Counts the reads of each record. When a counter reaches a bound, all counters are halved.
///
/// Halving touches no record. A priority is count × 2<sup>halvings</sup> as a floating-point
/// number, so after one more halving the same priority reads as half the count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bitner {
    bound: Option<u32>,
}

impl Bitner {
    /// Halves when a counter reaches `bound`, taken as from 2 to 2<sup>24</sup>. A lower one
    /// forgets sooner. The default is eight times the records that the root holds.
    pub fn with_bound(bound: u32) -> Self {
        Self { bound: Some(bound) }
    }
}

fn count_in(priority: u64, halvings: u64) -> u64 {
    let mantissa = 1 << COUNT_BITS | (priority >> TIE_BITS) & ((1 << COUNT_BITS) - 1);
    let bits = (priority >> EXPONENT_SHIFT).saturating_sub(halvings).min(COUNT_BITS.into());
    mantissa >> (u64::from(COUNT_BITS) + 1 - bits)
}

fn priority_of(count: u64, halvings: u64, drawn: u64) -> u64 {
    let fraction = (count << (COUNT_BITS - count.ilog2())) & ((1 << COUNT_BITS) - 1);
    let exponent = halvings.saturating_add(u64::from(count.ilog2()) + 1).min(u32::MAX.into());
    exponent << EXPONENT_SHIFT | fraction << TIE_BITS | drawn >> (64 - TIE_BITS)
}

impl PriorityScheme for Bitner {
    fn name(&self) -> &str {
        "bitner"
    }

    fn raise(&self, access: &Access, halvings: &mut u64) -> Option<u64> {
        let bound = self.bound.map_or(access.root_records.saturating_mul(8), u64::from);
        let count = access.raised.map_or(0, |priority| count_in(priority, *halvings)) + 1;
        let priority = priority_of(count, *halvings, access.drawn);
        if count >= bound.clamp(2, 1 << COUNT_BITS) {
            *halvings = halvings.saturating_add(1);
        }
        Some(priority)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_exact_and_halve_at_the_bound() {
        let (scheme, mut halvings, mut access) = (Bitner::with_bound(1000), 0, Access::default());
        for reads in 1..=1499 {
            let raised = scheme.raise(&access, &mut halvings);
            assert!(raised > access.raised);
            access.raised = raised;
            let expected = if reads < 1000 { (reads, 0) } else { (reads - 500, 1) };
            assert_eq!((count_in(raised.unwrap(), halvings), halvings), expected);
        }
        assert_eq!(count_in(priority_of(1000, 0, 0), 10), 0);
        assert_eq!(count_in(priority_of((1 << COUNT_BITS) - 1, 5, 0), 5), (1 << COUNT_BITS) - 1);
    }
}
