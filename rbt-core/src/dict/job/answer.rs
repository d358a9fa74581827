//! Answering a node's searches where they are. Its runs stay, marked as answered, unless they held
//! nothing else.

use std::sync::Arc;

use super::{Work, edit::Change};
use crate::{
    Result,
    dict::{
        read::Lookup,
        run::{Run, tally_of},
        version::Node,
    },
};

pub(super) fn answer(work: &mut Work, node: &Node) -> Result<Change> {
    let first_ticket = work.first_ticket;
    let is_awaited = move |run: &Arc<Run>| run.tally.newest_ticket >= first_ticket;
    let searches = tally_of(node.pending.iter().filter(|run| is_awaited(run))).searches;
    if node.is_leaf() && !work.env.plan.prefers_lookups(searches, node) {
        let runs: Vec<_> = node.runs().cloned().collect();
        work.resolve(&runs, |work, message, _, _| work.end_at_home(message))?;
        // Nothing is rewritten, so the values that the merge has passed over are still referred to.
        work.output.keep_dropped();
    } else {
        let mut lookup = Lookup::default();
        for (age, _) in node.pending.iter().enumerate().filter(|(_, run)| is_awaited(run)) {
            look_up_run(work, node, age, &mut lookup)?;
        }
    }
    let kept = node.pending.iter().filter(|run| run.tally.writes() > 0);
    let answered =
        kept.map(|run| if is_awaited(run) { run.answered().into() } else { run.clone() });
    Ok(Change::Pending(0..node.pending.len(), answered.collect()))
}

/// A run's searches come before its writes, so they see only older runs and what lies below.
fn look_up_run(work: &mut Work, node: &Node, age: usize, lookup: &mut Lookup) -> Result<()> {
    let (env, mut merge) = (work.env.clone(), work.read_whole(&node.pending[age..=age]));
    let layout = env.context.layout;
    lookup.is_sorted = true;
    while merge.advance(&env.context)? {
        for message in
            merge.window.entries.iter().filter_map(|entry| merge.window.message(layout, entry))
        {
            work.look_up(message, (node, age), lookup)?;
        }
        work.output.check()?;
    }
    Ok(())
}
