//! What reads tell the writer.
//!
//! No node has a counter. A read adds the share of a remedy's effort that it has wasted to one sum,
//! and the node at which that passes a whole number gets its remedy. So each node is chosen in
//! proportion to its waste, and nothing is lost when its table leaves memory.

use std::{
    collections::VecDeque,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};

use crate::{
    base::{process::PerProcess, sync::thread_number},
    dict::{
        policy::{Task, remedy},
        run::Effort,
        version::{Node, Place},
    },
};

const ONE: u64 = 1 << 32;
const MOST_REQUESTS: usize = 16;
/// What other threads waste counts this many times less. The writer pays for the remedy, and one
/// busy reader would otherwise take half its time.
const DISCOUNT_FOR_OTHERS: u64 = 8;

pub(crate) struct Request {
    pub place: Place,
    pub task: Task,
    /// The pending runs that the node had. An old snapshot may see some that are gone.
    pub runs: usize,
}

#[derive(Default)]
pub(crate) struct Waste {
    /// Cleared where nobody would act on it.
    pub is_heeded: AtomicBool,
    /// Set when the writer has something to see to.
    pub needs_attention: Arc<AtomicBool>,
    /// The thread on which the writer last saw to its jobs.
    pub writers_thread: AtomicUsize,
    /// For the root, whose remedies are cheap and frequent, and for all other nodes.
    sums: [Sum; 2],
    requests: PerProcess<Mutex<VecDeque<Request>>>,
}

/// Aligned so that readers who add to it do not slow down the writer's look at `needs_attention`.
#[derive(Default)]
#[repr(align(64))]
struct Sum(AtomicU64);

impl Waste {
    /// Notes that a read of `key` has wasted `effort` at a node: on dead records, or on extra runs.
    #[inline]
    pub fn report(
        &self,
        (node, is_root): (&Node, bool),
        key: &[u8],
        effort: Effort,
        is_for_dead: bool,
    ) {
        if effort.0 == 0 || !self.is_heeded.load(Relaxed) {
            return;
        }
        let Some((task, cost)) = remedy(node, is_root, is_for_dead) else { return };
        let is_own = [0, thread_number()].contains(&self.writers_thread.load(Relaxed));
        let cost = if is_own { cost } else { cost.saturating_mul(DISCOUNT_FOR_OTHERS) };
        let share = (effort.0.min(ONE - 1) * ONE / cost.max(1)).min(ONE);
        if self.sums[usize::from(!is_root)].0.fetch_add(share, Relaxed) % ONE + share >= ONE {
            let place =
                if is_root { Place::root() } else { Place { level: node.level, key: key.into() } };
            self.request(Request { place, task, runs: node.pending.len() });
        }
    }

    pub fn request(&self, request: Request) {
        let mut requests = self.requests.lock_inherited();
        if requests.len() < MOST_REQUESTS {
            requests.push_back(request);
        }
        self.needs_attention.store(true, std::sync::atomic::Ordering::Release);
    }

    pub fn take(&self) -> Option<Request> {
        self.requests.lock_inherited().pop_front()
    }

    /// Takes a request to merge the root's runs, which needs no job.
    pub fn take_root_merge(&self) -> bool {
        let mut requests = self.requests.lock_inherited();
        let before = requests.len();
        requests.retain(|request| !request.place.is_root() || request.task == Task::Empty);
        requests.len() < before
    }

    pub fn put_back(&self, request: Request) {
        self.requests.lock_inherited().push_front(request);
    }

    /// Whether requests come faster than the other threads serve them.
    pub fn is_piling_up(&self) -> bool {
        self.requests.lock_inherited().len() >= MOST_REQUESTS / 2
    }
}
