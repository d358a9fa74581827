//! The two kinds of record. A line that is its own key has no value, not even an empty one.

use rbt_core::internal::Records;
use rbt_pq::{Codec, CodecError, EncodeAs, Result};

use super::collation::{Collation, Workspace};

/// A line, and what follows it in its block.
pub struct Line<'a> {
    pub onward: &'a [u8],
    pub len: usize,
}

impl EncodeAs<Vec<u8>> for Line<'_> {
    /// Copying a fixed number of bytes and dropping the excess is faster than a call.
    #[inline(always)]
    fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        let end = out.len() + self.len;
        match self.onward.first_chunk::<32>() {
            Some(bytes) if self.len <= bytes.len() => out.extend_from_slice(bytes),
            _ => out.extend_from_slice(&self.onward[..self.len]),
        }
        out.truncate(end);
        Ok(())
    }
}

pub trait Value: Codec + 'static {
    fn push(
        records: &mut Records<Vec<u8>, Self>,
        line: Line,
        collation: &Collation,
        room: &mut Workspace,
    ) -> Result<()>;
}

impl Value for () {
    #[inline(always)]
    fn push(
        records: &mut Records<Vec<u8>, ()>,
        line: Line,
        _: &Collation,
        _: &mut Workspace,
    ) -> Result<()> {
        records.push(&line, &())
    }
}

impl Value for Vec<u8> {
    #[inline(always)]
    fn push(
        records: &mut Records<Vec<u8>, Self>,
        line: Line,
        collation: &Collation,
        room: &mut Workspace,
    ) -> Result<()> {
        let (key, value) = collation.encode(&line.onward[..line.len], room);
        records.push(key, value)
    }
}
