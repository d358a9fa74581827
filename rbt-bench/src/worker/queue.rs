//! The workloads of queues and sorters, on items of (u64, u64). `peers/stxxl.cpp` has the same.

use std::{cmp::Reverse, collections::BinaryHeap};

use anyhow::{Context, Result, bail, ensure};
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
        self.last = self.last.min(key);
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

/// Each pattern's name, and what it does before the queue is drained.
pub const PATTERNS: [(&str, &str); 10] = [
    ("random", "all pushed, in random order"),
    ("ascending", "all pushed, in order"),
    ("hold", "half pushed; then the least is popped and pushed a random step later"),
    ("short-steps", "as hold, with steps a millionth as long"),
    ("sanders", "push, pop, push; then pop, push, pop; random keys"),
    ("classes", "ten keys, and a pop after every second push"),
    ("stack", "falling keys, and a pop after every third push"),
    ("noisy-stack", "as stack, with up to 1023 added to each key"),
    ("best-first", "each popped item gives three, a random cost later"),
    ("bursts", "2^18 random pushes and 2^17 pops in turn"),
];

trait Queue {
    fn push(&mut self, item: Item) -> Result<()>;
    fn pop(&mut self) -> Result<Option<Item>>;
}

impl Queue for PriorityQueue<u64, u64> {
    #[inline(always)]
    fn push(&mut self, (key, value): Item) -> Result<()> {
        Ok(Self::push(self, key, value)?)
    }

    #[inline(always)]
    fn pop(&mut self) -> Result<Option<Item>> {
        Ok(self.pop_min()?)
    }
}

impl Queue for BinaryHeap<Reverse<Item>> {
    #[inline(always)]
    fn push(&mut self, item: Item) -> Result<()> {
        Self::push(self, Reverse(item));
        Ok(())
    }

    #[inline(always)]
    fn pop(&mut self) -> Result<Option<Item>> {
        Ok(Self::pop(self).map(|least| least.0))
    }
}

struct Driver<'a, Q> {
    queue: &'a mut Q,
    ledger: Ledger,
    slowest: Slowest,
    pushed: u64,
}

impl<Q: Queue> Driver<'_, Q> {
    #[inline(always)]
    fn random(&self) -> u64 {
        random_key(self.pushed)
    }

    #[inline(always)]
    fn push(&mut self, key: u64) -> Result<()> {
        let item = self.ledger.enter(key, self.pushed);
        self.pushed += 1;
        let start = self.slowest.start();
        self.queue.push(item)?;
        self.slowest.stop(start);
        Ok(())
    }

    #[inline(always)]
    fn pop(&mut self) -> Result<u64> {
        let least = self.queue.pop()?.context("items were lost")?;
        self.ledger.leave(least).map(|()| least.0)
    }

    /// Pushes up to `count` items, with `pops` after every `burst`.
    #[inline(always)]
    fn mix(&mut self, count: u64, burst: u64, pops: u64, key: impl Fn(&Self) -> u64) -> Result<()> {
        while self.pushed < count {
            self.push(key(self))?;
            if self.pushed.is_multiple_of(burst) {
                for _ in 0..pops {
                    self.pop()?;
                }
            }
        }
        Ok(())
    }

    /// Replaces the least item by `children` later ones, until `count` have been pushed.
    #[inline(always)]
    fn expand(&mut self, count: u64, children: u64, step_shift: u32) -> Result<()> {
        while self.pushed < count {
            let least = self.pop()?;
            for _ in 0..children {
                self.push(least + (self.random() >> step_shift))?;
            }
        }
        Ok(())
    }

    fn sanders(&mut self, count: u64) -> Result<()> {
        for _ in 0..count / 2 {
            self.push(self.random())?;
            self.pop()?;
            self.push(self.random())?;
        }
        for _ in 0..count / 2 {
            self.pop()?;
            self.push(self.random())?;
            self.pop()?;
        }
        Ok(())
    }

    fn run(&mut self, job: &Job) -> Result<()> {
        let count = job.count;
        match job.work.as_str() {
            "random" => self.mix(count, 1, 0, Self::random),
            "ascending" => self.mix(count, 1, 0, |this| this.pushed + 1),
            work @ ("hold" | "short-steps") => {
                let held = job.held.unwrap_or(count / 2).max(1);
                // A small queue that holds for long would run out of bits.
                let shift = (count / held / 1024).checked_ilog2().unwrap_or(0);
                self.mix(held, 1, 0, Self::random)?;
                self.expand(count, 1, if work == "hold" { shift } else { 20 })
            }
            "sanders" => self.sanders(count),
            "classes" => self.mix(count, 2, 1, |this| this.random() % 10),
            "stack" => self.mix(count, 3, 1, |this| count - this.pushed),
            "noisy-stack" => {
                self.mix(count, 3, 1, |this| count - this.pushed + this.random() % 1024)
            }
            "best-first" => self.push(0).and_then(|()| self.expand(count, 3, 24)),
            "bursts" => self.mix(count, 1 << 18, 1 << 17, Self::random),
            work => bail!("no work is called `{work}`"),
        }
    }
}

fn drive(job: &Job, queue: &mut impl Queue) -> Result<Outcome> {
    let mut driver =
        Driver { queue, ledger: Ledger::default(), slowest: Slowest::new(job), pushed: 0 };
    driver.run(job)?;
    while let Some(least) = driver.queue.pop()? {
        driver.ledger.leave(least)?;
    }
    Ok(driver.slowest.into_outcome(driver.ledger.close()?))
}

fn options(job: &Job) -> Options {
    let options = Options::default().memory(job.memory).threads(job.threads);
    options.backend(job.backend).direct(job.direct).scratch_dir(&job.folder)
}

pub fn rbt_queue(job: &Job) -> Result<Outcome> {
    let mut queue = PriorityQueue::new(options(job))?;
    Ok(drive(job, &mut queue)?.with_stats(&queue.stats()))
}

pub fn binary_heap(job: &Job) -> Result<Outcome> {
    drive(job, &mut BinaryHeap::new())
}

pub fn rbt_sorter(job: &Job) -> Result<Outcome> {
    let (mut sorter, mut ledger) = (Sorter::new(options(job))?, Ledger::default());
    sorter.push_all((0..job.count).map(|index| ledger.enter(random_key(index), index)))?;
    let mut sorted = sorter.finish();
    for item in &mut sorted {
        ledger.leave(item?)?;
    }
    Ok(Outcome { digest: ledger.close()?, ..Outcome::default() }.with_stats(&sorted.stats()))
}
