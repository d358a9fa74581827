//! The shape that all operators have: take in all input, and then emit output in batches.
//!
//! One that fails keeps its capability. So no operator after it, on any worker, takes a part of
//! the epoch for the whole.

use rbt_core::Codec;
use timely::{
    dataflow::{
        channels::pushers::Output,
        operators::{Capability, generic::builder_rc::OperatorBuilder},
    },
    scheduling::Activator,
};

use super::exchange::{Parcels, to_addressee};
use crate::{Epoch, Result, Stream, epoch::Shared, pace::take_batch};

impl<'scope> Epoch<'scope> {
    /// An operator that gives each record to `absorb`, and at the end its state to `finish`.
    pub(super) fn stage<S: 'static, K: Codec, V: Codec, D: Codec + 'static, I>(
        &self,
        name: &str,
        (parcels, state): (Parcels<'scope>, Result<S>),
        mut absorb: impl FnMut(&mut S, K, V) -> Result<()> + 'static,
        finish: impl FnOnce(S) -> Result<I> + 'static,
    ) -> Stream<'scope, D>
    where
        I: Iterator<Item = Result<D>> + 'static,
    {
        // It is built even if it has failed, as Timely needs the same dataflow on all workers.
        let mut absorbing = self.shared.attempt(|| state).map(|state| (state, finish));
        let (mut builder, shared) =
            (OperatorBuilder::new(name.into(), self.scope), self.shared.clone());
        let mut input = builder.new_input(parcels, to_addressee());
        let (mut emitter, stream) = Emitter::new(self, &mut builder);
        builder.build(move |capabilities| {
            emitter.hold(capabilities);
            move |frontiers| {
                input.for_each(|_, parcel| {
                    if let Some((state, _)) = &mut absorbing {
                        shared.attempt(|| parcel.unpack(|key, value| absorb(state, key, value)));
                    }
                });
                if let Some((state, finish)) = absorbing.take_if(|_| frontiers[0].is_empty()) {
                    emitter.records = shared.attempt(|| finish(state));
                }
                emitter.step(&shared);
            }
        });
        stream
    }

    /// An operator that has only output.
    pub(super) fn emit<D: Codec + 'static>(
        &self,
        name: &str,
        records: Result<impl Iterator<Item = Result<D>> + 'static>,
    ) -> Stream<'scope, D> {
        let (mut builder, shared) =
            (OperatorBuilder::new(name.into(), self.scope), self.shared.clone());
        let (mut emitter, stream) = Emitter::new(self, &mut builder);
        emitter.records = shared.attempt(|| records);
        builder.build(move |capabilities| {
            emitter.hold(capabilities);
            move |_| emitter.step(&shared)
        });
        stream
    }
}

/// An operator's output, and the records that are still to go there.
struct Emitter<D, I> {
    output: Output<u64, Vec<D>>,
    epoch: u64,
    capability: Option<Capability<u64>>,
    activator: Activator,
    records: Option<I>,
}

impl<D: Codec + 'static, I: Iterator<Item = Result<D>>> Emitter<D, I> {
    fn new<'scope>(
        epoch: &Epoch<'scope>,
        builder: &mut OperatorBuilder<'scope, u64>,
    ) -> (Self, Stream<'scope, D>) {
        let (output, stream) = builder.new_output();
        let activator = epoch.scope.activator_for(builder.operator_info().address);
        (Self { output, epoch: epoch.number, capability: None, activator, records: None }, stream)
    }

    fn hold(&mut self, capabilities: Vec<Capability<u64>>) {
        self.capability = capabilities.first().map(|first| first.delayed(&self.epoch));
    }

    fn step(&mut self, shared: &Shared) {
        if let (Some(records), Some(capability)) = (&mut self.records, &self.capability)
            && shared.window.admit(&self.activator)
            && let Some((mut batch, is_last)) =
                shared.attempt(|| take_batch(records, shared.batch_bytes))
        {
            self.output.activate().give(capability, &mut batch);
            if is_last {
                (self.records, self.capability) = (None, None);
            } else {
                self.activator.activate();
            }
        }
    }
}
