//! The header: two copies at the start of the file, written one after the other.
//!
//! A crash can tear one copy, and the other is then this checkpoint or the last. The second is
//! written once the first is safe, so damage to one cannot bring an older commit back.

use std::{
    ops::{Range, RangeInclusive},
    sync::Arc,
};

use super::catalog::About;
use crate::{
    Error, Fault, Kind, Options, Part, PriorityScheme, Result, Uniform,
    base::wire::{Reader, put_bytes, put_varint},
    dict::{
        message::{Aliases, Operator},
        policy::Geometry,
        run::Context,
    },
    io::{CAN_COMPRESS, Device, Disk, Span},
    keys::{Field, Layout},
    memory::Buffer,
    options::{BLOCK_SIZES, FAN_OUTS, NODE_SIZES},
};

const MAGIC: &[u8; 8] = b"\x89RBT\r\n\x1a\n";
pub(super) const VERSION: u32 = 2;
const SLOT: usize = 4096;
pub(crate) const HEADERS_END: u64 = 2 * SLOT as u64;
/// A file has this odd size while its first header is being written. It tells such a file from a
/// store that has been cut short, and from somebody's file of zeros.
const UNBORN_SIZE: u64 = HEADERS_END + 37;
const VARIABLE_WIDTH: u32 = u32::MAX;
pub(super) const MAX_NAME: usize = 1000;
/// What a header has room for beside three names.
pub(super) const MAX_SHAPE: usize = 900;
const FEATURE_LZ4: u64 = 1;
const FEATURE_WHOLE_KEYS: u64 = 2;
/// No log is longer, so a damaged header cannot ask for a large allocation.
pub(super) const LONGEST_LOG: u64 = 16 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub version: u32,
    pub is_compressed: bool,
    /// Set if it was of format 1, which had no aliases, and has not been compacted since.
    pub may_have_whole_keys: bool,
    /// Counts checkpoints. Of two copies, the one with more is the newer.
    pub generation: u64,
    /// Counts the commits up to this checkpoint.
    pub commits: u64,
    pub seed: u64,
    pub geometry: Geometry,
    pub file_size: u64,
    pub used_blocks: u64,
    /// Empty for a new store. In format 1 it is the only tree's root.
    pub catalog: Span,
    pub log: Range<u64>,
    pub scheme: String,
    /// The types of the tree without a name, if there is one.
    pub default: Option<About>,
    /// In format 1: that tree's next ticket and its scheme's state.
    pub old_state: [u64; 2],
}

/// The newest header, and the state of its twin.
pub(super) struct Headers {
    pub newest: Header,
    /// The copy to overwrite first: the older or damaged one.
    pub spare_slot: u64,
    pub is_spare_damaged: bool,
    pub is_spare_older: bool,
}

pub(super) fn check_name(option: &'static str, name: &str) -> Result<()> {
    match name.len() > MAX_NAME {
        true => Err(Error::invalid(option, format!("at most {MAX_NAME} bytes long"))),
        false => Ok(()),
    }
}

pub(super) fn encode_widths(layout: Layout, out: &mut Vec<u8>) {
    let width = |field: Field| field.0.map_or(VARIABLE_WIDTH, |width| width as u32);
    out.extend([layout.key, layout.value].map(width).map(u32::to_le_bytes).as_flattened());
}

pub(super) fn decode_widths(reader: &mut Reader) -> Option<Layout> {
    let mut field = || match reader.u32()? {
        VARIABLE_WIDTH => Some(Field(None)),
        width => (width < 1 << 30).then_some(Field(Some(width as usize))),
    };
    Some(Layout { key: field().filter(|key| key.0 != Some(0))?, value: field()? })
}

pub(super) fn decode_name(reader: &mut Reader) -> Option<String> {
    String::from_utf8(reader.bytes().filter(|name| name.len() <= MAX_NAME)?.into()).ok()
}

pub(super) fn decode_shape(reader: &mut Reader) -> Option<String> {
    decode_name(reader).filter(|shape| shape.len() <= MAX_SHAPE)
}

