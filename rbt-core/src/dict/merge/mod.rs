//! Merge operators: updates that need no read.
//!
//! A tree that is opened with an operator takes [merges](crate::Tree::merge). They travel down like
//! inserts, and are folded wherever two of a key meet. Every read sees the result.
//!
//! ```
//! use rbt_core::{MemoryBackend, Options, Tree, merge::Sum};
//!
//! let mut counts = Tree::<String, u64>::open_merging(MemoryBackend::new(), Options::default(), Sum)?;
//! for word in "to be or not to be".split(' ') {
//!     counts.merge(word, &1)?;
//! }
//! assert_eq!(counts.get("be")?, Some(2));
//! # Ok::<(), rbt_core::Error>(())
//! ```
//!
//! A tree remembers the name of its operator and refuses another. One that has an operator of this
//! module also opens without being given it.
//!
//! An operator that [fails](Merge::try_merge) or panics gives
//! [`Error::MergeFailed`](crate::Error::MergeFailed), which names the key. Reads of that key fail.
//! So does the write or the commit that cannot go on without its value, and that poisons the store.
//! To recover, open the store again, and either give it a mended operator of the same name, or
//! delete the key and commit.

mod ready;

use std::{
    any::Any,
    error::Error,
    marker::PhantomData,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

pub(crate) use ready::ready_operator;
pub use ready::{Append, DecimalSum, KeepFirst, Max, Min, Sum};

use crate::{
    Codec,
    dict::message::{Combine, Refusal},
};

/// An associative function on values.
///
/// ```
/// use rbt_core::merge::Merge;
///
/// struct Union;
///
/// impl Merge<u64> for Union {
///     fn name(&self) -> &str {
///         "union of bits"
///     }
///
///     fn merge(&self, older: u64, newer: u64) -> u64 {
///         older | newer
///     }
/// }
/// ```
pub trait Merge<V>: Send + Sync + 'static {
    /// The name by which a store recognises it. Those that start with `rbt.` are taken.
    fn name(&self) -> &str;

    /// Combines two values of one key. Either may be the result of earlier merges, and `older` need
    /// not be the key's whole value yet. It can run on any thread, and more than once.
    fn merge(&self, older: V, newer: V) -> V;

    /// What a tree calls. Implement it too if some values cannot be combined.
    ///
    /// ```
    /// # struct Total;
    /// # impl rbt_core::merge::Merge<u8> for Total {
    /// #     fn name(&self) -> &str { "total" }
    /// fn merge(&self, older: u8, newer: u8) -> u8 {
    ///     older + newer
    /// }
    ///
    /// fn try_merge(&self, older: u8, newer: u8) -> Result<u8, Box<dyn Error + Send + Sync>> {
    ///     Ok(older.checked_add(newer).ok_or("the total overflows")?)
    /// }
    /// # }
    /// # use std::error::Error;
    /// ```
    fn try_merge(&self, older: V, newer: V) -> Result<V, Box<dyn Error + Send + Sync>> {
        Ok(self.merge(older, newer))
    }
}

/// A typed operator, at work on bytes.
struct Typed<V, M> {
    operator: M,
    /// That of the stored values, which `Encoded` does not know.
    width: Option<usize>,
    value: PhantomData<fn() -> V>,
}

impl<V: Codec, M: Merge<V>> Combine for Typed<V, M> {
    fn name(&self) -> &str {
        self.operator.name()
    }

    fn combine(&self, older: &[u8], newer: &[u8], out: &mut Vec<u8>) -> Result<(), Refusal> {
        let merge = || -> Result<(), Refusal> {
            let merged = self.operator.try_merge(V::decode_last(older)?, V::decode_last(newer)?)?;
            Ok(merged.encode_last(out)?)
        };
        catch_unwind(AssertUnwindSafe(merge)).map_err(describe_panic)??;
        match self.width {
            Some(width) if width != out.len() => {
                Err(format!("a merge must give {width} bytes").into())
            }
            _ => Ok(()),
        }
    }
}

fn describe_panic(payload: Box<dyn Any + Send>) -> Refusal {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
    format!("the operator has panicked ({text})").into()
}

/// `operator`, for stored values of the type `value_type` and of that `width`.
pub(crate) fn on_bytes<V: Codec + 'static>(
    operator: impl Merge<V>,
    value_type: &str,
    width: Option<usize>,
) -> Arc<dyn Combine> {
    ready_operator(operator.name(), value_type)
        .unwrap_or_else(|| Arc::new(Typed { operator, width, value: PhantomData }))
}
