//! Compressing a queue's runs on their way to the scratch file.
//!
//! A packed run is frames of up to 64 KiB. Each is its stored length, doubled and plus one if it is
//! compressed, and then its bytes.

use super::{Paged, ScratchFile};
use crate::{
    base::wire::Reader,
    io::{Compressor, decompress_into},
};

const FRAME: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Packer {
    compressor: Compressor,
    frame: Vec<u8>,
}

impl ScratchFile {
    /// The packed form, if the file compresses and that is shorter; else `plain` itself.
    pub fn pack(&mut self, plain: Paged) -> Paged {
        let (Some(Packer { compressor, frame }), pool) = (&mut self.packer, &mut self.pool) else {
            return plain;
        };
        let (mut packed, mut pieces, mut is_whole) = (
            Paged::default(),
            plain.pieces().flat_map(|piece| piece.chunks(FRAME)).peekable(),
            true,
        );
        while pieces.peek().is_some() {
            frame.clear();
            while let Some(piece) = pieces.next_if(|piece| frame.len() + piece.len() <= FRAME) {
                frame.extend_from_slice(piece);
            }
            let compressed = compressor.compress(frame);
            // The first frame speaks for the run, so that one that does not shrink is not copied.
            if compressed.is_none() && packed.len() == 0 {
                is_whole = false;
                break;
            }
            let stored = compressed.unwrap_or(frame);
            let head = 2 * stored.len() as u32 + u32::from(compressed.is_some());
            pool.append(&mut packed, &head.to_le_bytes());
            pool.append(&mut packed, stored);
        }
        drop(pieces);
        let is_shorter = is_whole && packed.len() < plain.len();
        let (kept, spare) = if is_shorter { (packed, plain) } else { (plain, packed) };
        pool.give_back(spare);
        kept
    }
}

/// Fills all of `plain`. `None` means that `packed` is malformed.
pub(crate) fn unpack(packed: &[u8], mut plain: &mut [u8]) -> Option<()> {
    let mut reader = Reader(packed);
    while !reader.0.is_empty() {
        let head = reader.u32()? as usize;
        let stored = reader.take(head / 2)?;
        let len = match head % 2 {
            1 => decompress_into(stored, plain)?,
            _ => plain
                .get_mut(..stored.len())
                .map(|out| out.copy_from_slice(stored))
                .map(|()| stored.len())?,
        };
        plain = &mut plain[len..];
    }
    plain.is_empty().then_some(())
}
