//! Noticing an epoch that waits for an input which nobody can close.
//!
//! The handle of one of Timely's inputs holds a capability until it is dropped, and cannot leave
//! its thread. While an epoch runs, that thread runs only operators. So if the input is open and no
//! worker has an operator to run, the handle is outside the dataflow and the epoch would never end.
//!
//! 1. Timely's log shows which inputs are open, and when an operator last ran.
//! 2. A worker that has an open input and has been idle for a while asks all the others.
//! 3. Each agrees if it is in the same state. When all have, the epoch has failed.

use std::{
    cell::RefCell,
    collections::BTreeSet,
    rc::Rc,
    time::{Duration, Instant},
};

use timely::{
    logging::{TimelyEvent, TimelyEventBuilder},
    worker::Worker,
};

/// Far longer than a message takes, so that none which would wake an operator is still on its way.
const PATIENCE: Duration = Duration::from_secs(2);
/// Any other operator that holds a capability may be waiting for another thread.
const INPUTS: [&str; 2] = ["Input", "UnorderedInput"];

pub(crate) struct Watch {
    activity: Rc<RefCell<Activity>>,
    /// The number of the last question, when it was asked, and the workers that have agreed.
    question: u64,
    asked_at: Instant,
    agreed: usize,
}

struct Activity {
    open_inputs: BTreeSet<usize>,
    last_run: Instant,
}

impl Watch {
    /// Watches the dataflows that the worker builds from now on.
    pub fn new(worker: &Worker) -> Self {
        let now = Instant::now();
        let activity = Rc::new(RefCell::new(Activity { open_inputs: [].into(), last_run: now }));
        if let Some(mut register) = worker.log_register() {
            let activity = activity.clone();
            register.insert::<TimelyEventBuilder, _>("timely", move |_, events| {
                events.iter().flatten().for_each(|(_, event)| activity.borrow_mut().note(event));
            });
        }
        Self { activity, question: 0, asked_at: now, agreed: 0 }
    }

    pub fn is_stalled(&self) -> bool {
        let activity = self.activity.borrow();
        !activity.open_inputs.is_empty() && activity.last_run.elapsed() >= PATIENCE
    }

    /// The number of a new question to all workers, if it is time for one.
    pub fn ask(&mut self) -> Option<u64> {
        (self.is_stalled() && self.asked_at.elapsed() >= PATIENCE).then(|| {
            (self.question, self.asked_at, self.agreed) = (self.question + 1, Instant::now(), 0);
            self.question
        })
    }

    pub fn hear_agreement(&mut self, question: u64) {
        self.agreed += usize::from(question == self.question);
    }

    pub fn are_all_stalled(&self, workers: usize) -> bool {
        self.agreed == workers && self.activity.borrow().last_run < self.asked_at
    }
}

impl Activity {
    fn note(&mut self, event: &TimelyEvent) {
        match event {
            TimelyEvent::Operates(operator) if INPUTS.contains(&&*operator.name) => {
                self.open_inputs.insert(operator.id);
            }
            TimelyEvent::Shutdown(operator) => {
                self.open_inputs.remove(&operator.id);
            }
            TimelyEvent::Schedule(_) => self.last_run = Instant::now(),
            _ => {}
        }
    }
}
