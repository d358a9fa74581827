//! A tree's merge operator, at work on encoded values.

use std::sync::{Arc, OnceLock};

use crate::{Error, Fault, Part, Result};

/// Spans have 32-bit lengths, and an answer shares its span with a key and with other answers.
const LONGEST_VALUE: u64 = (4 << 30) - (16 << 20);

/// Why two values could not be combined.
pub(crate) type Refusal = Box<dyn std::error::Error + Send + Sync>;

pub(crate) trait Combine: Send + Sync {
    fn name(&self) -> &str;

    /// Appends `newer` merged into `older`.
    fn combine(&self, older: &[u8], newer: &[u8], out: &mut Vec<u8>) -> Result<(), Refusal>;
}

pub(crate) struct Operator {
    tree: String,
    /// Set when the tree is opened with it.
    pub function: OnceLock<Arc<dyn Combine>>,
    longest_value: u64,
}

impl Operator {
    pub fn unknown(tree: &str) -> Self {
        Self { tree: tree.into(), function: OnceLock::new(), longest_value: LONGEST_VALUE }
    }

    #[inline(always)]
    pub fn is_known(&self) -> bool {
        self.function.get().is_some()
    }

    /// Puts into `out` what two values of `key` come to.
    #[inline]
    pub fn apply(&self, key: &[u8], [older, newer]: [&[u8]; 2], out: &mut Vec<u8>) -> Result<()> {
        // A tree that takes merges does not open without its operator.
        let function =
            self.function.get().ok_or_else(|| Part::Block.damaged(0, Fault::Malformed))?;
        out.clear();
        // Doubling would make a large buffer twice what appending needs.
        out.reserve_exact(older.len() + newer.len());
        function.combine(older, newer, out).map_err(|refusal| self.failure(key, refusal))?;
        if out.len() as u64 > self.longest_value {
            let limit = self.longest_value;
            return Err(self.failure(key, format!("the value would pass {limit} bytes").into()));
        }
        Ok(())
    }

    #[cold]
    fn failure(&self, key: &[u8], refusal: Refusal) -> Error {
        Error::MergeFailed { tree: self.tree.clone(), key: key.into(), reason: refusal.to_string() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dict::merge::ready_operator;

    #[test]
    fn a_value_that_no_span_could_hold_is_refused() {
        let function = ready_operator("rbt.append", "bytes").unwrap().into();
        let operator = Operator { function, longest_value: 4, ..Operator::unknown("lists") };
        operator.apply(b"fig", [b"ab", b"cd"], &mut Vec::new()).unwrap();
        assert_eq!(
            operator.apply(b"fig", [b"abc", b"de"], &mut Vec::new()).unwrap_err().to_string(),
            "cannot merge the values of the key `fig` in the tree named `lists`: \
             the value would pass 4 bytes; delete that key, or mend the operator"
        );
    }
}
