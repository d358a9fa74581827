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
        let (emitter, stream) = self.emitter(&mut builder);
        builder.build(move |capabilities| {
            let mut emitter = emitter(capabilities);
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
        let (emitter, stream) = self.emitter(&mut builder);
        builder.build(move |capabilities| {
            let mut emitter =
                Emitter { records: shared.attempt(|| records), ..emitter(capabilities) };
            move |_| emitter.step(&shared)
        });
        stream
    }

    /// Adds an output. Its emitter can be made once Timely has given out the capability.
    fn emitter<D: 'static, I>(
        &self,
        builder: &mut OperatorBuilder<'scope, u64>,
    ) -> (impl FnOnce(Vec<Capability<u64>>) -> Emitter<D, I> + use<D, I>, Stream<'scope, D>) {
        let (output, stream) = builder.new_output();
        let (activator, epoch) =
            (self.scope.activator_for(builder.operator_info().address), self.number);
        let make = move |capabilities: Vec<Capability<u64>>| {
            let capability = capabilities.first().map(|first| first.delayed(&epoch));
            Emitter { output, capability, activator, records: None }
        };
        (make, stream)
    }
}

struct Emitter<D, I> {
    output: Output<u64, Vec<D>>,
    capability: Option<Capability<u64>>,
    activator: Activator,
    records: Option<I>,
}

impl<D: Codec + 'static, I: Iterator<Item = Result<D>>> Emitter<D, I> {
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
