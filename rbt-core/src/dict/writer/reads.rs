//! Reads through the writer, which see the inbox too.

use std::sync::Arc;

use super::{
    Changes, Writer, check_writable,
    promote::{Promoter, Promotion},
};
use crate::{
    Error, Result,
    dict::{
        job::RawAnswer,
        message::{Action, Message},
        read::{Hit, Prefetch, Scan},
        run::KeyRange,
        version::Node,
    },
    io::Pin,
    keys::Layout,
};

impl Writer {
    /// Looks `key` up and counts it as a read. The value, if any, is left in `self.lookup`.
    #[inline]
    pub fn get(&mut self, key: &[u8]) -> Result<bool> {
        if self.aliases().is_long(key.len()) { self.get_long(key) } else { self.get_stored(key) }
    }

    #[inline]
    pub(super) fn get_stored(&mut self, key: &[u8]) -> Result<bool> {
        let (drawn, descents) = (self.env().context.drawn(key), self.lookup.descents);
        let is_there = match self.promoter.as_deref_mut().is_some_and(Promoter::count_read) {
            true => self.get_and_promote(key, drawn)?,
            false => self.find(key, drawn)?.is_some(),
        };
        self.live.root_hits += u64::from(self.lookup.descents == descents);
        Ok(is_there)
    }

    #[inline]
    pub(super) fn find(&mut self, key: &[u8], drawn: u64) -> Result<Option<Hit>> {
        let (env, lookup) = (&*self.live.env, &mut self.lookup);
        lookup.begin();
        let meet = |write: Action| lookup.meet(env.context.layout, write);
        if !self.inbox.find(&env.context, (key, drawn), meet)? {
            lookup.through(env, &self.live.root, key, drawn)?;
        }
        lookup.finish(env, key)
    }

    /// As `get`, without the value, unless a scheme may want that.
    pub fn contains(&mut self, key: &[u8]) -> Result<bool> {
        if self.promoter.is_some() || self.aliases().is_long(key.len()) {
            return self.get(key);
        }
        let descents = self.lookup.descents;
        let is_there = self.contains_stored(key, self.env().context.drawn(key))?;
        self.live.root_hits += u64::from(self.lookup.descents == descents);
        Ok(is_there)
    }

    /// It reads no large value, and folds nothing.
    pub(super) fn contains_stored(&mut self, key: &[u8], drawn: u64) -> Result<bool> {
        let (env, lookup) = (&*self.live.env, &mut self.lookup);
        if let Some(write) = self.inbox.newest(&env.context, (key, drawn)) {
            return Ok(write != Action::Delete);
        }
        lookup.begin_with_the_newest_alone();
        lookup.through(env, &self.live.root, key, drawn).map(|()| lookup.is_there())
    }

    fn get_and_promote(&mut self, key: &[u8], drawn: u64) -> Result<bool> {
        let Some(promoter) = &mut self.promoter else { return Ok(false) };
        let slot = promoter.find(key, drawn);
        if let Some((slot, value)) = slot.and_then(|slot| Some((slot, promoter.value(slot)?))) {
            value.clone_into(&mut self.lookup.value);
            promoter.read_again(slot, drawn);
            return Ok(true);
        }
        let (Some(Hit { raised }), Some(promoter)) = (self.find(key, drawn)?, &mut self.promoter)
        else {
            return Ok(false);
        };
        // A large value has one message that refers to it, and a promoted copy would be a second.
        if self.lookup.value.len() < self.live.env.context.large_value() {
            let value = Some(&self.lookup.value[..]);
            match slot {
                Some(slot) => {
                    promoter.read_again(slot, drawn);
                    promoter.store(slot, key, value);
                }
                None => promoter.read_first(Promotion { key, value, raised }, drawn),
            }
            self.watch_promoter();
        }
        Ok(true)
    }

    #[inline]
    fn watch_promoter(&mut self) {
        let memory = self.promoter.as_ref().map_or(0, |promoter| promoter.memory());
        if !self.is_watched || memory > self.promoter_memory + (16 << 10) {
            self.promoter_memory = memory;
            self.take_stock();
            self.live.account();
        }
    }

    /// Looks up ascending keys, and gives `found` the position and value of each that is there.
    pub fn get_sorted(
        &mut self,
        keys: &[&[u8]],
        mut found: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (env, mut prefetch) = (self.env().clone(), Prefetch::default());
        self.lookup.is_sorted = true;
        let result = keys.iter().enumerate().try_for_each(|(position, key)| {
            prefetch.before((keys, position), &env, &self.live.root, || {
                env.context.disk.space().pin()
            })?;
            if self.get(key)? { found(position, &self.lookup.value) } else { Ok(()) }
        });
        self.lookup.is_sorted = false;
        result
    }

    /// Sends a lazy search, and returns its ticket.
    #[inline]
    pub fn search(&mut self, layout: Layout, key: &[u8]) -> Result<u64> {
        let (plan, ticket) = (&self.live.env.plan, self.state.next_ticket);
        if key.len() > plan.record_limit {
            return Err(Error::RecordTooLarge { size: key.len(), limit: plan.record_limit });
        }
        if self.live.disk().device.is_read_only || self.aliases().is_long(key.len()) {
            self.answer_at_once(ticket, key)?;
        } else if !self.promoter.as_deref_mut().is_some_and(Promoter::count_read)
            || !self.search_promoted(ticket, key)?
        {
            self.inbox
                .push(layout, Message { key, action: Action::Search { ticket, operand: None } });
            self.attend_soon_if_full();
        }
        self.state.next_ticket += 1;
        Ok(ticket)
    }