impl Header {
    /// The header of an empty store.
    pub fn new(options: &Options, default: Option<About>) -> Result<Self> {
        let block_size = options.block_size.unwrap_or(4096);
        let scheme = options.scheme.as_deref().unwrap_or(&Uniform).name();
        check_name("name", scheme)?;
        Ok(Self {
            version: VERSION,
            is_compressed: options.compress.unwrap_or(false),
            may_have_whole_keys: false,
            generation: 0,
            commits: 0,
            seed: options.seed_or_random()?,
            geometry: Geometry {
                block_size,
                fan_out: options.fan_out,
                node_size: options.node_size,
            },
            file_size: HEADERS_END,
            used_blocks: HEADERS_END.div_ceil(block_size as u64),
            catalog: Span::default(),
            log: 0..0,
            scheme: scheme.into(),
            default: default.map(About::in_header),
            old_state: [1, 0],
        })
    }

    pub fn is_adaptive(&self) -> bool {
        self.scheme != Uniform.name()
    }

    /// For one of the store's trees. It has no merge operator yet.
    pub fn context(&self, disk: &Arc<Disk>, about: &About) -> Context {
        let layout = about.layout;
        let aliases = Aliases::new(layout, disk.block_size, self.seed, self.may_have_whole_keys);
        let (disk, operator) = (disk.clone(), Operator::unknown(&about.name));
        Context { disk, layout, aliases, operator, compresses: self.is_compressed }
    }

