//! The global sort.
//!
//! 1. Each worker numbers its records and keeps them in a tree. It tells all how many there are.
//! 2. Each sends worker 0 a sample of its tree, in proportion to its count.
//! 3. Worker 0 cuts the sample into even parts, and tells all the cuts.
//! 4. Each sends its records to the workers of their ranges.
//! 5. Each keeps what it gets in a tree, and emits that in order.
//!
//! A record's number is part of its key, so that a cut can fall among equal keys.

use std::{cell::RefCell, rc::Rc};

use rbt_core::{Codec, Key, Tree};

use super::{drain, exchange::Parcels};
use crate::{Epoch, Result, Stream};

/// A part's size then has a standard deviation of 1/64 of the mean at most, whatever the keys.
const SAMPLES_FOR_EACH_PART: u64 = 4096;

/// A worker's own input, by number.
type Kept<K, V> = Tree<u64, (K, V)>;

impl<'scope> Epoch<'scope> {
    /// Sorts the records of this epoch by key. Each worker gives one range in order, worker 0 the
    /// first. Equal keys from one worker keep their order.
    ///
    /// The ranges have about equal numbers of records, however skewed the keys. So the records of a
    /// frequent key may span workers.
    pub fn sort<K: Key + 'static, V: Codec + 'static>(
        &self,
        records: Stream<'scope, (K, V)>,
    ) -> Stream<'scope, (K, V)> {
        // Steps 1, 2 and 4 open this tree in turn. Each waits for a message from the one before.
        let kept = self.shared.scratch_name();
        let counts = self.keep(&kept, records);
        let cuts = self.cut(self.sample::<K, V>(kept.clone(), counts));
        self.stage(
            "Sort",
            (self.distribute::<K, V>(kept, cuts), self.shared.scratch_tree()),
            |part: &mut Tree<(K, u64), V>, key: (K, u64), value: V| Ok(part.insert(&key, &value)?),
            |part| Ok(drain(part).map(|entry| entry.map(|((key, _), value)| (key, value)))),
        )
    }

    fn keep<K: Key + 'static, V: Codec + 'static>(
        &self,
        kept: &str,
        records: Stream<'scope, (K, V)>,
    ) -> Parcels<'scope> {
        let (index, peers) = (self.scope.index(), self.scope.peers());
        let state = self.shared.store.tree(kept).map(|kept| (kept, 0)).map_err(Into::into);
        let counts = self.stage(
            "Keep",
            (self.address(records, |record| record, move |_, _| index), state),
            move |(kept, count): &mut (Kept<K, V>, u64), key: K, value: V| {
                *count += 1;
                Ok(kept.insert(&(*count * peers as u64 + index as u64), &(key, value))?)
            },
            move |(_, count)| Ok((0..peers).map(move |to| Ok((to, (index, count))))),
        );
        self.address(counts, |count| count, |to, _| *to)
    }

    fn sample<K: Key + 'static, V: Codec + 'static>(
        &self,
        kept: String,
        counts: Parcels<'scope>,
    ) -> Stream<'scope, (K, u64)> {
        let (store, wanted) =
            (self.shared.store.clone(), self.scope.peers() as u64 * SAMPLES_FOR_EACH_PART);
        // The sample goes through a tree, as it could be too large for memory.
        let state = self.shared.scratch_tree().map(|sample| (sample, 0, 0));
        self.stage(
            "Sample",
            (counts, state),
            |(_, own, all): &mut (Tree<(K, u64), ()>, u64, u64),
             to: usize,
             (from, count): (usize, u64)| {
                *own += if from == to { count } else { 0 };
                *all += count;
                Ok(())
            },
            move |(mut sample, own, all)| {
                let share = (u128::from(own) * u128::from(wanted)).div_ceil(all.max(1).into());
                let mut kept: Kept<K, V> = store.tree(&kept)?;
                for entry in kept.sample(share as u64) {
                    let (number, (key, _)) = entry?;
                    sample.insert(&(key, number), &())?;
                }
                Ok(drain(sample).map(|entry| Ok(entry?.0)))
            },
        )
    }

    /// Gives each worker the first key of every part but the first, encoded and in order.
    fn cut<K: Key + 'static>(&self, samples: Stream<'scope, (K, u64)>) -> Parcels<'scope> {
        let peers = self.scope.peers();
        let cuts =
            self.stage(
                "Cut",
                (self.address(samples, |key| (key, ()), |_, _| 0), self.shared.scratch_tree()),
                |samples: &mut Tree<(K, u64), ()>, key: (K, u64), (): ()| {
                    Ok(samples.insert(&key, &())?)
                },
                move |mut samples| {
                    let (count, mut cuts) = (samples.len()? as usize, Vec::new());
                    for (rank, sample) in samples.iter().enumerate() {
                        let (key, ()) = sample?;
                        while cuts.len() + 1 < peers && (cuts.len() + 1) * count / peers == rank {
                            let mut cut = Vec::new();
                            key.encode(&mut cut)?;
                            cuts.push(cut);
                        }
                    }
                    Ok(cuts
                        .into_iter()
                        .flat_map(move |cut| (0..peers).map(move |to| Ok((to, cut.clone())))))
                },
            );
        self.address(cuts, |cut| cut, |to, _| *to)
    }

    fn distribute<K: Key + 'static, V: Codec + 'static>(
        &self,
        kept: String,
        cuts: Parcels<'scope>,
    ) -> Parcels<'scope> {
        let (store, known) = (self.shared.store.clone(), Rc::new(RefCell::new(Vec::new())));
        let records = self.stage(
            "Distribute",
            (cuts, Ok(known.clone())),
            |known, _: usize, cut: Vec<u8>| {
                known.borrow_mut().push(cut);
                Ok(())
            },
            move |_| -> Result<_> { Ok(drain::<u64, (K, V)>(store.tree(&kept)?)) },
        );
        self.address(
            records,
            |(number, (key, value))| ((key, number), value),
            move |_, key| known.borrow().partition_point(|cut| cut[..] <= *key),
        )
    }
}
