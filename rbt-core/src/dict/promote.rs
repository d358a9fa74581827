//! Reads raise priorities, under a scheme other than the uniform one.
//!
//! A record moves up by being sent again from the root, with the value that a lookup has just
//! found. That value is current, so a promotion cannot bring back an older one. A lazy search
//! sees a value of the past, so it only names the key, which is looked up once the emptying ends.

use std::{collections::BTreeMap, mem, sync::Arc};

use rand::{Rng, SeedableRng, rngs::SmallRng};

use super::{Dict, lookup::Hit};
use crate::{
    Access, PriorityScheme, Result,
    run::{Action, Message},
    tree::{NodeId, ROOT},
};

/// A map entry and its allocation, beyond the key.
const CANDIDATE_OVERHEAD: usize = 64;

pub(super) struct Promoter {
    scheme: Arc<dyn PriorityScheme>,
    pub state: u64,
    untold_reads: u64,
    rng: SmallRng,
    /// The records promoted so far and their encoded bytes, which tell how many the root can take.
    promoted: (u64, u64),
    /// Keys that searches have raised enough for the root, with their priorities.
    candidates: BTreeMap<Box<[u8]>, u64>,
    candidate_memory: usize,
    /// The priority to beat since the candidates were last thinned.
    bar: u64,
}

impl Promoter {
    pub fn new(scheme: Arc<dyn PriorityScheme>, state: u64, seed: u64) -> Self {
        let (rng, candidates) = (SmallRng::seed_from_u64(seed), BTreeMap::new());
        Self {
            scheme,
            state,
            untold_reads: 0,
            rng,
            promoted: (0, 0),
            candidates,
            candidate_memory: 0,
            bar: 0,
        }
    }

    fn nominate(&mut self, key: &[u8], raised: u64, limit: usize) {
        if let Some(known) = self.candidates.get_mut(key) {
            *known = raised.max(*known);
        } else if raised > self.bar {
            self.candidates.insert(key.into(), raised);
            self.candidate_memory += key.len() + CANDIDATE_OVERHEAD;
        }
        if self.candidate_memory > limit {
            let mut priorities: Vec<u64> = self.candidates.values().copied().collect();
            self.bar = *priorities.select_nth_unstable(self.candidates.len() / 2).1;
            self.candidates.retain(|_, raised| *raised > self.bar);
            self.candidate_memory =
                self.candidates.keys().map(|key| key.len() + CANDIDATE_OVERHEAD).sum();
        }
    }
}

impl Dict {
    #[inline]
    pub(super) fn count_read(&mut self) {
        if let Some(promoter) = &mut self.promoter {
            promoter.untold_reads += 1;
        }
    }

    fn age_of(&self, ticket: u64) -> u64 {
        self.next_ticket.saturating_sub(ticket.saturating_add(1))
    }

    /// Tells the scheme of a read. Returns the record's new priority, if that is higher.
    fn raise(&mut self, drawn: u64, raised: u64, record_len: usize, age: u64) -> Option<u64> {
        let promoter = self.promoter.as_mut()?;
        let (count, bytes) = &mut promoter.promoted;
        (*count, *bytes) = (*count + 1, *bytes + record_len as u64 + 9);
        let root_records = (self.plan.root_room.hot / 4 * 3 / (*bytes / *count)).max(1);
        let random = promoter.rng.next_u64();
        let elapsed = mem::take(&mut promoter.untold_reads);
        let access = Access {
            drawn,
            raised: (raised != 0).then_some(raised),
            random,
            elapsed,
            age,
            root_records,
        };
        promoter.scheme.raise(&access, &mut promoter.state).filter(|&new| new > raised)
    }

    /// After an immediate lookup, whose value is in `self.value`.
    pub(super) fn promote_found(&mut self, key: &[u8], drawn: u64, hit: Hit) -> Result<()> {
        let Some(raised) = self.raise(drawn, hit.raised, key.len() + self.value.len(), 0) else {
            return Ok(());
        };
        self.is_changed = true;
        match hit.in_inbox {
            Some(position) if hit.raised != 0 => {
                self.inbox.set_raised(self.layout, position, raised)
            }
            _ => self.send_again(key, raised),
        }
        let value = mem::take(&mut self.value);
        self.make_room()?;
        self.value = value;
        Ok(())
    }

    fn send_again(&mut self, key: &[u8], raised: u64) {
        self.is_changed = true;
        self.inbox
            .push(self.layout, Message { key, action: Action::Put { value: &self.value, raised } });
    }

    /// After a lazy search at node `id` has been answered by `write`, which it returns raised.
    #[inline(never)]
    pub(super) fn promote_searched<'a>(
        &mut self,
        id: NodeId,
        ticket: u64,
        write: Message<'a>,
    ) -> Message<'a> {
        let Message { key, action: Action::Put { value, raised } } = write else { return write };
        let Some(raised) =
            self.raise(self.drawn(key), raised, key.len() + value.len(), self.age_of(ticket))
        else {
            return write;
        };
        if id != ROOT && raised > self.tree[ROOT].buffer.floors.raised {
            self.nominate(key, raised);
        }
        Message { key, action: Action::Put { value, raised } }
    }

    /// After a search has been answered by a lookup, which rewrites nothing.
    pub(super) fn promote_looked_up(
        &mut self,
        ticket: u64,
        key: &[u8],
        drawn: u64,
        mut raised: u64,
    ) {
        let known = self.promoter.as_ref().and_then(|promoter| promoter.candidates.get(key));
        raised = raised.max(known.copied().unwrap_or(0));
        if let Some(new) =
            self.raise(drawn, raised, key.len() + self.value.len(), self.age_of(ticket))
        {
            self.nominate(key, new);
        }
    }

    fn nominate(&mut self, key: &[u8], raised: u64) {
        if let Some(promoter) = &mut self.promoter {
            promoter.nominate(key, raised, self.plan.small_share);
        }
    }

    /// Sends the records that searches have named to the root.
    pub(super) fn lift_searched(&mut self) -> Result<()> {
        let Some(promoter) = &mut self.promoter else { return Ok(()) };
        (promoter.candidate_memory, promoter.bar) = (0, 0);
        let descents = self.descents;
        for (key, raised) in mem::take(&mut promoter.candidates) {
            if let Some(hit) = self.find(&key, self.drawn(&key))? {
                self.send_again(&key, raised.max(hit.raised));
            }
            if self.inbox.weight() >= self.plan.inbox {
                self.pass_inbox_on()?;
            }
        }
        self.descents = descents;
        Ok(())
    }
}