    pub fn check_features(&self) -> Result<()> {
        if self.is_compressed && !CAN_COMPRESS {
            Err(Error::NeedsFeature { feature: "lz4" })
        } else {
            Ok(())
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let size = |size: Option<usize>| size.unwrap_or(0) as u32;
        let Self { geometry, catalog, .. } = *self;
        let mut out = MAGIC.to_vec();
        out.extend([self.version, geometry.block_size as u32].map(u32::to_le_bytes).as_flattened());
        let feature = |bit: u64, is_set: bool| if is_set && self.version > 1 { bit } else { 0 };
        let features = feature(FEATURE_LZ4, self.is_compressed)
            | feature(FEATURE_WHOLE_KEYS, self.may_have_whole_keys);
        let [first, second] =
            if self.version == 1 { self.old_state } else { [self.commits, self.log.start] };
        let wide = [
            features,
            self.generation,
            self.seed,
            self.file_size,
            self.used_blocks,
            first,
            second,
            catalog.offset,
        ];
        out.extend(wide.map(u64::to_le_bytes).as_flattened());
        let narrow =
            [catalog.len, catalog.checksum, size(geometry.fan_out), size(geometry.node_size)];
        out.extend(narrow.map(u32::to_le_bytes).as_flattened());
        let default = self.default.as_ref();
        encode_widths(
            default.map_or(Layout { key: Field(None), value: Field(None) }, |about| about.layout),
            &mut out,
        );
        let types = default.map_or(["", ""], |about| [&about.key_type, &about.value_type]);
        types
            .into_iter()
            .chain([&*self.scheme])
            .for_each(|name| put_bytes(&mut out, name.as_bytes()));
        if self.version > 1 {
            out.push(default.is_some().into());
            put_varint(&mut out, self.log.end - self.log.start);
            put_bytes(&mut out, default.map_or("", |about| &about.shape).as_bytes());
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
        let unknown =
            features & if version > 1 { !(FEATURE_LZ4 | FEATURE_WHOLE_KEYS) } else { u64::MAX };
        if version > VERSION || unknown != 0 {
            return Err(Error::NewerFormat { version, features: unknown });
        }
        if !is_intact(slot) {
            return Err(damaged(if slot.len() < SLOT {
                Fault::Truncated
            } else {
                Fault::Checksum
            }));
        }
        let header = Self::parse(&mut reader, version, block_size as usize).filter(Self::is_sound);
        let header = header.ok_or_else(|| damaged(Fault::Malformed))?;
        Ok(Self {
            is_compressed: features & FEATURE_LZ4 != 0,
            may_have_whole_keys: version == 1 || features & FEATURE_WHOLE_KEYS != 0,
            ..header
        })
    }

    fn parse(reader: &mut Reader, version: u32, block_size: usize) -> Option<Self> {
        let count = |reader: &mut Reader| reader.u64().filter(|&count| count < Span::MAX_OFFSET);
        let size = |reader: &mut Reader, range: RangeInclusive<usize>| match reader.u32()? as usize
        {
            0 => Some(None),
            size => range.contains(&size).then_some(Some(size)),
        };
        let (generation, seed, file_size, used_blocks) =
            (count(reader)?, reader.u64()?, count(reader)?, count(reader)?);
        let [first, second] = [count(reader)?, reader.u64()?];
        let catalog = Span { offset: count(reader)?, len: reader.u32()?, checksum: reader.u32()? };
        let geometry = Geometry {
            block_size,
            fan_out: size(reader, FAN_OUTS)?,
            node_size: size(reader, NODE_SIZES)?,
        };
        let (layout, key_type, value_type) =
            (decode_widths(reader)?, decode_name(reader)?, decode_name(reader)?);
        let default = About {
            name: String::new(),
            kind: Kind::Tree,
            layout,
            key_type,
            value_type,
            shape: String::new(),
            merge: None,
        };
        let header = Self {
            version,
            is_compressed: false,
            may_have_whole_keys: false,
            generation,
            commits: generation,
            seed,
            geometry,
            file_size,
            used_blocks,
            catalog,
            log: 0..0,
            scheme: decode_name(reader)?,
            default: Some(default),
            old_state: [first, second],
        };
        if version == 1 {
            return Some(header);
        }
        let has_default = reader.byte().filter(|&flag| flag <= 1)? == 1;
        let log = second..second.checked_add(reader.varint().filter(|&len| len <= LONGEST_LOG)?)?;
        let shape = decode_shape(reader)?;
        Some(Self {
            commits: first,
            log,
            default: header.default.filter(|_| has_default).map(|about| About { shape, ..about }),
            old_state: [1, 0],
            ..header
        })
    }

    fn is_sound(&self) -> bool {
        let block_size = self.geometry.block_size;
        self.version > 0
            && block_size.is_power_of_two()
            && BLOCK_SIZES.contains(&block_size)
            && self.old_state[0] > 0
            && self.catalog.range().end.max(self.log.end) <= self.file_size
            && (self.log.start | self.log.end).is_multiple_of(block_size as u64)
            && self.used_blocks <= self.file_size.div_ceil(block_size as u64)
    }

    /// Writes both copies, `spare_slot` first. Everything they refer to must have been synced. The
    /// second is left to the next sync.
    pub fn write(&self, device: &Device, spare_slot: u64) -> Result<()> {
        let bytes = self.encode();
        device.write_at(spare_slot, &bytes)?;
        // This is the commit. Without it, one power cut could also tear both copies.
        device.sync()?;
        device.write_at(SLOT as u64 - spare_slot, &bytes)
    }

    /// As `write`, for a file that may never be synced again.
    pub fn write_last(&self, device: &Device) -> Result<()> {
        // The header comes last, so that a crash leaves no store or a whole one.
        device.sync()?;
        self.write(device, 0)?;
        device.sync()
    }

    /// Makes an empty backend a store.
    pub fn create(&self, device: &Device) -> Result<()> {
        device.set_size(UNBORN_SIZE)?;
        self.write_last(device)?;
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
        let mut bytes = Buffer::on_the_heap(size.min(HEADERS_END) as usize, SLOT);
        read_at(&mut bytes)?;
        let (first, second) = bytes.split_at(bytes.len().min(SLOT));
        if size == UNBORN_SIZE && !is_intact(first) && second.iter().all(|&byte| byte == 0) {
            return Ok(None);
        }
        let (newest, spare_slot, is_spare_damaged) =
            match (Header::decode(first, 0), Header::decode(second, SLOT as u64)) {
                (Ok(a), Ok(b)) if a.generation >= b.generation => (a, SLOT as u64, false),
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
        Ok(Some(Self { newest, spare_slot, is_spare_damaged, is_spare_older: first != second }))
    }

    pub fn of(device: &Device) -> Result<Option<Self>> {
        Self::read(device.size()?, |bytes| device.read_at(0, bytes))
    }

    /// Writes the newest copy over itself. If its writer's sync had failed, it might be only in the
    /// page cache, marked as clean, where no later sync would find it.
    pub fn write_again(&self, device: &Device) -> Result<()> {
        let (mut bytes, slot) = (Buffer::on_the_heap(SLOT, SLOT), SLOT as u64 - self.spare_slot);
        device.read_at(slot, &mut bytes)?;
        device.write_at(slot, &bytes)
    }
}
