//! Sending records to their workers. They travel as their `Codec` writes them, so they need no
//! second encoding for Timely, and a key's worker follows from bytes that never change.

use std::{io::Write, mem};

use rbt_core::{Codec, Key};
use timely::{
    Accountable,
    bytes::arc::Bytes,
    communication::Push,
    dataflow::{
        channels::{
            ContainerBytes, Message, Stamp,
            pact::{DistributorPact, ParallelizationContract, Pipeline},
            pushers::exchange::Distributor,
        },
        operators::generic::builder_rc::OperatorBuilder,
    },
};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Epoch, Result, Stream};

/// Part of the format of a job's folders. Trees draw priorities from the same hash under other seeds.
const SEED: u64 = u64::from_be_bytes(*b"rbt-time");
const PARCEL_BYTES: usize = 32 << 10;

pub(super) type Parcels<'scope> = timely::dataflow::Stream<'scope, u64, Parcel>;

/// Encoded keys and values for one worker.
#[derive(Default)]
pub(super) struct Parcel {
    worker: usize,
    records: usize,
    bytes: Vec<u8>,
}

fn owner(encoded_key: &[u8], peers: usize) -> usize {
    ((u128::from(xxh3_64_with_seed(encoded_key, SEED)) * peers as u128) >> 64) as usize
}

impl<'scope> Epoch<'scope> {
    /// Addresses each record to the worker that owns its key.
    pub(super) fn by_key<D: 'static, K: Key, V: Codec>(
        &self,
        records: Stream<'scope, D>,
        split: impl Fn(D) -> (K, V) + 'static,
    ) -> Parcels<'scope> {
        let peers = self.scope.peers();
        self.address(records, split, move |_, key| owner(key, peers))
    }

    /// Addresses each record to the worker that `route` gives for its key, plain and encoded.
    pub(super) fn address<D: 'static, K: Codec, V: Codec>(
        &self,
        records: Stream<'scope, D>,
        split: impl Fn(D) -> (K, V) + 'static,
        route: impl Fn(&K, &[u8]) -> usize + 'static,
    ) -> Parcels<'scope> {
        let mut builder = OperatorBuilder::new("Address".into(), self.scope);
        let mut input = builder.new_input(records, Pipeline);
        let (mut output, parcels) = builder.new_output();
        let empty = |worker| Parcel { worker, ..Parcel::default() };
        let mut open: Vec<_> = (0..self.scope.peers()).map(empty).collect();
        let (shared, mut encoded) = (self.shared.clone(), Vec::new());
        builder.build(move |mut capabilities| {
            move |frontiers| {
                let Some(capability) = capabilities.first() else { return };
                let mut output = output.activate();
                let mut send = |parcel: &mut Parcel| {
                    output.give(capability, &mut mem::replace(parcel, empty(parcel.worker)));
                };
                input.for_each(|_, records| {
                    let pack = |(key, value): (K, V)| {
                        encoded.clear();
                        key.encode(&mut encoded)?;
                        let parcel = &mut open[route(&key, &encoded)];
                        value.encode(&mut encoded)?;
                        parcel.bytes.extend_from_slice(&encoded);
                        parcel.records += 1;
                        if parcel.bytes.len() >= PARCEL_BYTES {
                            send(parcel);
                        }
                        Ok(())
                    };
                    shared.attempt(|| records.drain(..).map(&split).try_for_each(pack));
                });
                // After a failure it sends nothing, and keeps its capability as a stage does.
                let is_sound = shared.attempt(|| Ok(())).is_some();
                open.iter_mut().filter(|_| is_sound).for_each(send);
                if is_sound && frontiers[0].is_empty() {
                    capabilities.clear();
                }
            }
        });
        parcels
    }
}

impl Parcel {
    pub fn unpack<K: Codec, V: Codec>(
        &self,
        mut take: impl FnMut(K, V) -> Result<()>,
    ) -> Result<()> {
        let bytes = &mut &self.bytes[..];
        (0..self.records).try_for_each(|_| take(K::decode(bytes)?, V::decode(bytes)?))
    }
}

impl Accountable for Parcel {
    fn record_count(&self) -> i64 {
        self.records as i64
    }
}

/// The count of records, their bytes, and zeros up to the multiple of eight that Timely wants.
impl ContainerBytes for Parcel {
    fn from_bytes(bytes: Bytes) -> Self {
        let (records, bytes) = bytes.split_first_chunk().unwrap_or((&[0; 8], &[]));
        Self { worker: 0, records: u64::from_le_bytes(*records) as usize, bytes: bytes.into() }
    }

    fn length_in_bytes(&self) -> usize {
        8 + self.bytes.len().next_multiple_of(8)
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        let padding = &[0; 8][..self.length_in_bytes() - 8 - self.bytes.len()];
        for part in [&(self.records as u64).to_le_bytes(), &self.bytes[..], padding] {
            // The writer is memory that Timely has reserved by `length_in_bytes`.
            drop(writer.write_all(part));
        }
    }
}

struct ToAddressee;

pub(super) fn to_addressee() -> impl ParallelizationContract<u64, Parcel> {
    DistributorPact(|_| ToAddressee)
}

impl Distributor<Parcel> for ToAddressee {
    fn partition<T: Clone, P: Push<Message<T, Parcel>>>(
        &mut self,
        parcel: &mut Parcel,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let pusher = &mut pushers[parcel.worker];
        Message::push_at(parcel, stamp.clone(), pusher);
    }

    fn flush<T: Clone, P: Push<Message<T, Parcel>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}
