//! A limit on how deep values nest, so that no bytes can overflow the stack of a recursive type.

use std::cell::Cell;

use crate::CodecError;

const DEEPEST: u32 = 128;

thread_local! {
    static DEPTH: Cell<u32> = const { Cell::new(0) };
}

/// One level of `Box` or `Vec`, until it is dropped. Encoding counts them too, so that whatever is
/// written can be read.
pub(super) struct Level(());

impl Level {
    #[inline]
    pub fn enter() -> Result<Self, CodecError> {
        if depth() == DEEPEST {
            return Err(too_deep());
        }
        DEPTH.set(depth() + 1);
        Ok(Self(()))
    }
}

impl Drop for Level {
    #[inline]
    fn drop(&mut self) {
        DEPTH.set(depth() - 1);
    }
}

#[inline]
pub(super) fn depth() -> u32 {
    DEPTH.get()
}

#[cold]
fn too_deep() -> CodecError {
    CodecError::new(format_args!("more than {DEEPEST} levels of `Box` and `Vec` in one value"))
}
