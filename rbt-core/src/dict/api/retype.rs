//! The way out when a store refuses a type whose change was harmless.

use super::{Store, queue};
use crate::{Codec, Key, Kind, Result, dict::store::About};

impl Store {
    /// Declares that a tree or queue which is not open holds `K` and `V`, and commits. From then on
    /// it refuses its old types.
    ///
    /// It is for changes that leave the old bytes meaning the same: a new name for a type, a field
    /// or a variant, or a new last variant. **No entry is read or converted**, and only the widths
    /// of the types are checked. After any other change, copy the entries to a new tree.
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
        self.0.retype(name, |kind| match kind {
            Kind::Tree => tree,
            Kind::Queue => About { kind, layout: queue::layout::<K, V>(), ..tree },
        })?;
        self.commit()
    }
}
