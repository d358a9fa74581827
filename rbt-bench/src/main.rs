//! The benchmark behind `cargo xtask bench`. It needs Linux.

mod cases;
mod engine;
mod report;
mod runner;
mod schemes;
mod transfers;
mod worker;
mod workload;

use std::{fs, path::PathBuf};

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand};

use crate::{
    cases::{Case, Contender},
    report::{CaseResult, Report},
    runner::Runner,
    workload::Input,
};

/// Measures rbt beside its peers, and writes JSON, tables and charts.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench", args_conflicts_with_subcommands = true)]
#[command(after_help = "Examples:
  cargo xtask bench
  cargo xtask bench --full queue/ sorter --peer stxxl
  cargo xtask bench small/get --backend mmap,uring --peer none")]
struct Cli {
    /// Run the workloads whose names start with any of these [default: all]
    workloads: Vec<String>,
    /// The sizes of the published figures: about an hour for one round, and 30 GB of disk
    #[arg(long)]
    full: bool,
    /// Only these peers, such as stxxl,rocksdb; or none
    #[arg(long, value_delimiter = ',')]
    peer: Vec<String>,
    /// Only these backends of rbt
    #[arg(long, value_delimiter = ',', value_parser = ["file", "mmap", "uring"])]
    backend: Vec<String>,
    /// Runs of each contender [default: 3 with --full, else 1]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: Option<u8>,
    /// A trace for the `schemes` workload: a big-endian 32-bit key for each read
    #[arg(long, value_name = "FILE")]
    trace: Vec<PathBuf>,
    /// Where the results go, and the scratch files while it runs
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    out: PathBuf,
    /// List the workloads
    #[arg(long)]
    list: bool,
    #[command(subcommand)]
    internal: Option<Internal>,
}

#[derive(Subcommand)]
enum Internal {
    /// One run
    #[command(hide = true)]
    Worker(worker::Job),
}

impl Cli {
    fn wants_workload(&self, name: &str) -> bool {
        self.workloads.is_empty() || self.workloads.iter().any(|prefix| name.starts_with(prefix))
    }

    fn wants_contender(&self, contender: &Contender) -> bool {
        let label = contender.label.to_lowercase();
        if !label.starts_with("rbt") {
            return self.peer.is_empty()
                || self.peer.iter().any(|peer| label.contains(&peer.to_lowercase()));
        }
        let backend =
            ["mmap", "uring"].into_iter().find(|name| label.contains(name)).unwrap_or("file");
        self.backend.is_empty() || self.backend.iter().any(|wanted| wanted == backend)
    }

    fn cases(&self) -> Vec<Case> {
        let divisor = if self.full { 1 } else { 10 };
        let mut cases = cases::all(divisor);
        cases.extend(cases::live::all(divisor));
        cases
            .iter_mut()
            .for_each(|case| case.contenders.retain(|contender| self.wants_contender(contender)));
        cases.retain(|case| self.wants_workload(&case.name) && !case.contenders.is_empty());
        if !self.full {
            // The targets are set for the full sizes.
            for case in &mut cases {
                case.targets.clear();
                case.phases.iter_mut().for_each(|phase| phase.ratio = None);
            }
        }
        cases
    }
}

fn main() -> Result<()> {
    let cli = Cli::parse();
    if let Some(Internal::Worker(job)) = &cli.internal {
        return worker::run(job);
    }
    let (cases, counted) =
        (cli.cases(), ["transfers", "schemes"].map(|name| cli.wants_workload(name)));
    if cli.list {
        cases.iter().for_each(|case| println!("{:<26}{}", case.name, case.description));
        println!(
            "{:<26}block transfers against n log_m n\n{:<26}root hits and depth under each scheme",
            "transfers", "schemes"
        );
        return Ok(());
    }
    ensure!(!cases.is_empty() || counted.contains(&true), "no workload matches; see --list");
    fs::create_dir_all(&cli.out)?;
    let scratch = tempfile::tempdir_in(fs::canonicalize(&cli.out)?)?;
    let (programs, skipped) = Default::default();
    let mut runner = Runner {
        programs,
        scratch: scratch.path().into(),
        rounds: cli.rounds.unwrap_or(if cli.full { 3 } else { 1 }).into(),
        skipped,
        input: None,
    };
    let mut report = Report { machine: report::describe_machine(), ..Report::default() };
    for (number, case) in (1..).zip(&cases) {
        eprintln!("[{number}/{}] {}: {}", cases.len(), case.name, case.description);
        let is_real_text = matches!(case.input, Some(Input::RealText { .. } | Input::Words { .. }));
        if (is_real_text || case.name == "urls") && workload::toolchain_docs().is_none() {
            runner.skipped.insert(
                case.name.clone(),
                "`rustup component add rust-docs` gives its input".into(),
            );
            continue;
        }
        report.cases.push(CaseResult::new(case, runner.run_case(case)?));
        report.write(&cli.out)?;
    }
    if counted[0] {
        eprintln!("counting transfers");
        report.transfers = transfers::measure(scratch.path(), if cli.full { 1024 } else { 64 })?;
    }
    if counted[1] {
        eprintln!("replaying traces");
        report.traces = schemes::measure(&cli.trace, if cli.full { 1_000_000 } else { 100_000 })?;
    }
    report.skipped = runner.skipped;
    println!("{}\nThe JSON and the charts are in {}.", report.write(&cli.out)?, cli.out.display());
    Ok(())
}
