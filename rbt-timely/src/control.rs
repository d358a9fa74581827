//! The dataflow that lasts as long as a job. It carries what workers say to each other: receipts
//! for batches, the words on which they agree, and failures.

use std::{
    cell::RefCell,
    collections::VecDeque,
    mem::{self, discriminant},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use serde::{Deserialize, Serialize};
use timely::{
    container::CapacityContainerBuilder,
    dataflow::{
        channels::pact::Exchange,
        operators::{Operator, generic::source},
    },
    scheduling::Activator,
    worker::Worker,
};

use crate::{Error, Result, checkpoint::Report, network::Network, pace::Window, stall::Watch};

/// A lost connection wakes no worker, so an idle one looks this often.
const LONGEST_PARK: Duration = Duration::from_millis(100);

/// What each worker contributes to a [`Control::gather`].
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Word {
    Report(Report),
    Begin,
    Committed,
    Value(Vec<u8>),
    Done,
}

#[derive(Clone, Serialize, Deserialize)]
enum Note {
    /// The sender has emitted this many batches in all.
    Emitted(u64),
    /// The sender has run its operators since the receiver had emitted this many.
    Receipt(u64),
    Said(Word),
    Stopped(String),
    /// The sender waits for an input with nothing to do, and asks whether the receiver does too.
    Stalled(u64),
    StalledToo(u64),
}

#[derive(Serialize, Deserialize)]
struct Letter {
    from: usize,
    to: usize,
    note: Note,
}

type Tray = Rc<RefCell<Vec<Letter>>>;

pub(crate) struct Control {
    pub worker: Worker,
    pub window: Rc<Window>,
    pub network: Arc<Network>,
    inbox: Tray,
    outbox: Tray,
    sender: Option<Activator>,
    /// Workers, and the counts of batches that they have announced.
    receipts_due: Vec<(usize, u64)>,
    /// What each worker has said and no gather has taken yet.
    words: Vec<VecDeque<Word>>,
    /// The first worker known to have stopped, and why.
    stopped: Option<(usize, String)>,
    watch: Watch,
}

impl Control {
    pub fn new(worker: &mut Worker, network: Arc<Network>) -> Self {
        let (inbox, outbox, mut sender) = (Tray::default(), Tray::default(), None);
        worker.dataflow_named::<u64, _, _>("Control", |scope| {
            let (inbox, outbox) = (inbox.clone(), outbox.clone());
            source::<_, CapacityContainerBuilder<Vec<Letter>>, _, _>(
                scope,
                "Send",
                |time, info| {
                    sender = Some(scope.activator_for(info.address));
                    move |output| output.session(&time).give_container(&mut outbox.take())
                },
            )
            .sink(
                Exchange::new(|letter: &Letter| letter.to as u64),
                "Receive",
                move |(input, _)| input.for_each(|_, letters| inbox.borrow_mut().append(letters)),
            );
        });
        let (window, words) = (Window::new(worker.peers()), vec![VecDeque::new(); worker.peers()]);
        let watch = Watch::new(worker);
        let (worker, window, receipts_due) = (worker.clone(), window.into(), Vec::new());
        Self {
            worker,
            window,
            network,
            inbox,
            outbox,
            sender,
            receipts_due,
            words,
            stopped: None,
            watch,
        }
    }

    /// Says `word` to all, and waits for the word of each.
    pub fn gather(&mut self, word: Word) -> Result<Vec<Word>> {
        self.check()?;
        self.broadcast(&Note::Said(word));
        self.run_until(|control| Ok(control.words.iter().all(|said| !said.is_empty())))?;
        let words: Vec<_> = self.words.iter_mut().filter_map(VecDeque::pop_front).collect();
        match words.iter().position(|word| discriminant(word) != discriminant(&words[0])) {
            None => Ok(words),
            Some(worker) => Err(Error::OutOfStep { worker }).inspect_err(|e| self.stop_quietly(e)),
        }
    }

    /// Steps the worker until `is_done`, or until the job has stopped.
    pub fn run_until(&mut self, mut is_done: impl FnMut(&Self) -> Result<bool>) -> Result<()> {
        while !is_done(self)? {
            self.check()?;
            self.worker.step_or_park(Some(LONGEST_PARK));
            // After the step, so that a note follows its batches and a receipt the work on them.
            if let Some(batches) = self.window.unannounced() {
                self.broadcast(&Note::Emitted(batches));
            }
            self.inbox.take().into_iter().for_each(|letter| self.read(letter));
            if self.watch.are_all_stalled(self.worker.peers()) {
                return Err(Error::OpenInput);
            }
            if let Some(question) = self.watch.ask() {
                self.broadcast(&Note::Stalled(question));
            }
            // Between epochs nothing takes in the batches of a worker that is ahead.
            if self.worker.installed_dataflows().len() > 1 {
                for (to, batches) in mem::take(&mut self.receipts_due) {
                    self.send(to, Note::Receipt(batches));
                }
            }
        }
        Ok(())
    }

    /// Ends the epoch that is running, and tells the others unless they know.
    pub fn stop(&mut self, reason: String) {
        self.drop_dataflows_from(1);
        if self.stopped.is_none() {
            self.broadcast(&Note::Stopped(reason.clone()));
            self.stopped = Some((self.worker.index(), reason));
            self.worker.step();
        }
    }

    /// For an error that every worker finds by itself. To tell them would forestall that.
    pub fn stop_quietly(&mut self, error: &Error) {
        self.stopped.get_or_insert_with(|| (self.worker.index(), error.to_string()));
    }

    pub fn close(mut self) {
        self.drop_dataflows_from(0);
    }

    fn drop_dataflows_from(&mut self, first: usize) {
        let dataflows = self.worker.installed_dataflows().into_iter();
        dataflows
            .filter(|index| *index >= first)
            .for_each(|index| self.worker.drop_dataflow(index));
    }

    fn check(&self) -> Result<()> {
        if let Some(loss) = self.network.loss() {
            return Err(loss);
        }
        self.stopped
            .clone()
            .map_or(Ok(()), |(worker, reason)| Err(Error::Worker { worker, reason }))
    }

    fn read(&mut self, Letter { from, note, .. }: Letter) {
        match note {
            Note::Emitted(batches) => self.receipts_due.push((from, batches)),
            Note::Receipt(batches) => self.window.confirm(from, batches),
            Note::Said(word) => self.words[from].push_back(word),
            Note::Stopped(reason) => drop(self.stopped.get_or_insert((from, reason))),
            Note::Stalled(question) if self.watch.is_stalled() => {
                self.send(from, Note::StalledToo(question));
            }
            Note::Stalled(_) => {}
            Note::StalledToo(question) => self.watch.hear_agreement(question),
        }
    }

    fn broadcast(&self, note: &Note) {
        (0..self.worker.peers()).for_each(|to| self.send(to, note.clone()));
    }

    fn send(&self, to: usize, note: Note) {
        self.outbox.borrow_mut().push(Letter { from: self.worker.index(), to, note });
        self.sender.iter().for_each(Activator::activate);
    }
}

impl Word {
    pub fn into_report(self) -> Option<Report> {
        if let Self::Report(report) = self { Some(report) } else { None }
    }

    pub fn into_value(self) -> Option<Vec<u8>> {
        if let Self::Value(bytes) = self { Some(bytes) } else { None }
    }
}
