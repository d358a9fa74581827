//! One timed run, in a process of its own. It checks its own output, and prints a line of JSON.

mod dictionary;
mod live;
#[cfg(feature = "peers")]
mod peers;
mod queue;
mod text;

use std::{collections::BTreeMap, path::PathBuf, time::Instant};

use anyhow::{Result, bail};
pub use live::SLOWEST_CALL;
pub use queue::PATTERNS;
use rbt_core::{IoBackend, Stats};
use rbt_io::{Backend, OpenOptions};
use serde::{Deserialize, Serialize};
pub use text::COMPACTED;

#[derive(clap::Args)]
pub struct Job {
    /// rbt, binary-heap, extsort, fjall, redb or lmdb
    engine: String,
    /// A queue's pattern, or sort, load, get, get-many, search or scan
    work: String,
    count: u64,
    folder: PathBuf,
    #[arg(long, default_value_t = 64 << 20)]
    memory: usize,
    #[arg(long, default_value_t = 2)]
    threads: usize,
    #[arg(long, default_value = "auto")]
    backend: Backend,
    #[arg(long)]
    direct: bool,
    #[arg(long)]
    compress: bool,
    #[arg(long, default_value = "uniform")]
    scheme: String,
    /// Entries of 16+100 bytes, not 8+8
    #[arg(long)]
    wide: bool,
    /// The items that a hold keeps [default: half the count]
    #[arg(long)]
    held: Option<u64>,
    /// Time each push or insert, and report the slowest
    #[arg(long)]
    latency: bool,
    /// The length of each phase, where the work has phases
    #[arg(long, default_value_t = 3.0)]
    seconds: f64,
}

impl Job {
    fn store_file(&self) -> Result<Box<dyn IoBackend>> {
        let options = OpenOptions::default().backend(self.backend).direct(self.direct);
        Ok(options.open(self.folder.join("store"))?)
    }
}

/// What a run prints.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Outcome {
    /// A run that leaves it at zero is timed as a whole.
    pub seconds: f64,
    /// Of the output. Every contender must give the same.
    pub digest: u64,
    /// Bytes read and written, where the engine counts them itself: the kernel's counts miss mmap
    /// and io_uring.
    pub traffic: Option<(u64, u64)>,
    /// The kernel's figure for a child starts from the RSS of its parent, so a worker gives its own.
    pub peak_rss: Option<u64>,
    pub notes: BTreeMap<String, f64>,
}

impl Outcome {
    fn with_stats(mut self, stats: &Stats) -> Self {
        self.traffic = Some((stats.bytes_read, stats.bytes_written));
        self
    }
}

/// Finds the slowest of the calls that it is given, if it is on.
struct Slowest(Option<f64>);

impl Slowest {
    fn new(job: &Job) -> Self {
        Self(job.latency.then_some(0.0))
    }

    #[inline(always)]
    fn time<T>(&mut self, call: impl FnOnce() -> T) -> T {
        let (start, result) = (self.start(), call());
        self.stop(start);
        result
    }

    /// With `stop`, for a call that is made in many loops, where a closure would not be inlined.
    #[inline(always)]
    fn start(&self) -> Option<Instant> {
        self.0.map(|_| Instant::now())
    }

    #[inline(always)]
    fn stop(&mut self, start: Option<Instant>) {
        if let (Some(slowest), Some(start)) = (&mut self.0, start) {
            *slowest = slowest.max(start.elapsed().as_secs_f64());
        }
    }

    fn into_outcome(self, digest: u64) -> Outcome {
        let notes = self.0.map(|seconds| (SLOWEST_CALL.into(), 1000.0 * seconds));
        Outcome { digest, notes: notes.into_iter().collect(), ..Outcome::default() }
    }
}

pub fn run(job: &Job) -> Result<()> {
    let start = Instant::now();
    let mut outcome = match (job.engine.as_str(), job.work.as_str()) {
        (_, work) if live::WORKS.contains(&work) => live::run(job)?,
        ("rbt", work) if PATTERNS.iter().any(|pattern| pattern.0 == work) => queue::rbt_queue(job)?,
        ("rbt", "sort") => queue::rbt_sorter(job)?,
        ("rbt", "count") => dictionary::count(job)?,
        ("rbt", "load-text") => text::load(job)?,
        ("rbt", "apply") => text::apply(job)?,
        ("rbt", "urls") => text::urls(job)?,
        ("rbt", _) => dictionary::rbt(job)?,
        ("binary-heap", _) => queue::binary_heap(job)?,
        #[cfg(feature = "peers")]
        ("extsort" | "fjall" | "redb" | "lmdb", _) => peers::run(job)?,
        (engine, _) => bail!("no engine `{engine}` is built in"),
    };
    if outcome.seconds == 0.0 {
        outcome.seconds = start.elapsed().as_secs_f64();
    }
    outcome.peak_rss = outcome.peak_rss.or_else(peak_rss);
    println!("{}", serde_json::to_string(&outcome)?);
    Ok(())
}

fn peak_rss() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let figure = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(figure.trim_end_matches("kB").trim().parse::<u64>().ok()? << 10)
}
