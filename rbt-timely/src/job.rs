//! One worker's part in a job: running an epoch, and committing it together with the others.

use std::{fmt, rc::Rc};

use rbt_core::{Codec, Store};

use crate::{
    Epoch, Options, Result,
    checkpoint::{self, Report},
    control::{Control, Word},
    epoch::Shared,
};

/// One worker's part in a job. All workers must make the same calls to
/// [`run_epoch`](Self::run_epoch) and [`gather`](Self::gather), in the same order.
pub struct Job<'a> {
    control: &'a mut Control,
    store: Store,
    next_epoch: u64,
    batch_bytes: usize,
}

impl<'a> Job<'a> {
    pub(crate) fn resume(
        control: &'a mut Control,
        options: &Options,
        stores: &rbt_core::Options,
    ) -> Result<Self> {
        let (index, peers) = (control.worker.index(), control.worker.peers());
        let words = control.gather(Word::Report(Report::survey(options, stores, index)?))?;
        let reports: Vec<_> = words.into_iter().filter_map(Word::into_report).collect();
        // Every worker comes to the same verdict by itself, and so can give it as a typed error.
        let start =
            checkpoint::decide(&reports).inspect_err(|error| control.stop_quietly(error))?;
        let (store, next_epoch) = checkpoint::open(options, stores, (index, peers), start)?;
        Ok(Self { control, store, next_epoch, batch_bytes: options.batch_bytes(peers) })
    }

    pub(crate) fn finish(self) -> Result<()> {
        self.control.gather(Word::Done)?;
        self.store.rollback()?;
        Ok(checkpoint::keep_only(&self.store, self.next_epoch)?)
    }

    /// This worker's index among those of all processes.
    pub fn index(&self) -> usize {
        self.control.worker.index()
    }

    /// The number of workers in all processes.
    pub fn peers(&self) -> usize {
        self.control.worker.peers()
    }

    /// The number of epochs that all workers have committed, in this run and earlier ones. Sources
    /// should go on from here.
    pub fn next_epoch(&self) -> u64 {
        self.next_epoch
    }

    /// This worker's store, whose trees hold the keys that it owns.
    ///
    /// What is changed here lasts if the next epoch is committed. The names of trees and savepoints
    /// that start with `rbt-timely` are taken.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// The bytes that this process has sent to others in this run, with Timely's own messages.
    pub fn bytes_sent(&self) -> u64 {
        self.control.network.bytes_sent()
    }

    /// Runs the dataflow that `build` makes, which must be the same on all workers, and commits it.
    ///
    /// Once this has returned `Ok` on any worker, the epoch is never run again. Until then a crash
    /// may undo it, and a restart then repeats it with all its output. After an error the job is
    /// over, and every further call fails.
    ///
    /// The dataflow ends when all its capabilities have been dropped. So an `InputHandle` that
    /// `build` returns, or leaves open elsewhere, gives [`OpenInput`](crate::Error::OpenInput).
    pub fn run_epoch<R>(&mut self, build: impl FnOnce(&Epoch) -> R) -> Result<R> {
        self.run_and_commit(build).inspect_err(|error| self.control.stop(error.to_string()))
    }

    fn run_and_commit<R>(&mut self, build: impl FnOnce(&Epoch) -> R) -> Result<R> {
        // Nobody may commit this epoch while another still has a savepoint of an earlier try at it.
        self.control.gather(Word::Begin)?;
        let (number, window) = (self.next_epoch, self.control.window.clone());
        let shared = Rc::new(Shared::new(self.store.clone(), window, self.batch_bytes));
        let worker = &mut self.control.worker;
        let dataflow = worker.next_dataflow_index();
        let built =
            worker.dataflow(|scope| build(&Epoch { scope, number, shared: shared.clone() }));
        self.control.run_until(|control| {
            shared.check()?;
            Ok(!control.worker.installed_dataflows().contains(&dataflow))
        })?;
        shared.finish()?;

        checkpoint::save(&self.store, number + 1)?;
        self.control.gather(Word::Committed)?;
        // Only now can no crash lead back to the savepoint before.
        checkpoint::forget_previous(&self.store, number + 1)?;
        self.next_epoch += 1;
        Ok(built)
    }

    /// Gives every worker the `value` of each, in their order. It is for small things, such as a
    /// count that decides whether to go on.
    pub fn gather<T: Codec>(&mut self, value: &T) -> Result<Vec<T>> {
        let mut bytes = Vec::new();
        value.encode_last(&mut bytes)?;
        let values = self.control.gather(Word::Value(bytes))?.into_iter();
        values.filter_map(Word::into_value).map(|bytes| Ok(T::decode_last(&bytes)?)).collect()
    }
}

impl fmt::Debug for Job<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("index", &self.index())
            .field("next_epoch", &self.next_epoch)
            .finish_non_exhaustive()
    }
}
