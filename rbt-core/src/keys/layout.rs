//! A record is its key, then its value. Each has a varint length in front, unless its type has a
//! fixed width.

use crate::{
    Codec, CodecError, EncodeAs, Error, Result,
    base::wire::{Reader, put_varint, varint_len},
};

/// The fixed width of keys or of values, if they have one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Field(pub Option<usize>);

/// The widths of a tree's keys and values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub key: Field,
    pub value: Field,
}

#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub key: &'a [u8],
    pub value: &'a [u8],
    /// The whole record, lengths included.
    pub bytes: &'a [u8],
}

impl Field {
    #[inline(always)]
    pub fn read<'a>(self, reader: &mut Reader<'a>) -> Option<&'a [u8]> {
        match self.0 {
            Some(width) => reader.take(width),
            None => reader.bytes(),
        }
    }

    /// The bytes in front of a field of `len` bytes.
    #[inline(always)]
    pub fn header_len(self, len: usize) -> usize {
        if self.0.is_some() { 0 } else { varint_len(len as u64) }
    }

    #[inline(always)]
    pub fn put(self, out: &mut Vec<u8>, bytes: &[u8]) {
        if self.0.is_none() {
            put_varint(out, bytes.len() as u64);
        }
        // The commonest width gets a move in place of a call.
        match <&[u8; 8]>::try_from(bytes) {
            Ok(word) => out.extend_from_slice(word),
            Err(_) => out.extend_from_slice(bytes),
        }
    }

    /// Appends the field that `encode` writes, and returns its length without the header.
    #[inline(always)]
    pub fn encode(
        self,
        out: &mut Vec<u8>,
        encode: impl FnOnce(&mut Vec<u8>) -> Result<(), CodecError>,
    ) -> Result<usize> {
        if self.0.is_none() {
            out.push(0);
        }
        let start = out.len();
        encode(out)?;
        let len = out.len().saturating_sub(start);
        match self.0 {
            Some(expected) if len != expected => {
                return Err(Error::WrongWidth { expected, found: len });
            }
            Some(_) => {}
            None if len < 0x80 => out[start - 1] = len as u8,
            None => widen_header(out, start),
        }
        Ok(len)
    }
}

/// Replaces the one byte reserved before `start` by the length of what follows.
fn widen_header(out: &mut Vec<u8>, start: usize) {
    let end = out.len();
    // A long field has made the buffer just large enough, and its length should not double that.
    if end - start > 16 << 10 {
        out.reserve_exact(64);
    }
    put_varint(out, (end - start) as u64);
    let (mut header, len) = ([0; 10], out.len() - end);
    header[..len].copy_from_slice(&out[end..]);
    out.copy_within(start..end, start - 1 + len);
    out[start - 1..][..len].copy_from_slice(&header[..len]);
    out.pop();
}

/// Takes back what was appended unless it is kept, even if a user's codec panics.
pub(crate) struct Appending<'a> {
    pub bytes: &'a mut Vec<u8>,
    start: usize,
}

impl<'a> Appending<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a mut Vec<u8>) -> Self {
        Self { start: bytes.len(), bytes }
    }

    /// Keeps a record whose key and value take `size` bytes, if that is within `limit`.
    #[inline(always)]
    pub fn keep(self, size: usize, limit: usize) -> Result<()> {
        if size > limit {
            return Err(Error::RecordTooLarge { size, limit });
        }
        std::mem::forget(self);
        Ok(())
    }
}

impl Drop for Appending<'_> {
    // Inlined, so that the guard stays in registers: storing it doubled the cost of a push.
    #[inline(always)]
    fn drop(&mut self) {
        take_back(self.bytes, self.start);
    }
}

#[cold]
fn take_back(bytes: &mut Vec<u8>, len: usize) {
    bytes.truncate(len);
    bytes.shrink_to_fit();
}

