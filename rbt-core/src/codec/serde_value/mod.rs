//! Any `serde` type as a value.

mod access;
mod probe;
mod sample;
mod shape;

use std::marker::PhantomData;

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Codec, EncodeAs,
    inference::{Known, Pair, Same},
    naming::note_shape,
};
use crate::CodecError;

/// Any `serde` type as a value, stored in the postcard format. Needs the feature `serde`.
///
/// As an argument it can borrow: `tree.insert(&key, &Serde(&value))`.
///
/// A new tree remembers the *shape* of `T`: the names and types of the fields and variants that its
/// `Deserialize` asks for. It refuses a type of another shape with
/// [`WrongType`](crate::Error::WrongType), until [`Store::retype`](crate::Store::retype) says that
/// the change is harmless. To learn the shape, opening a tree runs `Deserialize` on made-up data.
/// That should refuse bad data with an error: a panic is caught only in a build that unwinds.
///
/// Some changes are not noticed, and old values are then misread:
///
/// - any, in a tree that the first release created, until it is retyped;
/// - one in what a string or a number means;
/// - one in a tuple or a map, behind a part that accepts none of the made-up data.
///
/// The format holds no names, so it cannot read back what uses serde's `tag`, `untagged`, `flatten`
/// or `skip_serializing_if`. Each value is therefore decoded once as it is written, and refused
/// with [`Error::Codec`](crate::Error::Codec) if that fails.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Serde<T>(pub T);

impl<T: Serialize + DeserializeOwned> Codec for Serde<T> {
    const WIDTH: Option<usize> = None;

    fn name() -> String {
        // The name is released, so the shape goes beside it.
        note_shape(shape::of::<T>);
        "postcard".into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        encode::<T>(&self.0, out)
    }

    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        let (value, rest) = postcard::take_from_bytes(input).map_err(CodecError::new)?;
        *input = rest;
        Ok(Self(value))
    }
}

// `B` is `T`. It is a parameter of its own so that it can be unknown; see `inference`.
#[doc(hidden)]
#[diagnostic::do_not_recommend]
impl<B: Serialize + DeserializeOwned, T> EncodeAs<Serde<T>> for Serde<&B>
where
    PhantomData<B>: Known,
    Pair<B, T>: Same,
{
    fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        encode::<B>(self.0, out)
    }
}

fn encode<T: Serialize + DeserializeOwned>(value: &T, out: &mut Vec<u8>) -> Result<(), CodecError> {
    let bytes = postcard::to_allocvec(value).map_err(unfit::<T>)?;
    // Whether it works can depend on the value, so once for the type would not do.
    if !postcard::take_from_bytes::<T>(&bytes).map_err(unfit::<T>)?.1.is_empty() {
        return Err(unfit::<T>("bytes are left over"));
    }
    out.extend(bytes);
    Ok(())
}

#[cold]
fn unfit<T>(cause: impl std::fmt::Display) -> CodecError {
    CodecError::new(format_args!(
        "postcard cannot write this `{}` and read it back ({cause}); do without serde's `tag`, \
         `untagged`, `flatten` and `skip_serializing_if`, or store it as a `String` of JSON",
        std::any::type_name::<T>()
    ))
}
