//! The workloads of queues and sorters, on items of (u64, u64).
//!
//! *Random* and *ascending* push all and pop all. *Hold* fills the queue, then pops the least item
//! and pushes it back a random step later until `count` have been pushed, and then drains it.

use std::{cmp::Reverse, collections::BinaryHeap};

use anyhow::{Result, ensure};
use rbt_pq::{Options, PriorityQueue, Sorter};

use super::{Job, Outcome, Slowest};
use crate::workload::random_key;

type Item = (u64, u64);

/// Checks that items come out in order, and that they are those that went in.
#[derive(Default)]
pub struct Ledger {
    balance: u64,
    last: u64,
    digest: u64,
}

impl Ledger {
    #[inline(always)]
    pub fn enter(&mut self, key: u64, value: u64) -> Item {
        self.balance = self.balance.wrapping_add(key ^ value);
        (key, value)
    }

    #[inline(always)]
    pub fn leave(&mut self, (key, value): Item) -> Result<()> {
        ensure!(key >= self.last, "out of order");
        self.balance = self.balance.wrapping_sub(key ^ value);
        (self.last, self.digest) = (key, self.digest.wrapping_mul(31).wrapping_add(key));
        Ok(())
    }

    pub fn close(self) -> Result<u64> {
        ensure!(self.balance == 0, "items were lost");
        Ok(self.digest)
    }
}

#[inline(always)]
fn drive<Q>(
    job: &Job,
    queue: &mut Q,
    push: impl Fn(&mut Q, Item) -> Result<()>,
    pop: impl Fn(&mut Q) -> Result<Option<Item>>,
) -> Result<Outcome> {
    let (mut ledger, mut slowest, ascends) =
        (Ledger::default(), Slowest::new(job), job.work == "ascending");
    let filled = if job.work == "hold" { job.held.unwrap_or(job.count / 2) } else { job.count };
    for index in 0..filled {
        let item = ledger.enter(if ascends { index + 1 } else { random_key(index) }, index);
        slowest.time(|| push(queue, item))?;
    }
    // A small queue that holds for long would run out of bits.
    let step_shift = (job.count / filled / 1024).checked_ilog2().unwrap_or(0);
    let mut index = filled;
    while let Some(least) = pop(queue)? {
        ledger.leave(least)?;
        if index < job.count {
            push(queue, ledger.enter(least.0 + (random_key(index) >> step_shift), index))?;
            index += 1;
        }
    }
    Ok(slowest.into_outcome(ledger.close()?))
}

fn options(job: &Job) -> Options {
    let options = Options::default().memory(job.memory).threads(job.threads);
    options.backend(job.backend).direct(job.direct).scratch_dir(&job.folder)
}

pub fn rbt_queue(job: &Job) -> Result<Outcome> {
    let mut queue = PriorityQueue::new(options(job))?;
    let push = |queue: &mut PriorityQueue<u64, u64>, (key, value)| Ok(queue.push(key, value)?);
    Ok(drive(job, &mut queue, push, |queue| Ok(queue.pop_min()?))?.with_stats(&queue.stats()))
}

pub fn binary_heap(job: &Job) -> Result<Outcome> {
    let push = |heap: &mut BinaryHeap<Reverse<Item>>, item| {
        heap.push(Reverse(item));
        Ok(())
    };
    drive(job, &mut BinaryHeap::new(), push, |heap| Ok(heap.pop().map(|least| least.0)))
}

pub fn rbt_sorter(job: &Job) -> Result<Outcome> {
    let (mut sorter, mut ledger) = (Sorter::new(options(job))?, Ledger::default());
    sorter.push_all((0..job.count).map(|index| ledger.enter(random_key(index), index)))?;
    let mut sorted = sorter.finish();
    sorted.try_for_each(|item| ledger.leave(item?))?;
    Ok(Outcome { digest: ledger.close()?, ..Outcome::default() }.with_stats(&sorted.stats()))
}
