//! The phases that every engine runs. Each read is checked.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng};
use rustix::fs::{Advice, fadvise};

use super::{Clock, Engine, Job, Session};
use crate::{
    worker::dictionary::{key, value},
    workload::{mix, random_key},
};

pub const SLOWEST_CALL: &str = "slowest call, ms";
/// A queue commits after so many pushes and pops.
pub const QUEUE_BATCH: u64 = 10_000;
/// A peer that needs longer for a queue's pattern is named among those that were not run.
const QUEUE_PATIENCE: Duration = Duration::from_secs(200);

pub type Rates = BTreeMap<String, f64>;

struct Phases<'a, const K: usize, const V: usize> {
    engine: &'a mut dyn Engine<K, V>,
    draw: Draw,
    length: Duration,
    rates: Rates,
}

/// Draws operations on the entries with indexes below `entries`.
struct Draw {
    rng: Rng,
    entries: u64,
}

impl Draw {
    fn get<const K: usize, const V: usize>(
        &mut self,
        session: &mut dyn Session<K, V>,
    ) -> Result<()> {
        let index = self.rng.random_range(0..self.entries);
        ensure!(session.get(&key(index))? == Some(index), "a get is wrong");
        Ok(())
    }

    fn scan<const K: usize, const V: usize>(
        &mut self,
        session: &mut dyn Session<K, V>,
        rows: usize,
    ) -> Result<()> {
        let index = self.rng.random_range(0..self.entries);
        ensure!(session.scan(&key(index), rows)? == Some(index), "a scan is wrong");
        Ok(())
    }

    fn overwrite<const K: usize, const V: usize>(
        &mut self,
        session: &mut dyn Session<K, V>,
    ) -> Result<()> {
        let index = self.rng.random_range(0..self.entries);
        session.put(&key(index), &value(index))
    }

    fn insert<const K: usize, const V: usize>(
        &mut self,
        session: &mut dyn Session<K, V>,
    ) -> Result<()> {
        self.entries += 1;
        session.put(&key(self.entries - 1), &value(self.entries - 1))
    }
}

impl<'a, const K: usize, const V: usize> Phases<'a, K, V> {
    fn after_load(job: &Job, engine: &'a mut dyn Engine<K, V>) -> Result<Self> {
        let draw = Draw { rng: Rng::seed_from_u64(3), entries: job.count };
        let (is_sorted, mut clock) = (engine.wants_sorted_batches(), Clock::start(Duration::MAX));
        let batch = if is_sorted { job.memory / 2 / (K + V) } else { 8 };
        engine.write(&mut |session| {
            let mut keys = Vec::new();
            for start in (0..job.count).step_by(batch) {
                keys.extend((start..job.count).take(batch).map(|index| (key::<K>(index), index)));
                if is_sorted {
                    keys.sort_unstable();
                    clock.last = Instant::now();
                }
                // The clock is read for every eighth insert, as it costs a good part of one.
                for few in keys.chunks(8) {
                    few.iter().try_for_each(|(key, index)| session.put(key, &value(*index)))?;
                    clock.tick(few.len() as u64);
                }
                keys.clear();
            }
            Ok(())
        })?;
        clock.tick(0);
        let mut phases = Self {
            engine,
            draw,
            length: Duration::from_secs_f64(job.seconds),
            rates: Rates::new(),
        };
        phases.record("load", &clock, clock.rate());
        Ok(phases)
    }

    fn record(&mut self, name: &str, clock: &Clock, rate: f64) {
        let milliseconds = clock.slowest.as_secs_f64() * 1000.0;
        eprintln!("{name}: {rate:.1}, slowest {milliseconds:.1} ms");
        let slowest = self.rates.entry(SLOWEST_CALL.into()).or_default();
        *slowest = slowest.max(milliseconds);
        self.rates.insert(name.into(), rate);
    }

    /// The commit that ends a phase with writes counts as a call, but not toward the rate.
    fn run(
        &mut self,
        (name, is_writing): (&str, bool),
        mut operation: impl FnMut(&mut Draw, &mut dyn Session<K, V>) -> Result<()>,
    ) -> Result<()> {
        let (mut clock, draw) = (Clock::start(self.length), &mut self.draw);
        let work = &mut |session: &mut dyn Session<K, V>| {
            while operation(draw, session).map(|()| clock.tick(1))? {}
            Ok(())
        };
        if is_writing {
            self.engine.write(work)?
        } else {
            self.engine.read(work)?
        }
        let rate = clock.rate();
        clock.tick(0);
        self.record(name, &clock, rate);
        Ok(())
    }

    /// They are few, as each leaves its block in the page cache for the others.
    fn cold_gets(&mut self) -> Result<()> {
        let (mut clock, draw) = (Clock::start(self.length), &mut self.draw);
        let count = draw.entries / 2000;
        self.engine.read(&mut |session| {
            (0..count).try_for_each(|_| draw.get(session).map(|()| _ = clock.tick(1)))
        })?;
        self.record("get, page cache cold", &clock, clock.rate());
        Ok(())
    }

