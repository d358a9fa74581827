//! Distinct, by lazy searches.

use rbt_core::{Key, Tree};

use super::answers;
use crate::{Epoch, Stream};

impl<'scope> Epoch<'scope> {
    /// The keys that `tree` has not seen in this epoch or an earlier one, once each and in no
    /// particular order. It is a `Tree<K, ()>`.
    ///
    /// An epoch costs up to a pass over the tree, so epochs should be large.
    pub fn distinct<K: Key + 'static>(
        &self,
        tree: &str,
        keys: Stream<'scope, K>,
    ) -> Stream<'scope, K> {
        let seen = self.shared.store.tree(tree).map_err(Into::into);
        self.stage(
            "Distinct",
            (self.by_key(keys, |key| (key, ())), seen),
            // A search sees the tree as of its place in the sequence, so only the first finds nothing.
            |seen: &mut Tree<K, ()>, key: K, (): ()| {
                seen.search(&key)?;
                Ok(seen.insert(&key, &())?)
            },
            |seen| answers(seen, |key, found| found.is_none().then_some(key)),
        )
    }
}
