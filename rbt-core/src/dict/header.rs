//! The header: two copies at the start of the file, written one after the other.
//!
//! A crash can tear one copy, and the other is then this commit or the last. Once a commit has
//! returned both copies hold it, so damage to one cannot bring an older commit back.

use crate::{
    Error, Fault, Options, Part, PriorityScheme, Result, Uniform,
    backend::IoBuffer,
    options::{BLOCK_SIZES, FAN_OUTS, NODE_SIZES},
    record::{
        Field, Layout,
        wire::{Reader, put_bytes},
    },
    store::{Device, Span},
};

const MAGIC: &[u8; 8] = b"\x89RBT\r\n\x1a\n";
pub(super) const VERSION: u32 = 1;
const SLOT: usize = 4096;
pub(super) const HEADERS_END: u64 = 2 * SLOT as u64;
/// A file has this odd size while its first header is being written. It tells such a file from a
/// store that has been cut short, and from somebody's file of zeros.
const UNBORN_SIZE: u64 = HEADERS_END + 37;
const VARIABLE_WIDTH: u32 = u32::MAX;
const MAX_NAME: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub commit: u64,
    pub seed: u64,
    pub block_size: usize,
    /// `None` leaves these to the budget of each handle.
    pub fan_out: Option<usize>,
    pub node_size: Option<usize>,
    pub layout: Layout,
    pub file_size: u64,
    pub used_blocks: u64,
    pub next_ticket: u64,
    pub scheme_state: u64,
    /// Empty for a new store.
    pub root: Span,
    pub key_type: String,
    pub value_type: String,
    pub scheme: String,
}

/// The newest header, and the state of its twin.
pub(super) struct Headers {
    pub newest: Header,
    /// The copy to overwrite first: the older or damaged one.
    pub spare_slot: u64,
    pub is_spare_damaged: bool,
}

impl Header {
    /// The header of an empty store.
    pub fn new(
        options: &Options,
        layout: Layout,
        key_type: String,
        value_type: String,
    ) -> Result<Self> {
        let block_size = options.block_size.unwrap_or(4096);
        let header = Self {
            commit: 0,
            seed: options.seed_or_random()?,
            block_size,
            fan_out: options.fan_out,
            node_size: options.node_size,
            layout,
            file_size: HEADERS_END,
            used_blocks: HEADERS_END.div_ceil(block_size as u64),
            next_ticket: 1,
            scheme_state: 0,
            root: Span::default(),
            key_type,
            value_type,
            scheme: options.scheme.as_deref().unwrap_or(&Uniform).name().into(),
        };
        header.check_names()?;
        Ok(header)
    }

    pub fn check_names(&self) -> Result<()> {
        if [&self.key_type, &self.value_type, &self.scheme].iter().any(|name| name.len() > MAX_NAME)
        {
            return Err(Error::invalid(
                "name",
                format!("at most {MAX_NAME} bytes for a type or scheme"),
            ));
        }
        Ok(())
    }

    pub fn is_adaptive(&self) -> bool {
        self.scheme != Uniform.name()
    }

    pub fn encode(&self) -> Vec<u8> {
        let width = |field: Field| field.0.map_or(VARIABLE_WIDTH, |width| width as u32);
        let size = |size: Option<usize>| size.unwrap_or(0) as u32;
        let Self { layout, root, .. } = *self;
        let mut out = MAGIC.to_vec();
        out.extend([VERSION, self.block_size as u32].map(u32::to_le_bytes).as_flattened());
        let features = 0;
        let wide = [
            features,
            self.commit,
            self.seed,
            self.file_size,
            self.used_blocks,
            self.next_ticket,
            self.scheme_state,
            root.offset,
        ];
        out.extend(wide.map(u64::to_le_bytes).as_flattened());
        let narrow = [
            root.len,
            root.checksum,
            size(self.fan_out),
            size(self.node_size),
            width(layout.key),
            width(layout.value),
        ];
        out.extend(narrow.map(u32::to_le_bytes).as_flattened());
        for name in [&self.key_type, &self.value_type, &self.scheme] {
            put_bytes(&mut out, name.as_bytes());
        }
        out.resize(SLOT - 4, 0);
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out
    }

    /// Decodes the copy that was read from `offset`.
    pub fn decode(slot: &[u8], offset: u64) -> Result<Self> {
        let mut reader = Reader(slot);
        if reader.take(MAGIC.len()) != Some(MAGIC) {
            return Err(Error::NotAStore);
        }
        let damaged = |fault| Part::Header.damaged(offset, fault);
        let (Some(version), Some(block_size), Some(features)) =
            (reader.u32(), reader.u32(), reader.u64())
        else {
            return Err(damaged(Fault::Truncated));
        };
        if version > VERSION || features != 0 {
            return Err(Error::NewerFormat { version, features });
        }
        if !is_intact(slot) {
            return Err(damaged(if slot.len() < SLOT {
                Fault::Truncated
            } else {
                Fault::Checksum
            }));
        }
        let header = Self::parse(&mut reader, block_size as usize).filter(|_| version == VERSION);
        header.ok_or_else(|| damaged(Fault::Malformed))
    }

