//! The lookup join. Requests are sorted first, so that neighbours share their reads.

use rbt_core::{Codec, Key, Snapshot, Tree};

use super::drain;
use crate::{Epoch, Stream};

/// Numbers keep the records of one key apart.
type Requests<K, D> = Tree<(K, u64), D>;

impl<'scope> Epoch<'scope> {
    /// Joins each record with the value that its key has in `tree`, as the last epoch left that.
    /// Each worker gives its records in key order.
    ///
    /// The tree is one that an earlier [`insert`](Self::insert), [`aggregate`](Self::aggregate) or
    /// [`distinct`](Self::distinct) has written.
    pub fn lookup<K: Key + 'static, D: Codec + 'static, V: Codec + 'static>(
        &self,
        tree: &str,
        records: Stream<'scope, (K, D)>,
    ) -> Stream<'scope, (K, D, Option<V>)> {
        let trees =
            self.last_commit(tree).and_then(|table| Ok((self.shared.scratch_tree()?, table)));
        let mut arrivals = 0;
        self.stage(
            "Lookup",
            (self.by_key(records, |record| record), trees),
            move |(requests, _): &mut (Requests<K, D>, Snapshot<K, V>), key: K, record: D| {
                arrivals += 1;
                Ok(requests.insert(&(key, arrivals), &record)?)
            },
            |(requests, table)| {
                Ok(drain(requests).map(move |request| {
                    let ((key, _), record) = request?;
                    let value = table.get(&key)?;
                    Ok((key, record, value))
                }))
            },
        )
    }
}
