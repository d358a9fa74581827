//! A breadth-first search of a whole sliding puzzle, on any number of workers.
//!
//! `cargo run --release --example puzzle -- 2x5 FOLDER`, then Timely's flags: `-w THREADS`, and
//! `-n PROCESSES -p INDEX -h HOSTFILE`. Each process has 64 MiB.
//!
//! Kill any process at any moment and start all again: they go on from the last level committed.

use std::{env, process::ExitCode};

use rbt_core::merge::Sum;
use rbt_timely::{
    Epoch, Error, Job, Options, Result, Stream, execute,
    timely::{
        Config,
        dataflow::{
            channels::pact::Pipeline,
            operators::{Operator, vec::Map},
        },
    },
};

const USAGE: &str = "usage: puzzle SIZE FOLDER [-w THREADS] [-n PROCESSES -p INDEX -h HOSTFILE]
SIZE is rows and columns, as in 2x5: at least 2 of each, and 16 places at most";

/// A position has four bits for each place, row by row. Tile 0 is the gap.
#[derive(Clone, Copy)]
struct Puzzle {
    rows: u32,
    columns: u32,
}

impl Puzzle {
    fn parse(size: &str) -> Option<Self> {
        let (rows, columns) = size.split_once(['x', 'X', '×'])?;
        let (rows, columns): (u32, u32) = (rows.trim().parse().ok()?, columns.trim().parse().ok()?);
        (rows.min(columns) >= 2 && rows.checked_mul(columns)? <= 16)
            .then_some(Self { rows, columns })
    }

    fn solved(self) -> u64 {
        (0..self.rows * self.columns).map(|tile| u64::from(tile) << (4 * tile)).sum()
    }

    fn neighbours(self, position: u64) -> impl Iterator<Item = u64> {
        const ONES: u64 = 0x1111_1111_1111_1111;
        // The first place whose four bits are all zero.
        let gap = (position.wrapping_sub(ONES) & !position & ONES << 3).trailing_zeros() / 4;
        let (row, column) = (gap / self.columns, gap % self.columns);
        let beside = [
            (column > 0).then(|| gap - 1),
            (column + 1 < self.columns).then(|| gap + 1),
            (row > 0).then(|| gap - self.columns),
            (row + 1 < self.rows).then(|| gap + self.columns),
        ];
        beside.into_iter().flatten().map(move |place| {
            let tile = position >> (4 * place) & 15;
            position ^ tile << (4 * place) ^ tile << (4 * gap)
        })
    }

    /// Epoch N finds level N: the positions that are N moves from the solved one.
    fn find_level(self, epoch: &Epoch) {
        let level = epoch.number();
        let reached = match level.checked_sub(1) {
            None => epoch.source([Ok(self.solved())]),
            Some(last) => {
                let frontier = epoch.scan::<u64, ()>(&format!("level {last}"));
                frontier.flat_map(move |(position, ())| self.neighbours(position))
            }
        };
        // Each move takes the gap to a place of the other colour, as on a chessboard. So a position
        // can only recur an even number of levels later, and half of those seen need not be asked.
        let new = epoch
            .distinct(["seen at even levels", "seen at odd levels"][level as usize % 2], reached);
        epoch.aggregate("sizes", Sum, count(new.clone()).map(move |count| (level, count)));
        epoch.insert(&format!("level {level}"), new.map(|position| (position, ())));
    }

    /// The size of each level.
    fn search(self, job: &mut Job) -> Result<Vec<u64>> {
        let mut sizes = Vec::new();
        loop {
            let level = sizes.len() as u64;
            let is_new = level == job.next_epoch();
            if is_new {
                if let Some(expanded) = level.checked_sub(2) {
                    job.store().remove(&format!("level {expanded}"))?;
                }
                job.run_epoch(|epoch| self.find_level(epoch))?;
            }
            let own = job.store().tree::<u64, u64>("sizes")?.get(&level)?;
            match job.gather(&own)?.into_iter().flatten().next() {
                Some(size) => sizes.push(size),
                None => return Ok(sizes),
            }
            if is_new && job.index() == 0 {
                say(format_args!("level {level}: {} positions", sizes[level as usize]))?;
            }
        }
    }
}

/// The number of positions in each batch.
fn count(positions: Stream<u64>) -> Stream<u64> {
    positions.unary(Pipeline, "Count", |_, _| {
        |input, output| input.for_each(|time, batch| output.session(&time).give(batch.len() as u64))
    })
}

fn say(line: std::fmt::Arguments) -> Result<()> {
    use std::io::Write;
    Ok(writeln!(std::io::stdout(), "{line}")?)
}

fn totals(sizes: &[u64]) -> String {
    let (positions, width) = (sizes.iter().sum::<u64>(), sizes.iter().max().unwrap_or(&0));
    format!("{positions} positions, radius {}, width {width}", sizes.len() - 1)
}

fn run() -> Result<()> {
    let mut args = env::args_os().skip(1);
    let puzzle = args.next().and_then(|size| Puzzle::parse(size.to_str()?));
    let folder = args.next().filter(|folder| !folder.as_encoded_bytes().starts_with(b"-"));
    let (puzzle, folder) = puzzle.zip(folder).ok_or_else(|| Error::program(USAGE))?;
    let config = Config::from_args(args.map(|flag| flag.to_string_lossy().into()))
        .map_err(|problem| Error::program(format!("in Timely's flags: {problem}\n{USAGE}")))?;
    let options = Options::new(format!("puzzle {}x{}", puzzle.rows, puzzle.columns), folder);
    execute(config, options, move |job| {
        let sizes = puzzle.search(job)?;
        let own = (job.bytes_sent(), job.store().stats());
        eprintln!(
            "worker {}: its process has sent {} bytes; it has read {} and written {}",
            job.index(),
            own.0,
            own.1.bytes_read,
            own.1.bytes_written
        );
        // So that the totals come last, also where all workers write to one terminal.
        job.gather(&())?;
        if job.index() == 0 { say(format_args!("{}", totals(&sizes))) } else { Ok(()) }
    })
    .map(drop)
}

fn main() -> ExitCode {
    run()
        .map_err(|error| eprintln!("puzzle: {error}"))
        .map_or(ExitCode::from(2), |()| ExitCode::SUCCESS)
}

#[test]
fn the_totals_are_korfs_and_a_second_run_finds_them_stored() {
    for (size, workers, published) in [
        ("2x2", 1, "12 positions, radius 6, width 2"),
        ("3x3", 3, "181440 positions, radius 31, width 24047"),
    ] {
        let (puzzle, folder) = (Puzzle::parse(size).unwrap(), tempfile::tempdir().unwrap());
        for is_resumed in [false, true] {
            let options = Options::new(size, folder.path()).memory(2 << 20);
            let found = execute(Config::process(workers), options, move |job| {
                assert_eq!(job.next_epoch() > 0, is_resumed);
                Ok(totals(&puzzle.search(job)?))
            });
            assert_eq!(found.unwrap(), vec![published; workers]);
        }
    }
}
