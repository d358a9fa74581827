//! Aggregation by key, by merges.

use rbt_core::{Codec, Key, Tree, merge::Merge};

use super::answers;
use crate::{Epoch, Stream};

impl<'scope> Epoch<'scope> {
    /// Merges each value into that of its key in `tree`. Gives each key that occurred in this epoch
    /// with its total over all epochs, in no particular order.
    ///
    /// The values from one worker are merged in their order, and those from different workers as
    /// they arrive.
    pub fn aggregate<K: Key + 'static, V: Codec + 'static>(
        &self,
        tree: &str,
        operator: impl Merge<V> + Clone,
        entries: Stream<'scope, (K, V)>,
    ) -> Stream<'scope, (K, V)> {
        // The epoch is summed up apart, which tells the keys that it has changed.
        let open = |name: &str| self.shared.store.merging_tree(name, operator.clone());
        let trees = (|| Ok((open(&self.shared.scratch_name())?, open(tree)?)))();
        self.stage(
            "Aggregate",
            (self.by_key(entries, |entry| entry), trees),
            |(changes, _): &mut (Tree<K, V>, Tree<K, V>), key: K, value: V| {
                Ok(changes.merge(&key, &value)?)
            },
            |(mut changes, mut totals)| {
                for change in changes.iter() {
                    let (key, value) = change?;
                    totals.merge(&key, &value)?;
                    totals.search(&key)?;
                }
                changes.clear()?;
                answers(totals, |key, total| Some((key, total?)))
            },
        )
    }
}
