//! Wrappers that make other types storable.

use super::{Codec, take};
use crate::CodecError;

/// A plain-data struct as a value, stored as its bytes in memory.
///
/// `T` implements [`bytemuck::Pod`]. A store checks only its size, and the bytes are in the
/// machine's own order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Plain<T>(pub T);

impl<T: bytemuck::Pod> Codec for Plain<T> {
    const WIDTH: Option<usize> = Some(size_of::<T>());

    fn name() -> String {
        format!("Plain<{}>", size_of::<T>())
    }

    #[inline]
    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        out.extend_from_slice(bytemuck::bytes_of(&self.0));
        Ok(())
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        Ok(Self(bytemuck::pod_read_unaligned(take(input, size_of::<T>())?)))
    }
}

/// A key or value in its stored form. A `Tree<Encoded, Encoded>` opens a store of any types,
/// which is what a tool needs. A store it creates holds `Vec<u8>`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Encoded(pub Vec<u8>);

impl Encoded {
    pub(crate) const NAME: &str = "<encoded>";
}

impl AsRef<[u8]> for Encoded {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}
