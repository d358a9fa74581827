//! The results as Markdown.

use std::fmt::{self, Write};

use super::{CaseResult, Contestant, Report};
use crate::{runner::Run, schemes::SCHEMES};

const MIB: f64 = (1 << 20) as f64;

pub fn render(report: &Report) -> Result<String, fmt::Error> {
    let mut text = format!("Machine: {}\n", report.machine);
    report.cases.iter().try_for_each(|case| case_table(&mut text, case))?;
    scheme_tables(&mut text, report)?;
    tenfold_table(&mut text, &report.cases)?;
    super::summary::table(&mut text, &report.cases)?;
    target_table(&mut text, &report.cases)?;
    for (what, reason) in &report.skipped {
        writeln!(text, "\nSkipped {what}: {reason}")?;
    }
    Ok(text)
}

pub(super) fn header(text: &mut String, title: &str, columns: &[&str]) -> fmt::Result {
    writeln!(
        text,
        "\n### {title}\n\n| {} |\n|---{}|",
        columns.join(" | "),
        "|--:".repeat(columns.len() - 1)
    )
}

fn case_table(text: &mut String, case: &CaseResult) -> fmt::Result {
    let title = format!("{}: {}", case.name, case.description);
    if !case.phases.is_empty() {
        return super::phases::table(text, &title, &case.contenders, &case.phases);
    }
    let columns =
        ["", "seconds", "spread", "M/s", "CPU s", "RSS MiB", "read MiB", "written MiB", "notes"];
    header(text, &title, &columns)?;
    for Contestant { label, median, spread, runs } in &case.contenders {
        let Run { seconds, cpu_seconds, .. } = median;
        let [rss, read, written] = [median.peak_rss, median.bytes_read, median.bytes_written]
            .map(|bytes| bytes as f64 / MIB);
        let rate = if case.operations > 0 {
            format!("{:.2}", case.operations as f64 / seconds / 1e6)
        } else {
            String::new()
        };
        let amplification = (case.bytes > 0)
            .then(|| ("written per byte", median.bytes_written as f64 / case.bytes as f64));
        let notes = amplification
            .into_iter()
            .chain(median.notes.iter().map(|(name, value)| (name.as_str(), *value)));
        let notes =
            notes.map(|(name, value)| format!("{name}: {value:.2}")).collect::<Vec<_>>().join("; ");
        let spread = if runs.len() > 1 { format!("{:.0}%", 100.0 * spread) } else { "once".into() };
        writeln!(
            text,
            "| {label:<20} | {seconds:6.2} | {spread:>4} | {rate:>6} | {cpu_seconds:6.2} | {rss:4.0} | {read:6.0} | {written:6.0} | {notes} |"
        )?;
    }
    Ok(())
}

fn scheme_tables(text: &mut String, report: &Report) -> fmt::Result {
    let Some(zipf) = report.traces.first() else { return Ok(()) };
    header(
        text,
        "Reads that end at the root (and the share of the keys that it holds)",
        &[&["trace"][..], &SCHEMES].concat(),
    )?;
    for trace in &report.traces {
        let cells = trace
            .schemes
            .iter()
            .map(|one| format!("{:.1}% ({:.2}%)", 100.0 * one.hit_rate, 100.0 * one.root_share));
        writeln!(text, "| {} | {} |", trace.name, cells.collect::<Vec<_>>().join(" | "))?;
    }
    header(
        text,
        "Mean depth of a read on Zipf 0.99, at a fan-out of 8",
        &[&["log_m(1/p)"][..], &SCHEMES].concat(),
    )?;
    for rarity in 0..zipf.schemes[0].depths.len() {
        let cells: Option<Vec<_>> =
            zipf.schemes.iter().map(|one| Some(format!("{:.2}", one.depths[rarity]?))).collect();
        cells.map_or(Ok(()), |cells| writeln!(text, "| {rarity} | {} |", cells.join(" | ")))?;
    }
    Ok(())
}

fn tenfold_table(text: &mut String, cases: &[CaseResult]) -> fmt::Result {
    let cost = |case: &CaseResult| {
        let ours = &case.contenders.iter().find(|one| one.label == "rbt")?.median;
        Some((ours.seconds / case.operations as f64, ours.peak_rss as f64 / MIB))
    };
    let pair = |large| {
        let small = cases.iter().find(|small| CaseResult::is_tenfold_of(large, small))?;
        Some((&small.name, cost(small)?, cost(large)?))
    };
    for (index, (name, small, large)) in cases.iter().filter_map(pair).enumerate() {
        if index == 0 {
            header(text, "Ten times the data", &["work", "time per operation", "RSS MiB"])?;
        }
        writeln!(
            text,
            "| {name} | {:.2} x | {:.0} to {:.0} |",
            large.0 / small.0,
            small.1,
            large.1
        )?;
    }
    Ok(())
}

impl CaseResult {
    fn is_tenfold_of(&self, other: &Self) -> bool {
        self.name.strip_prefix("tenfold/") == Some(&other.name)
    }
}

fn target_table(text: &mut String, cases: &[CaseResult]) -> fmt::Result {
    let verdicts = cases
        .iter()
        .flat_map(|case| case.verdicts.iter().map(move |verdict| (&case.name, verdict)));
    for (index, (name, verdict)) in verdicts.enumerate() {
        if index == 0 {
            header(text, "Targets", &["work", "comparison", "measured", "target", ""])?;
        }
        let (pair, result) = (
            format!("{} / {}", verdict.ours, verdict.theirs),
            if verdict.ratio >= verdict.target { "met" } else { "**missed**" },
        );
        writeln!(
            text,
            "| {name:<24} | {pair:<40} | {:5.2} x | {:4} x | {result} |",
            verdict.ratio, verdict.target
        )?;
    }
    Ok(())
}