impl Layout {
    /// The layout of records of `K` and `V`.
    pub const fn of<K: Codec, V: Codec>() -> Self {
        // A record of no bytes could not be counted, so an empty key keeps its length.
        let key = if let Some(0) = K::WIDTH { None } else { K::WIDTH };
        Self { key: Field(key), value: Field(V::WIDTH) }
    }

    /// The size of every record, if they all have the same.
    #[inline(always)]
    pub fn width(self) -> Option<usize> {
        Some(self.key.0? + self.value.0?)
    }

    /// Whether a key's first word decides every comparison.
    #[inline(always)]
    pub fn has_narrow_keys(self) -> bool {
        self.key.0.is_some_and(|width| width <= 8)
    }

    /// Appends a record, and returns the lengths of its key and value. An error appends nothing.
    #[inline(always)]
    pub fn encode<K, V>(
        self,
        out: &mut Vec<u8>,
        limit: usize,
        key: &(impl EncodeAs<K> + ?Sized),
        value: &(impl EncodeAs<V> + ?Sized),
    ) -> Result<(usize, usize)> {
        let out = Appending::new(out);
        let key_len = self.key.encode(out.bytes, |out| key.encode_as(out))?;
        let value_len = self.value.encode(out.bytes, |out| value.encode_as(out))?;
        out.keep(key_len + value_len, limit)?;
        Ok((key_len, value_len))
    }

    /// The record at the start of `bytes`.
    #[inline(always)]
    pub fn first(self, bytes: &[u8]) -> Option<Record<'_>> {
        let mut reader = Reader(bytes);
        let (key, value) = (self.key.read(&mut reader)?, self.value.read(&mut reader)?);
        Some(Record { key, value, bytes: &bytes[..bytes.len() - reader.0.len()] })
    }

    #[inline(always)]
    pub fn records(self, bytes: &[u8]) -> impl Iterator<Item = Record<'_>> {
        Parser { layout: self, bytes }
    }

    /// The record that `bytes` repeat, if they hold no other. Text often has one word a million times.
    #[inline]
    pub fn only_record(self, bytes: &[u8]) -> Option<Record<'_>> {
        let first = self.first(bytes)?;
        let len = first.bytes.len();
        (bytes[len..] == bytes[..bytes.len() - len]).then_some(first)
    }
}

/// A closure in its place would not always be inlined.
struct Parser<'a> {
    layout: Layout,
    bytes: &'a [u8],
}

impl<'a> Iterator for Parser<'a> {
    type Item = Record<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Record<'a>> {
        let record = self.layout.first(self.bytes)?;
        self.bytes = &self.bytes[record.bytes.len()..];
        Some(record)
    }
}

/// The bytes that [`copy_record`] may write for a shorter record.
pub(crate) const SHORT_COPY: usize = 32;

/// Copies the first `len` bytes. Copying a fixed number saves a call, and its branch on the length.
#[inline(always)]
pub(crate) fn copy_record(to: &mut [u8], from: &[u8], len: usize) {
    match (to.first_chunk_mut::<SHORT_COPY>(), from.first_chunk()) {
        (Some(to), Some(from)) if len <= SHORT_COPY => *to = *from,
        _ => to[..len].copy_from_slice(&from[..len]),
    }
}

/// Evaluates `$fixed` with the constant `$W` set to the record width, for the widths that are
/// cheaper to move than to point at, and `$otherwise` for all others.
macro_rules! with_width {
    ($layout:expr, $W:ident => $fixed:expr, _ => $otherwise:expr) => {
        with_width!(@ $layout, $W, $fixed, $otherwise, 4 8 12 16 20 24 32)
    };
    (@ $layout:expr, $W:ident, $fixed:expr, $otherwise:expr, $($width:literal)*) => {
        match $layout.width() {
            $(Some($width) => {
                #[allow(dead_code)]
                const $W: usize = $width;
                $fixed
            })*
            _ => $otherwise,
        }
    };
}
pub(crate) use with_width;
