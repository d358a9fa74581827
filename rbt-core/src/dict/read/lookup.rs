//! Immediate lookups: down the key's path, newest run first, until a put, a delete or its home.

use std::{ops::ControlFlow, slice, sync::Arc};

use super::ReadOnly;
use crate::{
    Result,
    base::wire::Reader,
    dict::{
        Env,
        message::{Action, Fold, Format, LARGEST_SPARE, Message},
        run::{Candidate, Effort, Probe},
        version::Node,
    },
    keys::Layout,
    memory::FilterPlace,
};

/// A record that a lookup found. Its value is in [`Lookup::value`].
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    pub raised: u64,
}

/// The buffers of a lookup, which serve for one after another.
#[derive(Default)]
pub(crate) struct Lookup {
    pub value: Vec<u8>,
    /// Set while keys come in order, so that each block is wanted again at once.
    pub is_sorted: bool,
    /// The nodes below the first that lookups have gone through.
    pub descents: u64,
    wants_the_newest_alone: bool,
    /// Set if the newest message was a plain put, which is the common case.
    hit: Option<Hit>,
    /// Otherwise the messages met so far, newest first, and where each starts.
    met: Vec<u8>,
    starts: Vec<usize>,
    fold: Fold,
}

/// What to do with the candidates on a key's path.
pub(super) trait Visitor {
    fn candidate(&mut self, candidate: Candidate, probe: &mut Probe) -> Result<ControlFlow<()>>;

    /// The pending runs of the node at `depth` have been asked, at this effort.
    fn leave(&mut self, _node: &Node, _depth: u64, _effort: Effort) {}
}

/// Visits the blocks that may hold writes of `key`, newest first. Of the first node, only the
/// `older` oldest pending runs count.
#[inline]
pub(super) fn descend(
    env: &Env,
    (top, mut older): (&Node, usize),
    (key, drawn): (&[u8], u64),
    visitor: &mut impl Visitor,
) -> Result<()> {
    let (mut probe, mut below) = (Probe::new(&env.context, key, drawn), None::<Arc<Node>>);
    for depth in 0.. {
        let node = below.as_deref().unwrap_or(top);
        let pending = &node.pending[..older.min(node.pending.len())];
        probe.effort = Effort::default();
        let mut visit = |candidate, probe: &mut Probe| visitor.candidate(candidate, probe);
        let place = if node.is_leaf() { FilterPlace::InALeaf } else { FilterPlace::AboveTheLeaves };
        let flow = probe.candidates((pending, node.paged_filter.as_deref()), place, &mut visit)?;
        let (effort, is_home) = (probe.effort, drawn >= node.floor_for(key));
        let may_rest_here = is_home || node.residents.run.tally.raised > 0;
        let residents = (slice::from_ref(&node.residents.run), None);
        let place = if is_home { FilterPlace::Last } else { place };
        let is_done = flow.is_break()
            || may_rest_here && probe.candidates(residents, place, &mut visit)?.is_break()
            || is_home;
        visitor.leave(node, depth, effort);
        if is_done {
            break;
        }
        let step = |table: &crate::dict::version::Table| {
            table.children[table.splitters.route(key)].clone()
        };
        below = Some(match &node.branch.loaded {
            Some(table) => step(table),
            None => step(&*node.table(&env.context.disk)?),
        });
        older = usize::MAX;
    }
    Ok(())
}

struct Finder<'a> {
    env: &'a Env,
    key: &'a [u8],
    lookup: &'a mut Lookup,
    is_reporting: bool,
}

impl Visitor for Finder<'_> {
    #[inline]
    fn candidate(&mut self, candidate: Candidate, probe: &mut Probe) -> Result<ControlFlow<()>> {
        let (before, layout) = (probe.effort.0, self.env.context.layout);
        let is_sorted = self.lookup.is_sorted;
        if probe.look(candidate, is_sorted, |write| self.lookup.meet(layout, write))? != Some(true)
        {
            return Ok(ControlFlow::Continue(()));
        }
        // The block that has the answer is no waste.
        probe.effort.0 = before - Effort::SEEK;
        Ok(ControlFlow::Break(()))
    }

    #[inline]
    fn leave(&mut self, node: &Node, depth: u64, effort: Effort) {
        self.lookup.descents += u64::from(depth > 0);
        if self.is_reporting {
            self.env.waste.report((node, depth == 0), self.key, effort, false);
        }
    }
}

