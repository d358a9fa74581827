//! Back-pressure. Timely's channels have no bound, so records enter them only in batches:
//!
//! 1. A source, or an operator that has output, emits one batch in a step of its worker.
//! 2. The worker then tells all workers how many batches it has emitted.
//! 3. Each runs its operators, which empty their inputs, and sends a receipt.
//! 4. A worker that lacks a receipt for `WINDOW` batches emits no more.
//!
//! So the slowest worker sets the pace, whatever operators lie between, and the rest waits on disk.

use std::cell::{Cell, RefCell};

use rbt_core::Codec;
use timely::scheduling::Activator;

use crate::Result;

/// Enough that a worker need not wait for the round trip, or for another's short pause.
pub(crate) const WINDOW: usize = 4;

/// The batches that one worker has under way.
pub(crate) struct Window {
    emitted: Cell<u64>,
    announced: Cell<u64>,
    /// The last receipt of each worker.
    receipts: RefCell<Vec<u64>>,
    waiting: RefCell<Vec<Activator>>,
}

impl Window {
    pub fn new(peers: usize) -> Self {
        let (emitted, announced, waiting) = Default::default();
        Self { emitted, announced, receipts: vec![0; peers].into(), waiting }
    }

    /// Whether an operator may emit a batch. If not, it is woken when it should ask again.
    pub fn admit(&self, operator: &Activator) -> bool {
        let is_open = self.is_open();
        if is_open {
            self.emitted.set(self.emitted.get() + 1);
        } else {
            self.waiting.borrow_mut().push(operator.clone());
        }
        is_open
    }

    /// The count of batches, if it has grown since the last call.
    pub fn unannounced(&self) -> Option<u64> {
        let emitted = self.emitted.get();
        (self.announced.replace(emitted) < emitted).then_some(emitted)
    }

    pub fn confirm(&self, worker: usize, batches: u64) {
        self.receipts.borrow_mut()[worker] = batches;
        if self.is_open() {
            self.waiting.take().iter().for_each(Activator::activate);
        }
    }

    fn is_open(&self) -> bool {
        self.receipts.borrow().iter().all(|batches| self.emitted.get() < batches + WINDOW as u64)
    }
}

/// Takes records until they come to `bytes`. Also returns whether they have run out.
pub(crate) fn take_batch<D: Codec>(
    records: &mut impl Iterator<Item = Result<D>>,
    bytes: usize,
) -> Result<(Vec<D>, bool)> {
    let (mut batch, mut encoded, mut weight) = (Vec::new(), Vec::new(), 0);
    while weight < bytes {
        let Some(record) = records.next().transpose()? else {
            return Ok((batch, true));
        };
        weight += match D::WIDTH {
            Some(width) => width.max(size_of::<D>()).max(1),
            // The encoding stands for what it holds on the heap.
            None => {
                encoded.clear();
                record.encode_last(&mut encoded)?;
                size_of::<D>() + encoded.len()
            }
        };
        batch.push(record);
    }
    Ok((batch, false))
}
