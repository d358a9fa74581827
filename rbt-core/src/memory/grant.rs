//! The right to hold memory.

use std::sync::atomic::Ordering::Relaxed;

use super::Budget;

/// Bytes that count against a budget until it is dropped.
pub(crate) struct Grant {
    budget: Budget,
    bytes: usize,
    is_fixed: bool,
}

impl Budget {
    pub(crate) fn grant(&self, bytes: usize) -> Grant {
        let mut grant = Grant { budget: self.clone(), bytes: 0, is_fixed: false };
        grant.set(bytes);
        grant
    }

    /// An empty grant for what its holder cannot give up, however short memory runs.
    pub(crate) fn fixed_grant(&self) -> Grant {
        Grant { budget: self.clone(), bytes: 0, is_fixed: true }
    }
}

impl Grant {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn set(&mut self, bytes: usize) {
        let (ledger, before) = (self.budget.ledger(), std::mem::replace(&mut self.bytes, bytes));
        if bytes != before {
            ledger.granted.fetch_add(bytes.wrapping_sub(before), Relaxed);
            if self.is_fixed {
                ledger.fixed.fetch_add(bytes.wrapping_sub(before), Relaxed);
            }
        }
        if bytes > before {
            self.budget.0.trim();
        }
    }
}

impl Drop for Grant {
    fn drop(&mut self) {
        self.set(0);
    }
}
