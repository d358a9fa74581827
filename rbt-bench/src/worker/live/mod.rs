//! Reads, writes and commits mixed on one open handle. Each phase runs for a fixed time and reports
//! its rate, in thousands of operations a second.

#[cfg(feature = "peers")]
mod peers;
mod phases;
mod rbt;

use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::{Job, Outcome};
pub use phases::SLOWEST_CALL;

/// What every contender offers within a transaction, or without one if it needs none.
trait Session<const K: usize, const V: usize> {
    /// The index that the key's value starts with.
    fn get(&mut self, key: &[u8; K]) -> Result<Option<u64>>;

    /// Reads up to `rows` entries from `key` on, and returns the index in the first.
    fn scan(&mut self, key: &[u8; K], rows: usize) -> Result<Option<u64>>;

    fn put(&mut self, key: &[u8; K], value: &[u8; V]) -> Result<()>;

    fn pop_first(&mut self) -> Result<Option<[u8; K]>>;
}

type Work<'a, const K: usize, const V: usize> =
    dyn FnMut(&mut dyn Session<K, V>) -> Result<()> + 'a;

trait Engine<const K: usize, const V: usize> {
    /// Whether it loads faster from sorted batches.
    fn wants_sorted_batches(&self) -> bool {
        false
    }

    fn read(&mut self, work: &mut Work<K, V>) -> Result<()>;

    /// Does `work` and commits durably.
    fn write(&mut self, work: &mut Work<K, V>) -> Result<()>;
}

fn index_in(value: &[u8]) -> Option<u64> {
    value.first_chunk().copied().map(u64::from_le_bytes)
}

/// Times a phase, and the slowest call in it.
struct Clock {
    start: Instant,
    last: Instant,
    length: Duration,
    slowest: Duration,
    operations: u64,
}

impl Clock {
    fn start(length: Duration) -> Self {
        let start = Instant::now();
        Self { start, last: start, length, slowest: Duration::ZERO, operations: 0 }
    }

    /// Counts operations that have just ended. Returns whether there is time for more.
    #[inline]
    fn tick(&mut self, operations: u64) -> bool {
        let now = Instant::now();
        self.slowest = self.slowest.max(now - std::mem::replace(&mut self.last, now));
        self.operations += operations;
        now - self.start < self.length
    }

    fn rate(&self) -> f64 {
        self.operations as f64 / (self.last - self.start).as_secs_f64() / 1000.0
    }
}

fn open<const K: usize, const V: usize>(job: &Job) -> Result<Box<dyn Engine<K, V>>> {
    Ok(match job.engine.as_str() {
        "rbt" => Box::new(rbt::open::<K, V>(job)?),
        #[cfg(feature = "peers")]
        "redb" => Box::new(peers::Redb::open(job)?),
        #[cfg(feature = "peers")]
        "fjall" => Box::new(peers::Fjall::open(job)?),
        engine => bail!("no engine `{engine}` is built in"),
    })
}

pub const WORKS: [&str; 5] = ["mixed", "large-values", "durable-queue", "readers", "hot-keys"];

pub fn run(job: &Job) -> Result<Outcome> {
    let notes = match job.work.as_str() {
        "mixed" if job.wide => phases::mixed::<16, 100>(job, &mut *open(job)?)?,
        "mixed" => phases::mixed::<16, 8>(job, &mut *open(job)?)?,
        "large-values" => phases::large_values(job, &mut *open(job)?)?,
        "durable-queue" if job.engine == "rbt" => rbt::durable_queue(job)?,
        "durable-queue" => phases::table_as_queue(job, &mut *open(job)?)?,
        "readers" => rbt::readers(job)?,
        "hot-keys" => rbt::hot_keys(job)?,
        other => bail!("no work is called `{other}`"),
    };
    Ok(Outcome { notes, ..Outcome::default() })
}
