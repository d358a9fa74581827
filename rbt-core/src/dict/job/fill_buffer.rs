//! FILLBUFFER. When a node's sample has grown thin, the policy chooses a lower floor that would
//! stock it again. Then each job does this for the keys of one leaf, from left to right:
//!
//! 1. Scan what is below the node for the records that reach the new floor.
//! 2. Put them among its residents.
//! 3. Send the child a delete for each. So nothing below has to be rewritten, and a search that is
//!    pending there still finds the record.
//!
//! The keys that have been done have the new floor, and the others the old one.

use super::{
    Job, Work,
    edit::{Change, Delivery},
};
use crate::{
    Result,
    dict::{
        message::{Action, Message, Tally},
        read::{Scan, stretch},
        version::{Dead, Residents},
    },
};

pub(super) fn fill_buffer(work: &mut Work, job: &Job) -> Result<Change> {
    let (env, node) = (work.env.clone(), &job.node);
    let Some(fill) = &node.fill else { return Ok(Change::Pending(0..0, Vec::new())) };
    let mut rest = job.range.clone();
    rest.narrow(Some(&fill.next), None);
    if rest.is_empty() {
        return Ok(Change::Lifted { residents: node.residents.clone(), deletes: None, next: None });
    }
    let table = node.table(&env.context.disk)?;
    let child = table.splitters.route(&rest.lower);
    rest.narrow(None, table.bounds(child).1);
    let (_, mut range) = stretch(&env, &table.children[child], rest, (false, fill.floor))?;

    let large_bytes = node.below.large_bytes;
    let mut lifted = work.writer(Tally { large_bytes, ..Tally::default() }, true);
    let mut deletes = work.writer(Tally { deletes: 1, ..Tally::default() }, false);
    let (mut scan, mut weight) =
        (Scan::whole(table.children[child].clone(), range.clone(), fill.floor).with_anchors(), 0);
    while let Some((key, value)) = scan.next(&env)? {
        if weight > env.plan.node / 4 {
            range.upper = Some(key.into());
            break;
        }
        let (put, drawn) =
            (Message { key, action: Action::Put { value, raised: 0 } }, env.context.drawn(key));
        lifted.push(&mut work.output, put, drawn);
        deletes.push(&mut work.output, Message { key, action: Action::Delete }, drawn);
        weight += put.weight();
    }
    let (lifted, deletes) = (lifted.finish(&mut work.output), deletes.finish(&mut work.output));

    // The node's own residents are the newer ones: a promoted record hides its old value.
    let run = work.insert_older(&node.residents.run, lifted, &range, job.is_at_root())?;
    let dead = Dead { by_deletes: weight, ..Dead::default() };
    Ok(Change::Lifted {
        residents: Residents { run, ..node.residents },
        deletes: (!deletes.is_empty()).then(|| Delivery { child, run: deletes.into(), dead }),
        next: range.upper.filter(|next| job.range.reaches(next)).map(Into::into),
    })
}
