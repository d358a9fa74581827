//! The results: as JSON, as tables and as charts.

mod charts;
mod phases;
mod summary;
mod tables;

use std::{collections::BTreeMap, fs, path::Path};

use anyhow::Result;
use serde::Serialize;

use crate::{cases::Case, runner::Run, schemes::TraceResult, transfers::Series};

#[derive(Default, Serialize)]
pub struct Report {
    pub machine: String,
    pub cases: Vec<CaseResult>,
    pub transfers: Vec<Series>,
    pub traces: Vec<TraceResult>,
    pub skipped: BTreeMap<String, String>,
}

#[derive(Serialize)]
pub struct CaseResult {
    name: String,
    description: String,
    operations: u64,
    bytes: u64,
    contenders: Vec<Contestant>,
    phases: Vec<phases::PhaseResult>,
    verdicts: Vec<Verdict>,
}

#[derive(Serialize)]
struct Contestant {
    label: String,
    /// The run with the median time.
    median: Run,
    /// Slowest less fastest, over the median.
    spread: f64,
    runs: Vec<Run>,
}

#[derive(Serialize)]
struct Verdict {
    ours: String,
    theirs: String,
    ratio: f64,
    target: f64,
}

impl CaseResult {
    pub fn new(case: &Case, results: Vec<(String, Vec<Run>)>) -> Self {
        let contestant = |(label, runs): (String, Vec<Run>)| {
            let mut sorted = runs.clone();
            sorted.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
            let median = sorted[sorted.len() / 2].clone();
            Contestant {
                label,
                spread: (sorted[sorted.len() - 1].seconds - sorted[0].seconds) / median.seconds,
                median,
                runs,
            }
        };
        let contenders: Vec<Contestant> = results.into_iter().map(contestant).collect();
        let fastest = |labels: &[&str]| {
            contenders
                .iter()
                .filter(|one| labels.contains(&&*one.label))
                .min_by(|a, b| a.median.seconds.total_cmp(&b.median.seconds))
        };
        let verdicts = case.targets.iter().filter_map(|target| {
            let (ours, theirs) = (fastest(&target.ours)?, fastest(&target.theirs)?);
            let ratio = theirs.median.seconds / ours.median.seconds;
            Some(Verdict {
                ours: ours.label.clone(),
                theirs: theirs.label.clone(),
                ratio,
                target: target.ratio,
            })
        });
        let phases: Vec<_> = case
            .phases
            .iter()
            .map(|target| phases::PhaseResult::new(target, &contenders))
            .collect();
        let of_phases = phases.iter().filter_map(|result| {
            let (ours, theirs, ratio) = result.comparison.clone()?;
            Some(Verdict {
                ours: format!("{}: {ours}", result.phase),
                theirs,
                ratio,
                target: result.target?,
            })
        });
        let (name, description, verdicts) =
            (case.name.clone(), case.description.clone(), verdicts.chain(of_phases).collect());
        Self {
            name,
            description,
            operations: case.operations,
            bytes: case.bytes,
            contenders,
            phases,
            verdicts,
        }
    }
}

impl Report {
    /// Writes everything to `folder`, and returns the tables.
    pub fn write(&self, folder: &Path) -> Result<String> {
        fs::create_dir_all(folder)?;
        fs::write(folder.join("results.json"), serde_json::to_string_pretty(self)?)?;
        let tables = tables::render(self)?;
        fs::write(folder.join("results.md"), &tables)?;
        charts::peers(&self.cases, &folder.join("peers.svg"))?;
        charts::transfers(&self.transfers, &folder.join("transfers.svg"))?;
        Ok(tables)
    }
}

pub fn describe_machine() -> String {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let field = |path, name| {
        read(path).lines().find_map(|line: &str| {
            Some(line.strip_prefix(name)?.split_once(':')?.1.trim().to_string())
        })
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let (processor, memory) =
        (field("/proc/cpuinfo", "model name"), field("/proc/meminfo", "MemTotal"));
    let kernel = read("/proc/sys/kernel/osrelease");
    let kernel = kernel.trim().split('-').next().unwrap_or_default();
    let rocksdb = match crate::engine::release_rocksdb() {
        Some(_) => "a release build",
        None => {
            "the system's, which may have assertions on; `cargo xtask rocksdb` makes a release build"
        }
    };
    format!(
        "{cores} cores of {}, {} of memory, Linux {kernel}. RocksDB is {rocksdb}.",
        processor.unwrap_or_default(),
        memory.unwrap_or_default()
    )
}