    fn parse(reader: &mut Reader, block_size: usize) -> Option<Self> {
        let count = |reader: &mut Reader| reader.u64().filter(|&count| count < Span::MAX_OFFSET);
        let size = |reader: &mut Reader, range: std::ops::RangeInclusive<usize>| match reader
            .u32()?
            as usize
        {
            0 => Some(None),
            size => range.contains(&size).then_some(Some(size)),
        };
        let field = |reader: &mut Reader| {
            reader.u32().map(|w| Field((w != VARIABLE_WIDTH).then_some(w as usize)))
        };
        let name = |reader: &mut Reader| String::from_utf8(reader.bytes()?.into()).ok();
        let header = Self {
            block_size,
            commit: count(reader)?,
            seed: reader.u64()?,
            file_size: count(reader)?,
            used_blocks: count(reader)?,
            next_ticket: count(reader)?,
            scheme_state: reader.u64()?,
            root: Span { offset: count(reader)?, len: reader.u32()?, checksum: reader.u32()? },
            fan_out: size(reader, FAN_OUTS)?,
            node_size: size(reader, NODE_SIZES)?,
            layout: Layout { key: field(reader)?, value: field(reader)? },
            key_type: name(reader)?,
            value_type: name(reader)?,
            scheme: name(reader)?,
        };
        let is_sound = block_size.is_power_of_two()
            && BLOCK_SIZES.contains(&block_size)
            && header.layout.key.0 != Some(0)
            && header.next_ticket > 0
            && header.root.range().end <= header.file_size
            && header.used_blocks <= header.file_size.div_ceil(block_size as u64)
            && header.check_names().is_ok();
        is_sound.then_some(header)
    }

    /// Writes both copies, `spare_slot` first. Everything they refer to must have been synced.
    pub fn write(&self, device: &Device, spare_slot: u64) -> Result<()> {
        let bytes = self.encode();
        for slot in [spare_slot, SLOT as u64 - spare_slot] {
            device.write_at(slot, &bytes)?;
            // Without it, one power cut could tear both copies.
            device.sync()?;
        }
        Ok(())
    }

    /// Makes an empty backend a store.
    pub fn create(&self, device: &Device) -> Result<()> {
        device.set_size(UNBORN_SIZE)?;
        device.sync()?;
        self.write(device, 0)?;
        device.set_size(HEADERS_END)
    }
}

fn is_intact(slot: &[u8]) -> bool {
    let parts = slot.split_last_chunk().filter(|_| slot.len() == SLOT);
    parts.is_some_and(|(body, checksum)| crc32fast::hash(body) == u32::from_le_bytes(*checksum))
}

impl Headers {
    /// Reads the header from the `size` bytes that `read_at` reads. `None` means no store yet.
    pub fn read(size: u64, read_at: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<Option<Self>> {
        if size == 0 {
            return Ok(None);
        }
        let mut bytes = IoBuffer::new(size.min(HEADERS_END) as usize, SLOT);
        read_at(&mut bytes)?;
        let (first, second) = bytes.split_at(bytes.len().min(SLOT));
        if size == UNBORN_SIZE && !is_intact(first) && second.iter().all(|&byte| byte == 0) {
            return Ok(None);
        }
        let (newest, spare_slot, is_spare_damaged) =
            match (Header::decode(first, 0), Header::decode(second, SLOT as u64)) {
                (Ok(a), Ok(b)) if a.commit >= b.commit => (a, SLOT as u64, false),
                (Ok(_), Ok(b)) => (b, 0, false),
                // An intact copy that is not understood may well be the newer one.
                (Ok(_), Err(error)) if is_intact(second) => return Err(error),
                (Err(error), Ok(_)) if is_intact(first) => return Err(error),
                // A store that was being created may not have its second copy yet.
                (Ok(a), Err(_)) => (a, SLOT as u64, size != UNBORN_SIZE),
                (Err(_), Ok(b)) => (b, 0, true),
                (Err(Error::NotAStore), Err(error)) | (Err(error), Err(_)) => return Err(error),
            };
        if size < newest.file_size {
            return Err(Part::File.damaged(size, Fault::Truncated));
        }
        Ok(Some(Self { newest, spare_slot, is_spare_damaged }))
    }

    pub fn of(device: &Device) -> Result<Option<Self>> {
        Self::read(device.size()?, |bytes| device.read_at(0, bytes))
    }
}