impl Lookup {
    #[inline]
    pub fn begin(&mut self) {
        (self.hit, self.wants_the_newest_alone) = (None, false);
        self.met.clear();
        self.starts.clear();
    }

    /// That is enough for [`is_there`](Self::is_there).
    pub fn begin_with_the_newest_alone(&mut self) {
        self.begin();
        self.wants_the_newest_alone = true;
    }

    /// Takes the next older message of the key. Returns whether that settles it.
    #[inline]
    pub fn meet(&mut self, layout: Layout, write: Action) -> bool {
        match write {
            Action::Put { value, raised } if self.starts.is_empty() => {
                value.clone_into(&mut self.value);
                self.hit = Some(Hit { raised });
            }
            _ => {
                self.starts.push(self.met.len());
                Format::tagged(layout).put_action(&mut self.met, write);
            }
        }
        write.is_final() || self.wants_the_newest_alone
    }

    /// Goes on through a whole version, and reports what it wastes there.
    #[inline]
    pub fn through(&mut self, env: &Env, root: &Node, key: &[u8], drawn: u64) -> Result<()> {
        let mut finder = Finder { env, key, lookup: self, is_reporting: true };
        descend(env, (root, usize::MAX), (key, drawn), &mut finder)
    }

    /// Goes on through the `older` oldest pending runs of a node, its residents, and what is below.
    pub fn below(&mut self, env: &Env, from: (&Node, usize), key: &[u8]) -> Result<()> {
        let mut finder = Finder { env, key, lookup: self, is_reporting: false };
        descend(env, from, (key, env.context.drawn(key)), &mut finder)
    }

    /// Once it has been decoded, such a value is not worth its memory.
    #[inline(always)]
    pub fn drop_large_value(&mut self) {
        if self.value.capacity() > LARGEST_SPARE {
            self.value = Vec::new();
        }
    }

    /// Whether the newest message was a put or a merge, without reading or folding any value.
    pub fn is_there(&self) -> bool {
        self.hit.is_some()
            || self.met.first().is_some_and(|&tag| tag != crate::dict::message::TAG_DELETE)
    }

    /// The bytes of the record that the newest message is, without reading a large value.
    pub fn weight(&self, layout: Layout, key: &[u8]) -> u64 {
        let put = self.hit.map(|_| Action::Put { value: &self.value, raised: 0 });
        let newest = put.or_else(|| Format::tagged(layout).read_action(&mut Reader(&self.met)));
        newest.filter(|_| self.is_there()).map_or(0, |action| Message { key, action }.weight())
    }

    /// Folds the messages that were met.
    #[inline]
    pub fn finish(&mut self, env: &Env, key: &[u8]) -> Result<Option<Hit>> {
        if self.starts.is_empty() { Ok(self.hit) } else { self.fold(env, key) }
    }

    fn fold(&mut self, env: &Env, key: &[u8]) -> Result<Option<Hit>> {
        self.drop_large_value();
        let (context, format) = (&env.context, Format::tagged(env.context.layout));
        let read = |&start: &usize| format.read_action(&mut Reader(&self.met[start..]));
        let mut writes = self.starts.iter().rev().filter_map(read);
        let Some(action) = writes.next() else { return Ok(None) };
        let (oldest, effects) = (Message { key, action }, &mut ReadOnly(&context.disk));
        Ok(match self.fold.key(&context.operator, oldest, writes, effects)?.at_home() {
            // Only a combined value can be so long, and it is not worth keeping twice.
            Action::Put { value, raised }
                if value.len() > self.met.len().max(context.large_value()) =>
            {
                self.value = self.fold.take_value();
                Some(Hit { raised })
            }
            Action::Put { value, raised } => {
                value.clone_into(&mut self.value);
                Some(Hit { raised })
            }
            Action::Large(span) => {
                self.value = context.disk.read_large(span)?;
                Some(Hit { raised: 0 })
            }
            _ => None,
        })
    }
}
