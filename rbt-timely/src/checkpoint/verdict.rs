//! Deciding from the reports of all workers where the job starts, or why it cannot. No I/O.

use super::{Report, report::Found};
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(crate) enum Start {
    /// With empty stores, which are marked with this random number.
    New {
        job: u64,
    },
    Resume {
        epochs: u64,
    },
}

pub(crate) fn decide(reports: &[Report]) -> Result<Start> {
    let name = &reports[0].name;
    if let Some((worker, other)) = reports.iter().enumerate().find(|(_, it)| it.name != *name) {
        let problem =
            format!("worker 0 runs the job `{name}`, and worker {worker} `{}`", other.name);
        return Err(Error::config(problem));
    }
    let mut all = reports.iter().enumerate();
    all.try_for_each(|(worker, report)| report.check(worker, reports.len()))?;
    refuse_unclaimed_stores(reports)?;

    // Until some worker has committed an epoch there is nothing to lose, and a store may be
    // missing only because a crash came while they were created.
    let Some((job, witness)) = reports.iter().find_map(|report| match &report.found {
        Found::Store { identity, savepoints } if savepoints[..] != [0] => {
            Some((identity.1, report))
        }
        _ => None,
    }) else {
        return Ok(Start::New { job: reports[0].random });
    };
    let mut held = Vec::new();
    for (worker, report) in reports.iter().enumerate() {
        match &report.found {
            Found::Store { identity, savepoints } if identity.1 == job => held.push(savepoints),
            Found::Store { .. } => {
                let found = format!("from another start of the job than {}", witness.path);
                return Err(report.foreign(worker, found));
            }
            _ => return Err(Error::MissingFolder { worker, path: (&report.path).into() }),
        }
    }
    let newest = held.iter().enumerate().map(|(worker, epochs)| (epochs.iter().max(), worker));
    match newest.min().unwrap_or_default() {
        (Some(&epochs), _) if held.iter().all(|other| other.contains(&epochs)) => {
            Ok(Start::Resume { epochs })
        }
        (_, worker) => Err(Error::StaleFolder { worker, path: (&reports[worker].path).into() }),
    }
}

/// If the processes have swapped folders, none finds its store, and the job would look new.
fn refuse_unclaimed_stores(reports: &[Report]) -> Result<()> {
    let is_claimed =
        |owner: usize| reports.get(owner).is_some_and(|it| matches!(it.found, Found::Store { .. }));
    for (worker, report) in reports.iter().enumerate() {
        if let Found::Nothing { others } = &report.found
            && let Some((owner, path)) = others.iter().find(|(owner, _)| !is_claimed(*owner))
        {
            let found = format!("the store of worker {owner}");
            return Err(Error::ForeignFolder { worker, path: path.into(), found });
        }
    }
    Ok(())
}
