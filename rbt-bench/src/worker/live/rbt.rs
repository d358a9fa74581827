//! rbt in the mixed phases, and the phases that only it has.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use rbt_core::{Options, Reader, Store, Tree};
use rbt_pq::PriorityQueue;

use super::{
    Clock, Engine, Job, Session, Work, index_in,
    phases::{Rates, Step, queue_patterns},
};
use crate::{
    schemes::with_scheme,
    worker::dictionary::{key, value},
    workload::{mix, zipf},
};

type Table<const K: usize, const V: usize> = Tree<[u8; K], [u8; V]>;
type Wide = Table<16, 100>;

pub(super) fn open<const K: usize, const V: usize>(job: &Job) -> Result<Table<K, V>> {
    Ok(Tree::open(job.store_file()?, with_scheme(options(job), &job.scheme)?)?)
}

fn options(job: &Job) -> Options {
    Options::default().memory(job.memory).threads(job.threads)
}

impl<const K: usize, const V: usize> Session<K, V> for Table<K, V> {
    fn get(&mut self, key: &[u8; K]) -> Result<Option<u64>> {
        Ok(Tree::get(self, key)?.and_then(|value| index_in(&value)))
    }

    fn scan(&mut self, key: &[u8; K], rows: usize) -> Result<Option<u64>> {
        let mut entries = self.range(*key..);
        let first = entries.next_encoded()?.and_then(|(_, value)| index_in(value));
        (1..rows)
            .try_for_each(|_| entries.next_encoded().map(|row| _ = std::hint::black_box(row)))?;
        Ok(first)
    }

    fn put(&mut self, key: &[u8; K], value: &[u8; V]) -> Result<()> {
        Ok(self.insert(key, value)?)
    }

    fn pop_first(&mut self) -> Result<Option<[u8; K]>> {
        Ok(self.pop_min()?.map(|(key, _)| key))
    }
}

impl<const K: usize, const V: usize> Engine<K, V> for Table<K, V> {
    fn read(&mut self, work: &mut Work<K, V>) -> Result<()> {
        work(self)
    }

    fn write(&mut self, work: &mut Work<K, V>) -> Result<()> {
        work(self)?;
        Ok(self.commit()?)
    }
}

pub(super) fn durable_queue(job: &Job) -> Result<Rates> {
    let store = Store::open(job.store_file()?, options(job))?;
    let (mut queue, mut popped) = (PriorityQueue::<u64, u64>::open(&store, "queue")?, 0);
    queue_patterns(job, |next| {
        while let Some(step) = next(popped) {
            match step {
                Step::Push(key) => queue.push(key, popped)?,
                Step::Pop => popped = queue.pop_min()?.context("an item is lost")?.0,
            }
        }
        Ok(store.commit()?)
    })
}

fn settled(job: &Job) -> Result<Wide> {
    let mut tree: Wide = open(job)?;
    (0..job.count).try_for_each(|index| tree.insert(&key(index), &value(index)))?;
    tree.settle()?;
    tree.commit()?;
    Ok(tree)
}

/// Takes a new snapshot for every thousand gets, until `stop` is set or the time is up.
fn read(
    reader: &Reader<[u8; 16], [u8; 100]>,
    job: &Job,
    seed: u64,
    stop: Option<&AtomicBool>,
) -> Result<f64> {
    let mut clock =
        Clock::start(stop.map_or(Duration::from_secs_f64(job.seconds), |_| Duration::MAX));
    loop {
        let snapshot = reader.snapshot()?;
        for index in (0..1000).map(|step| mix(seed << 40 | (clock.operations + step)) % job.count) {
            ensure!(
                snapshot.get(&key(index))?.and_then(|value| index_in(&value)) == Some(index),
                "a get is wrong"
            );
        }
        if !clock.tick(1000) || stop.is_some_and(|stop| stop.load(Relaxed)) {
            return Ok(clock.rate());
        }
    }
}

/// Overwrites as many entries as there are, with a commit for every 10,000.
fn overwrite(tree: &mut Wide, job: &Job) -> Result<f64> {
    let mut clock = Clock::start(Duration::MAX);
    while clock.operations < job.count {
        (0..10_000)
            .map(|step| mix(clock.operations + step) % job.count)
            .try_for_each(|index| tree.insert(&key(index), &value(index)))?;
        tree.commit()?;
        clock.tick(10_000);
    }
    Ok(clock.rate())
}

pub(super) fn readers(job: &Job) -> Result<Rates> {
    let (mut tree, stop) = (settled(job)?, AtomicBool::new(false));
    let (reader, lost) = (&tree.reader(), |_| anyhow!("a reader has panicked"));
    read(reader, job, 0, None)?;
    let one = read(reader, job, 1, None)?;
    let two = thread::scope(|scope| {
        let other = scope.spawn(|| read(reader, job, 2, None));
        Ok::<_, anyhow::Error>(read(reader, job, 3, None)? + other.join().map_err(lost)??)
    })?;
    // The first pass fills the buffers, so that the two that count start alike.
    overwrite(&mut tree, job)?;
    let alone = overwrite(&mut tree, job)?;
    let (beside, reading) = thread::scope(|scope| {
        let other = scope.spawn(|| read(reader, job, 4, Some(&stop)));
        let beside = overwrite(&mut tree, job);
        stop.store(true, Relaxed);
        Ok::<_, anyhow::Error>((beside?, other.join().map_err(lost)??))
    })?;
    let rates = [
        ("one reader", one),
        ("two readers", two),
        ("writer alone", alone),
        ("writer beside a reader", beside),
        ("reader beside the writer", reading),
    ];
    Ok(rates.map(|(name, rate)| (name.into(), rate)).into())
}

/// Gets with and without a hot set. The first pass of each kind is not counted.
pub(super) fn hot_keys(job: &Job) -> Result<Rates> {
    let (mut tree, mut rates) = (settled(job)?, Rates::new());
    let uniform =
        |pass: u64| (0..job.count / 4).map(move |step| mix(pass << 40 | step) % job.count);
    let mut time = |name: &str, indexes: &mut dyn Iterator<Item = u64>| {
        let (mut spent, mut gets) = (Duration::ZERO, 0);
        // Drawing is not timed, and all the draws at once would count in the RSS.
        while let few = Vec::from_iter(indexes.take(4096))
            && !few.is_empty()
        {
            let start = Instant::now();
            for &index in &few {
                ensure!(Session::get(&mut tree, &key(index))? == Some(index), "a get is wrong");
            }
            (spent, gets) = (spent + start.elapsed(), gets + few.len());
        }
        rates.insert(name.into(), gets as f64 / spent.as_secs_f64() / 1000.0);
        Ok(())
    };
    (0..2).try_for_each(|pass| time("uniform gets", &mut uniform(pass)))?;
    let mut skewed = zipf(job.count)?;
    (0..2)
        .try_for_each(|_| time("Zipf gets", &mut skewed.by_ref().take(job.count as usize / 2)))?;
    Ok(rates)
}
