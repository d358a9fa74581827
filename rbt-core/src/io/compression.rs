//! LZ4, in a build with the feature `lz4`. A compressed block is its plain length, and then LZ4's
//! block format.

pub(crate) const IS_BUILT_IN: bool = cfg!(feature = "lz4");

/// The most blocks that go by untried after one has failed to shrink.
const LONGEST_PAUSE: u32 = 64;

/// Compresses blocks, and tries ever more seldom while they do not shrink.
#[derive(Default)]
pub(crate) struct Compressor {
    packed: Vec<u8>,
    pause: u32,
    untried: u32,
}

impl Compressor {
    /// The compressed form, if it saves an eighth or more.
    pub fn compress(&mut self, plain: &[u8]) -> Option<&[u8]> {
        if self.untried < self.pause {
            self.untried += 1;
            return None;
        }
        let len = pack(plain, &mut self.packed).filter(|&len| len <= plain.len() / 8 * 7);
        self.pause = if len.is_some() { 0 } else { (2 * self.pause + 1).min(LONGEST_PAUSE) };
        self.untried = 0;
        Some(&self.packed[..len?])
    }
}

#[cfg(feature = "lz4")]
fn pack(plain: &[u8], out: &mut Vec<u8>) -> Option<usize> {
    let room = 4 + lz4_flex::block::get_maximum_output_size(plain.len());
    out.resize(out.len().max(room), 0);
    out[..4].copy_from_slice(&u32::try_from(plain.len()).ok()?.to_le_bytes());
    Some(4 + lz4_flex::block::compress_into(plain, &mut out[4..]).ok()?)
}

/// The plain form of a block. `None` means that `packed` is malformed.
pub(crate) fn decompress(packed: &[u8]) -> Option<Vec<u8>> {
    let len = u32::from_le_bytes(*packed.first_chunk()?) as usize;
    // LZ4 cannot shrink anything further than this.
    let mut plain = (len / 255 <= packed.len()).then(|| vec![0; len])?;
    decompress_into(packed, &mut plain).map(|_| plain)
}

/// As `decompress`, to the start of `out`. Returns the plain length.
#[cfg(feature = "lz4")]
pub(crate) fn decompress_into(packed: &[u8], out: &mut [u8]) -> Option<usize> {
    let (len, packed) = packed.split_first_chunk()?;
    let out = out.get_mut(..u32::from_le_bytes(*len) as usize)?;
    lz4_flex::block::decompress_into(packed, out).ok().filter(|&len| len == out.len())
}

#[cfg(not(feature = "lz4"))]
fn pack(_: &[u8], _: &mut Vec<u8>) -> Option<usize> {
    None
}

#[cfg(not(feature = "lz4"))]
pub(crate) fn decompress_into(_: &[u8], _: &mut [u8]) -> Option<usize> {
    None
}
