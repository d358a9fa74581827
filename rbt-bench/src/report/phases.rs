//! Comparing the phases of a case. Each figure is the median of its runs.

use std::fmt::{self, Write};

use serde::Serialize;

use super::{Contestant, tables::header};
use crate::{
    cases::PhaseTarget,
    worker::{COMPACTED, SLOWEST_CALL},
};

#[derive(Serialize)]
pub(super) struct PhaseResult {
    pub phase: String,
    /// One for each contender.
    figures: Vec<Option<f64>>,
    /// The best of ours, the best of theirs, and how many times as fast the one is.
    pub comparison: Option<(String, String, f64)>,
    pub target: Option<f64>,
}

fn median(contestant: &Contestant, phase: &str) -> Option<f64> {
    let mut figures: Vec<f64> =
        contestant.runs.iter().filter_map(|run| run.notes.get(phase).copied()).collect();
    figures.sort_by(f64::total_cmp);
    figures.get(figures.len() / 2).copied()
}

impl PhaseResult {
    pub fn new(target: &PhaseTarget, contenders: &[Contestant]) -> Self {
        let best = |labels: &[&str], phase: &str| {
            let speed = |one: &Contestant| {
                median(one, phase).map(|figure| {
                    if [SLOWEST_CALL, COMPACTED].contains(&phase) { figure.recip() } else { figure }
                })
            };
            let named = contenders.iter().filter(|one| labels.contains(&&*one.label));
            named
                .filter_map(|one| Some((one.label.clone(), speed(one)?)))
                .max_by(|a, b| a.1.total_cmp(&b.1))
        };
        let pair = best(target.ours, target.phase).zip(best(target.theirs, target.their_phase));
        let theirs = |label: String| {
            if target.their_phase == target.phase { label } else { target.their_phase.into() }
        };
        Self {
            phase: target.phase.into(),
            figures: contenders.iter().map(|one| median(one, target.phase)).collect(),
            comparison: pair.map(|(ours, other)| (ours.0, theirs(other.0), ours.1 / other.1)),
            target: target.ratio,
        }
    }
}

pub(super) fn table(
    text: &mut String,
    title: &str,
    contenders: &[Contestant],
    phases: &[PhaseResult],
) -> fmt::Result {
    let labels = contenders.iter().map(|one| &*one.label);
    let columns: Vec<&str> =
        ["thousands a second"].into_iter().chain(labels).chain(["times as fast", "as"]).collect();
    header(text, title, &columns)?;
    let cells = |figures: &mut dyn Iterator<Item = Option<f64>>| {
        figures
            .map(|figure| figure.map_or(String::new(), |figure| format!("{figure:8.1}")))
            .collect::<Vec<_>>()
            .join(" | ")
    };
    for PhaseResult { phase, figures, comparison, .. } in phases {
        let ratio = comparison
            .as_ref()
            .map_or(" |".into(), |(_, theirs, ratio)| format!("{ratio:5.2} | {theirs}"));
        writeln!(text, "| {phase:<28} | {} | {ratio} |", cells(&mut figures.iter().copied()))?;
    }
    let rss = contenders.iter().map(|one| Some(one.median.peak_rss as f64 / f64::from(1 << 20)));
    writeln!(text, "| {:<28} | {} | | |", "RSS, MiB", cells(&mut rss.into_iter()))
}