    /// A read-only handle cannot send a search down, nor spill its answer. And the anchors of a long
    /// key might be gone by the time that its answer needed them.
    fn answer_at_once(&mut self, ticket: u64, key: &[u8]) -> Result<()> {
        let can_spill = !self.live.disk().device.is_read_only;
        if !can_spill && self.live.answers.unspilled_bytes() as u64 >= self.env().plan.node {
            return Err(Error::TooManyAnswers);
        }
        let value = self.get(key)?.then_some(&self.lookup.value[..]);
        self.live.answers.push(RawAnswer { ticket, key, value });
        if ticket.is_multiple_of(1024) {
            self.live.account();
        }
        if can_spill { self.spill_answers_if_full() } else { Ok(()) }
    }

    fn spill_answers_if_full(&mut self) -> Result<()> {
        if self.live.answers.is_full() {
            self.change(|writer| writer.live.answers.spill())?;
        }
        Ok(())
    }

    /// Tells the scheme of a search, and answers it if its record is among the promoted ones.
    fn search_promoted(&mut self, ticket: u64, key: &[u8]) -> Result<bool> {
        let (Some(promoter), drawn) = (&mut self.promoter, self.live.env.context.drawn(key)) else {
            return Ok(false);
        };
        let Some(slot) = promoter.find(key, drawn) else {
            promoter.read_first(Promotion { key, value: None, raised: 0 }, drawn);
            self.watch_promoter();
            return Ok(false);
        };
        promoter.read_again(slot, drawn);
        let value @ Some(_) = promoter.value(slot) else { return Ok(false) };
        self.live.answers.push(RawAnswer { ticket, key, value });
        self.live.root_hits += 1;
        self.spill_answers_if_full().map(|()| true)
    }

    /// The present version with the inbox in it, and what keeps its blocks in place.
    pub fn version(&mut self) -> Result<(Arc<Node>, Pin)> {
        if !self.inbox.is_empty() {
            self.change(Self::seal)?;
        }
        Ok((self.live.root.clone(), self.live.disk().space().pin()))
    }

    /// As `version`, for a sample of `count`. A refill that is under way is finished first if the
    /// root has too few: the sample would have to read as much.
    pub fn version_to_sample(&mut self, count: u64) -> Result<(Arc<Node>, Pin)> {
        let is_short = |root: &Node| root.own().records() < count;
        drop(self.version()?);
        if is_short(&self.live.root) && !self.live.disk().device.is_read_only {
            self.change(|writer| {
                writer
                    .live
                    .work_while(|live, _| live.root.fill.is_some() || live.root.dead.in_sample > 0)
            })?;
        }
        self.version()
    }

    /// `range`, without the keys at its ends that are known to be absent.
    #[inline]
    pub fn trim(&mut self, range: KeyRange) -> KeyRange {
        let range = self.ends.trim(range);
        self.is_watched |= self.ends.is_watching();
        range
    }

    /// A scan has found `gap` to hold only deleted records.
    pub fn add_gap(&mut self, gap: KeyRange) {
        self.ends.add_gap(gap);
        self.is_watched = true;
    }

    /// The record with the smallest key; or, at `end` 1, the largest.
    #[inline(always)]
    pub fn first(&mut self, layout: Layout, end: usize) -> Result<Option<(&[u8], &[u8])>> {
        let is_alias = self.ready_first(layout, end)?;
        let first = self.ends.fronts[end].first(layout);
        Ok(first.map(|(key, value)| (if is_alias { &self.key } else { key }, value)))
    }

    /// Has a front hold its first record. Returns whether that has an alias, and so its key in `self.key`.
    #[inline(always)]
    fn ready_first(&mut self, layout: Layout, end: usize) -> Result<bool> {
        let (front, aliases) = (&mut self.ends.fronts[end], &self.live.env.context.aliases);
        match front.first(layout).map(|(key, _)| key.len()) {
            Some(len) if !aliases.is_long(len) => return Ok(false),
            None if !front.has_everything() => self.refill_front(end)?,
            _ => {}
        }
        self.expand_first(end)
    }

    #[inline(never)]
    fn refill_front(&mut self, end: usize) -> Result<()> {
        let ((root, _pin), range) = (self.version()?, self.trim(KeyRange::default()));
        self.ends.fronts[end].refill(&self.live.env, Scan::new(root, range, end == 1, 0))?;
        self.take_stock();
        Ok(())
    }

    /// Removes the record that `first` would give, after `take` has made something of it. If that
    /// fails, the record stays.
    #[inline(always)]
    pub fn pop<T>(
        &mut self,
        layout: Layout,
        end: usize,
        take: impl FnOnce(&[u8], &[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        check_writable(self.live.disk())?;
        let is_alias = self.ready_first(layout, end)?;
        let front = &mut self.ends.fronts[end];
        let Some((key, value)) = front.first(layout) else { return Ok(None) };
        let taken = take(if is_alias { &self.key } else { key }, value)?;
        self.inbox.push(layout, Message { key, action: Action::Delete });
        front.remove_first(layout);
        if let Some(delete) = self.inbox.last(layout) {
            self.ends.note_at(1 - end, delete);
            if let Some(promoter) = &mut self.promoter {
                promoter.forget_value(delete.key, self.live.env.context.drawn(delete.key));
            }
        }
        let len = self.known_len.map(|len| len - 1);
        self.note_change(Changes::NoGrowth);
        self.known_len = len;
        self.attend_soon_if_full();
        if is_alias {
            self.release_popped()?;
        }
        Ok(Some(taken))
    }
}
