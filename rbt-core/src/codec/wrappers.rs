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

/// Any `serde` type as a value, stored in the postcard format. Needs the feature `serde`.
///
/// A store cannot tell one such type from another.
///
/// The format holds no names, so it cannot read back what uses serde's `tag`, `untagged`, `flatten`
/// or `skip_serializing_if`. Each value is therefore decoded once as it is written, and refused
/// with [`Error::Codec`](crate::Error::Codec) if that fails.
#[cfg(feature = "serde")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Serde<T>(pub T);

#[cfg(feature = "serde")]
impl<T: serde::Serialize + serde::de::DeserializeOwned> Codec for Serde<T> {
    const WIDTH: Option<usize> = None;

    fn name() -> String {
        "postcard".into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        let bytes = postcard::to_allocvec(&self.0).map_err(unfit::<T>)?;
        // Whether it works can depend on the value, so once for the type would not do.
        if !postcard::take_from_bytes::<T>(&bytes).map_err(unfit::<T>)?.1.is_empty() {
            return Err(unfit::<T>("bytes are left over"));
        }
        out.extend(bytes);
        Ok(())
    }

    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        let (value, rest) = postcard::take_from_bytes(input).map_err(CodecError::new)?;
        *input = rest;
        Ok(Self(value))
    }
}

#[cfg(feature = "serde")]
#[cold]
fn unfit<T>(cause: impl std::fmt::Display) -> CodecError {
    CodecError::new(format_args!(
        "postcard cannot write this `{}` and read it back ({cause}); do without serde's `tag`, \
         `untagged`, `flatten` and `skip_serializing_if`, or store it as a `String` of JSON",
        std::any::type_name::<T>()
    ))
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
