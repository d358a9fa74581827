//! The `rbt` command.

#![cfg_attr(fuzzing, no_main, allow(dead_code))]

mod args;
mod budget;
mod command;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod input;
mod interrupt;
mod output;
mod progress;
mod sort;
mod store;
mod terminal;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use rbt_core::Stats;

use crate::{
    command::{Cli, Command},
    terminal::report,
};

/// What a command that has not failed reports.
struct Outcome {
    stats: Stats,
    /// Whether a key that `get` was asked for is absent, or `sort -c` found disorder.
    is_negative: bool,
}

impl From<Stats> for Outcome {
    fn from(stats: Stats) -> Self {
        Self { stats, is_negative: false }
    }
}

#[cfg(not(fuzzing))]
fn main() -> ExitCode {
    let cli = Cli::parse_from(args::protect_equals_sign(std::env::args_os()));
    terminal::set_quiet(cli.common.quiet);
    interrupt::survive_file_size_limit();
    let result = run(&cli);
    interrupt::obey();
    match result {
        Ok(outcome) => {
            if cli.common.stats {
                report(stats_json(&outcome.stats));
            }
            ExitCode::from(u8::from(outcome.is_negative))
        }
        Err(error) if error.is::<output::Closed>() => ExitCode::SUCCESS,
        Err(error) => {
            report(format_args!("rbt: {error:#}"));
            ExitCode::from(if error.is::<output::TooLate>() { 3 } else { 2 })
        }
    }
}

fn run(Cli { command, common }: &Cli) -> Result<Outcome> {
    Ok(match command {
        Command::Sort(args) => sort::run(args, common)?,
        Command::Load(args) => store::load(args, common)?.into(),
        Command::Apply(args) => store::apply(args, common)?.into(),
        Command::Get { store, keys } => store::get(store, keys, common)?,
        Command::Scan(args) => store::scan(args, common)?.into(),
        Command::Sample { store, count } => store::sample(store, *count, common)?.into(),
        Command::Quantiles { store, parts } => store::quantiles(store, *parts, common)?.into(),
        Command::Compact(args) => store::compact(args, common)?.into(),
        Command::Verify { store } => store::verify(store, common)?.into(),
        Command::Inspect { store, svg } => store::inspect(store, svg.as_deref(), common)?.into(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "rbt", &mut script);
            output::print(&script).map(|()| Stats::default())?.into()
        }
    })
}

fn stats_json(stats: &Stats) -> serde_json::Value {
    serde_json::json!({
        "backend": stats.backend,
        "height": stats.height,
        "block_size": stats.block_size,
        "fan_out": stats.fan_out,
        "bytes_read": stats.bytes_read,
        "bytes_written": stats.bytes_written,
        "reads": stats.reads,
        "writes": stats.writes,
        "syncs": stats.syncs,
        "bytes_stored": stats.bytes_stored,
        "root_hits": stats.root_hits,
    })
}
