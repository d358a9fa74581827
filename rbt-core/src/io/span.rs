//! A reference to stored bytes. It carries their checksum, so a stale or misplaced block is
//! caught as surely as a damaged one.

use std::ops::Range;

use crate::{
    Fault, Part, Result,
    base::wire::{Reader, put_varint},
};

#[cfg(any(test, feature = "fuzzing"))]
thread_local! {
    /// Lets a fuzzer reach the decoders behind the checksums.
    pub(crate) static IGNORES_CHECKSUMS: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Every comparison of checksums but the header's goes through here.
#[inline(always)]
pub(crate) fn is_accepted(checksum_matches: bool) -> bool {
    #[cfg(any(test, feature = "fuzzing"))]
    let checksum_matches = checksum_matches || IGNORES_CHECKSUMS.get();
    checksum_matches
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub offset: u64,
    pub len: u32,
    pub checksum: u32,
}

impl Span {
    /// Keeps arithmetic on offsets from overflowing, whatever a file says.
    pub const MAX_OFFSET: u64 = 1 << 56;

    pub fn of(offset: u64, bytes: &[u8]) -> Self {
        Self { offset, len: bytes.len() as u32, checksum: crc32fast::hash(bytes) }
    }

    pub fn range(self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.len)
    }

    pub fn verify(self, bytes: &[u8], part: Part) -> Result<()> {
        if is_accepted(crc32fast::hash(bytes) == self.checksum) {
            return Ok(());
        }
        Err(part.damaged(self.offset, Fault::Checksum))
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        put_varint(out, self.offset);
        put_varint(out, self.len.into());
        out.extend_from_slice(&self.checksum.to_le_bytes());
    }

    pub fn decode(reader: &mut Reader) -> Option<Self> {
        let offset = reader.varint().filter(|&offset| offset < Self::MAX_OFFSET)?;
        Some(Self { offset, len: reader.varint_as()?, checksum: reader.u32()? })
    }
}
