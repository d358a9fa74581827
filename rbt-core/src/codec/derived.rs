//! What the code from `rbt-derive` calls. Not part of the API.

use std::fmt::Display;

pub use super::{compound::total_width, naming::derived_name as name};
use crate::{CodecError, Key};

/// What a `Codec` returns.
pub type Result<T> = std::result::Result<T, CodecError>;

/// Compiles only for a key.
pub fn assert_key<T: Key>() {}

/// The error for a tag that an enum does not have.
#[cold]
pub fn no_variant(ident: &str, tag: impl Display) -> CodecError {
    CodecError::new(format_args!("`{ident}` has no variant {tag}"))
}