    fn commit_every(&mut self, name: &str, count: u64) -> Result<()> {
        let (mut clock, draw) = (Clock::start(self.length), &mut self.draw);
        while clock.tick(0) {
            self.engine.write(&mut |session| {
                (0..count).try_for_each(|_| draw.overwrite(session).map(|()| _ = clock.tick(1)))
            })?;
        }
        self.record(name, &clock, clock.rate());
        Ok(())
    }
}

pub(super) fn mixed<const K: usize, const V: usize>(
    job: &Job,
    engine: &mut dyn Engine<K, V>,
) -> Result<Rates> {
    let mut phases = Phases::after_load(job, engine)?;
    phases.run(("get, straight after the load", false), Draw::get)?;
    (0..3).try_for_each(|_| {
        phases.run(("scan of 10", false), |draw, session| draw.scan(session, 10))
    })?;
    // Those have let a tree adapt, and are not judged.
    phases.run(("get", false), Draw::get)?;
    phases.run(("scan of 10", false), |draw, session| draw.scan(session, 10))?;
    phases.run(("scan of 100", false), |draw, session| draw.scan(session, 100))?;
    phases.run(("with 5% inserts", true), |draw, session| {
        match draw.rng.random_range(0..2000) {
            ..100 => draw.insert(session),
            roll => draw.scan(session, 1 + roll % 100),
        }
    })?;
    phases.run(("half updates", true), |draw, session| {
        if draw.rng.random() { draw.get(session) } else { draw.overwrite(session) }
    })?;
    phases.run(("check, then insert", true), |draw, session| match draw.rng.random() {
        true => draw.get(session),
        false => {
            ensure!(session.get(&key(draw.entries))?.is_none(), "a new key is there");
            draw.insert(session)
        }
    })?;
    for (name, count) in
        [("commit every 1", 1), ("commit every 100", 100), ("commit every 10,000", 10_000)]
    {
        phases.commit_every(name, count)?;
    }
    drop_from_page_cache(&job.folder)?;
    phases.cold_gets()?;
    Ok(phases.rates)
}

fn drop_from_page_cache(path: &Path) -> std::io::Result<()> {
    if path.is_dir() {
        return fs::read_dir(path)?.try_for_each(|entry| drop_from_page_cache(&entry?.path()));
    }
    match File::open(path) {
        // A peer may be compacting.
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        file => {
            let file = file?;
            file.sync_data()?;
            Ok(fadvise(&file, 0, None, Advice::DontNeed)?)
        }
    }
}

pub(super) fn large_values(job: &Job, engine: &mut dyn Engine<8, 50_000>) -> Result<Rates> {
    let mut phases = Phases::after_load(job, engine)?;
    phases.commit_every("updates", 100)?;
    phases.run(("get", false), Draw::get)?;
    Ok(phases.rates)
}

/// A push of a key, or a pop.
pub enum Step {
    Push(u64),
    Pop,
}

/// Runs the random and the hold pattern through `batch`, which takes steps and then commits. A
/// step is given the key that was popped last.
pub fn queue_patterns(
    job: &Job,
    mut batch: impl FnMut(&mut dyn FnMut(u64) -> Option<Step>) -> Result<()>,
) -> Result<Rates> {
    let (count, mut rates) = (job.count, Rates::new());
    let patience = if job.engine == "rbt" { Duration::MAX } else { QUEUE_PATIENCE };
    for (name, holds) in [("random", 0), ("hold", count)] {
        let (mut clock, mut step, mut least) = (Clock::start(patience), 0, 0);
        let (steps, mut is_ordered) = (2 * (count + holds), true);
        while step < steps {
            let (start, end) = (step, steps.min(step + QUEUE_BATCH));
            batch(&mut |popped| {
                is_ordered &= step <= count || std::mem::replace(&mut least, popped) <= popped;
                let now = (step < end).then_some(step)?;
                step += 1;
                Some(match now.checked_sub(count) {
                    None => Step::Push(random_key(now)),
                    Some(held) if held < 2 * holds && held % 2 == 1 => {
                        Step::Push(popped + (mix(now) >> 16))
                    }
                    Some(_) => Step::Pop,
                })
            })?;
            ensure!(
                clock.tick(step - start) || step == steps,
                "stopped after {patience:?}, at step {step} of {steps} of the {name} pattern"
            );
        }
        ensure!(is_ordered, "out of order");
        rates.insert(name.into(), clock.rate());
    }
    Ok(rates)
}

/// A table whose keys end in a number of the push, as one would use it for a queue.
pub(super) fn table_as_queue(job: &Job, engine: &mut dyn Engine<16, 8>) -> Result<Rates> {
    let (mut pushes, mut popped) = (0u64, 0);
    queue_patterns(job, |next| {
        engine.write(&mut |session| {
            while let Some(step) = next(popped) {
                match step {
                    Step::Push(key) => {
                        pushes += 1;
                        session.put(
                            &(u128::from(key) << 64 | u128::from(pushes)).to_be_bytes(),
                            &value(pushes),
                        )?;
                    }
                    Step::Pop => {
                        popped =
                            (u128::from_be_bytes(session.pop_first()?.context("an item is lost")?)
                                >> 64) as u64
                    }
                }
            }
            Ok(())
        })
    })
}
