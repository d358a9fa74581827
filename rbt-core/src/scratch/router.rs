//! A router is the memory in which one batch is routed. It goes to a thread with its batch, and
//! comes back with the records grouped by child. Batches are delivered in the order they left, so
//! the tree is the same however the threads were scheduled.
//!
//! A batch with a long record is not grouped, which would copy it. Nor is one with a key that has to
//! be compared with stored tails. The caller's thread routes those, a record at a time.

use std::mem;

use super::{RawQueue, classify::Classifier, nodes::Amount, plan::WORTH_A_THREAD};
use crate::{
    Result,
    keys::Layout,
    memory::Buffer,
    memory::discard,
    sched::{JobKind, Promise},
    scratch::nodes::{Cuts, NodeId},
};

#[derive(Default)]
pub(super) struct Router {
    /// A batch of pushed records. When this is empty, the batch is in `buffer`.
    pub pushed: Vec<u8>,
    pub buffer: Buffer,
    pub amount: Amount,
    /// See [`QueuePlan::is_long`](super::plan::QueuePlan::is_long).
    pub is_long: bool,
    pub classifier: Classifier,
    /// The index of the child that takes the whole batch, if one does.
    pub only_child: Option<usize>,
    /// The cuts, and whether to isolate ties, while routing is left to the caller's thread.
    unrouted: Option<(Cuts, bool)>,
    /// The child of each record, if that thread has routed them.
    children: Vec<u16>,
}

impl Drop for Router {
    fn drop(&mut self) {
        discard(&mut self.pushed);
    }
}

impl Router {
    pub fn bytes(&self) -> &[u8] {
        if self.pushed.is_empty() { &self.buffer[..self.amount.bytes] } else { &self.pushed }
    }

    pub fn classify(&mut self, layout: Layout, cuts: Cuts, isolate_ties: bool) {
        let has_key_of = |len| layout.records(self.bytes()).any(|record| record.key.len() >= len);
        if self.is_long || cuts.tails_start().is_some_and(has_key_of) {
            self.unrouted = Some((cuts, isolate_ties));
            return;
        }
        let mut classifier = mem::take(&mut self.classifier);
        self.only_child = classifier.classify(layout, cuts.heads(), self.bytes(), isolate_ties);
        self.classifier = classifier;
    }
}

impl RawQueue {
    /// Starts a job on `bytes` of records: on any thread, or here and now if they are few.
    pub(super) fn start<T: Send + 'static>(
        &self,
        task: JobKind,
        bytes: usize,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Promise<T> {
        match bytes >= WORTH_A_THREAD {
            true if self.workers().is_enabled() => self.workers().spawn(task, job),
            true => Promise::deferred(job),
            false => Promise::kept(job()),
        }
    }

    /// Does what [`Router::classify`] has left. After an error it can be called again.
    pub(super) fn finish_routing(&mut self, router: &mut Router) -> Result<()> {
        let Some((cuts, isolate_ties)) = &router.unrouted else { return Ok(()) };
        let route = |key| cuts.route(&mut self.tree.file, key, *isolate_ties);
        let routed = self.layout.records(router.bytes()).map(|record| record.key).map(route);
        router.children = routed.map(|child| Ok(child? as u16)).collect::<Result<_>>()?;
        let is_only = |first: &&u16| router.children.iter().all(|child| child == *first);
        router.only_child = router.children.first().filter(is_only).map(|&child| child.into());
        router.unrouted = None;
        Ok(())
    }

    /// Copies a routed batch to `children`.
    pub(super) fn deliver(&mut self, router: &Router, children: &[NodeId]) {
        if let Some(index) = router.only_child {
            self.note_whole_batch(children[index]);
            return self.append(children[index], router.bytes(), router.amount.records);
        }
        let records = self.layout.records(router.bytes());
        let mut give = |(index, bytes, records): (usize, &[u8], usize)| {
            self.append(children[index], bytes, records);
            self.tree[children[index]].buffer.has_shared_batches = true;
        };
        if router.children.is_empty() {
            return router.classifier.groups().for_each(give);
        }
        records
            .zip(&router.children)
            .for_each(|(record, &child)| give((child.into(), record.bytes, 1)));
    }

    pub(super) fn note_whole_batch(&mut self, id: NodeId) {
        if self.tree[id].is_leaf() {
            self.filling_leaf = id;
        }
    }

    pub(super) fn append(&mut self, id: NodeId, bytes: &[u8], records: usize) {
        self.make_pages_available_for(bytes.len());
        let (overhead, limit) = (self.overhead, self.plan.run);
        let (buffer, file) = self.tree.buffer_and_file(id);
        buffer.append(file, bytes, records, |sum| sum.weight(overhead) <= limit);
    }

    pub(super) fn take_router(&mut self) -> Router {
        let (room, fan_out) = (self.plan.batch_room(), self.plan.limits.fan_out);
        self.idle_routers.pop().unwrap_or_else(|| {
            let mut fresh = Router::default();
            fresh.classifier = Classifier::new(self.layout, room, fan_out);
            fresh
        })
    }

    pub(super) fn release_router(&mut self, mut router: Router) {
        router.pushed.clear();
        (router.unrouted, router.children) = Default::default();
        if !router.is_long {
            self.idle_routers.push(router);
        }
    }
}
