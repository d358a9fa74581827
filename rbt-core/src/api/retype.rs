//! The way out when a store refuses a type whose change was harmless.

use super::{Store, queue};
use crate::{
    Codec, Encoded, Key, Kind, Result,
    dict::{
        read::{LongKeys, Scan},
        run::KeyRange,
    },
    store::About,
};

const ENTRIES_TRIED: usize = 64;

impl Store {
    /// Declares that a tree or queue which is not open holds `K` and `V`, and commits. From then on
    /// it refuses its old types.
    ///
    /// It is for changes that leave the old bytes meaning the same: a new name for a type, a field
    /// or a variant, or a new last variant. **No entry is converted.** It is refused if the types'
    /// widths differ, or if the first committed entries do not decode, but that cannot catch every
    /// mistake. After any other change, a new field included, copy the entries to a new tree.
    ///
    /// Call it before the tree is first opened through this store, as a merge operator that the tree
    /// has been given goes on reading the old type. Savepoints keep the old types.
    ///
    /// ```
    /// # use rbt_core::{MemoryBackend, Options, Store};
    /// # let store = Store::open(MemoryBackend::new(), Options::default())?;
    /// store.tree::<u32, Vec<u8>>("notes")?.insert(&1, "text all along")?;
    /// assert!(store.tree::<u32, String>("notes").is_err());
    /// store.retype::<u32, String>("notes")?;
    /// assert_eq!(store.tree::<u32, String>("notes")?.get(&1)?.unwrap(), "text all along");
    /// # Ok::<(), rbt_core::Error>(())
    /// ```
    pub fn retype<K: Key, V: Codec>(&self, name: &str) -> Result<()> {
        let tree = About::of::<K, V>(name, Kind::Tree);
        let wanted = |kind| match kind {
            Kind::Tree => tree,
            Kind::Queue => About { kind, layout: queue::layout::<K, V>(), ..tree },
        };
        self.core()?.retype(name, wanted, |kind| self.try_decoding::<K, V>(name, kind))?;
        self.commit()
    }

    fn try_decoding<K: Key, V: Codec>(&self, name: &str, kind: Kind) -> Result<()> {
        let (commit, any) = (self.0.published.last(), About::of::<Encoded, Encoded>(name, kind));
        // It is not in the last commit, or needs an operator to be read.
        let Ok((env, root)) = commit.tree(&any) else { return Ok(()) };
        let mut scan = Scan::new(root.clone(), KeyRange::default(), false, 0);
        for _ in 0..ENTRIES_TRIED {
            let Some((key, value)) = scan.next(&env)? else { break };
            V::decode_last(value)?;
            if kind == Kind::Tree {
                K::decode_last(LongKeys { env: &env, root: &root }.whole(key, &mut Vec::new())?)?;
            }
        }
        Ok(())
    }
}
