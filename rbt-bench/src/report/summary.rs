//! One line for each workload: rbt with its default options, beside the best peer.

use std::fmt::{self, Write};

use super::{CaseResult, Contestant, tables::header};

const PLAIN: &str = "rbt";

fn is_peer(label: &str) -> bool {
    !label.starts_with(PLAIN)
}

/// The name of each figure of a case, the best peer, and how many times as fast rbt is.
fn rows(case: &CaseResult) -> Vec<(String, &str, f64)> {
    if case.phases.is_empty() {
        let seconds = |one: &Contestant| one.median.seconds;
        let ours = case.contenders.iter().find(|one| one.label == PLAIN);
        let peers = case.contenders.iter().filter(|one| is_peer(&one.label));
        let pair = ours.zip(peers.min_by(|a, b| seconds(a).total_cmp(&seconds(b))));
        let row = pair
            .map(|(ours, best)| (case.name.clone(), &*best.label, seconds(best) / seconds(ours)));
        return row.into_iter().collect();
    }
    let is_contender = |label: &str| case.contenders.iter().any(|one| one.label == label);
    let compared = case.phases.iter().filter_map(|result| {
        let (_, theirs, ratio) = result.comparison.as_ref()?;
        let name = format!("{}: {}", case.name, result.phase);
        (is_peer(theirs) && is_contender(theirs)).then_some((name, &**theirs, *ratio))
    });
    compared.collect()
}

pub(super) fn table(text: &mut String, cases: &[CaseResult]) -> fmt::Result {
    for (index, (name, peer, ratio)) in cases.iter().flat_map(rows).enumerate() {
        if index == 0 {
            header(text, "Beside the best peer", &["work", "best peer", "times as fast"])?;
        }
        writeln!(text, "| {name:<44} | {peer:<20} | {ratio:5.2} |")?;
    }
    Ok(())
}
