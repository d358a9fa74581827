//! The catalogue: every tree of a checkpoint with its root, and the savepoints.

use std::sync::Arc;

use super::header::{
    Header, MAX_NAME, MAX_SHAPE, check_name, decode_name, decode_shape, decode_widths,
    encode_widths,
};
use crate::{
    Codec, Encoded, Error, Fault, Kind, Part, Result,
    base::wire::{Reader, put_bytes, put_varint},
    codec::{abridge, with_shapes},
    dict::{version::Node, writer::TreeState},
    io::{Disk, Span},
    keys::Layout,
};

/// What a tree is, as stored or as asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct About {
    pub name: String,
    pub kind: Kind,
    pub layout: Layout,
    pub key_type: String,
    pub value_type: String,
    /// The shapes of the `Serde` values within those types. Empty if there are none, or if they are
    /// not known, as in format 1.
    pub shape: String,
    /// The name of its merge operator.
    pub merge: Option<String>,
}

/// A tree as of some commit.
#[derive(Clone)]
pub(crate) struct Entry {
    pub about: Arc<About>,
    pub state: TreeState,
    pub root: Arc<Node>,
}

#[derive(Default)]
pub(super) struct Catalog {
    /// In the order of their names.
    pub trees: Vec<Entry>,
    /// Each with a catalogue of its own, which has none. Oldest first.
    pub savepoints: Vec<(String, Span)>,
}

/// `Encoded`, alone or within another type, is stored as bytes. A derived name can be of any length.
fn stored_name(name: &str) -> String {
    abridge(name.replace(Encoded::NAME, "bytes"), MAX_NAME)
}

impl About {
    pub fn of<K: Codec, V: Codec>(name: &str, kind: Kind) -> Self {
        let ((key_type, value_type), shape) = with_shapes(|| (K::name(), V::name()));
        let (layout, shape) = (Layout::of::<K, V>().in_a_tree(), abridge(shape, MAX_SHAPE));
        Self { name: name.into(), kind, layout, key_type, value_type, shape, merge: None }
    }

    /// What is stored of a tree that is created as this.
    pub fn to_store(&self) -> Result<Self> {
        let names = [&self.name].into_iter().chain(&self.merge);
        names.into_iter().try_for_each(|name| check_name("name", name))?;
        Ok(Self {
            key_type: stored_name(&self.key_type),
            value_type: stored_name(&self.value_type),
            ..self.clone()
        })
    }

    pub(super) fn in_header(self) -> Self {
        Self { merge: None, ..self }
    }

    /// Checks that a stored tree can be opened as `wanted`.
    pub fn admit(&self, wanted: &Self) -> Result<()> {
        let fits = |wanted: &str, stored: &str, has_its_width: bool| {
            wanted == Encoded::NAME || stored_name(wanted) == stored && has_its_width
        };
        let has_other_shape =
            !self.shape.is_empty() && !wanted.shape.is_empty() && self.shape != wanted.shape;
        if self.kind != wanted.kind {
            return Err(Error::WrongKind { name: self.name.clone(), stored: self.kind });
        }
        if has_other_shape
            || !fits(
                &wanted.key_type,
                &self.key_type,
                wanted.layout.key == self.layout.in_a_tree().key,
            )
            || !fits(&wanted.value_type, &self.value_type, wanted.layout.value == self.layout.value)
        {
            let is_plain = self.name.is_empty();
            let types = |about: &Self| match (is_plain, about.kind) {
                (true, _) => format!("<{}, {}>", about.key_type, about.value_type),
                (_, Kind::Tree) => format!("a tree of <{}, {}>", about.key_type, about.value_type),
                (_, Kind::Queue) => {
                    format!("a queue of <{}, {}>", about.key_type, about.value_type)
                }
            };
            let types = |about: &Self| match has_other_shape {
                true => format!("{} with Serde of {}", types(about), about.shape),
                false => types(about),
            };
            let stored =
                if is_plain { types(self) } else { format!("`{}` as {}", self.name, types(self)) };
            return Err(Error::WrongType { stored, requested: types(wanted) });
        }
        match (&self.merge, &wanted.merge) {
            (Some(stored), Some(requested)) if stored != requested => {
                Err(self.wrong_merge(Some(requested)))
            }
            _ => Ok(()),
        }
    }

    pub fn wrong_merge(&self, requested: Option<&str>) -> Error {
        let (tree, stored) = (self.name.clone(), self.merge.clone());
        Error::WrongMerge { tree, stored, requested: requested.map(Into::into) }
    }
}

impl Entry {
    pub fn empty(about: Arc<About>) -> Self {
        Self {
            about,
            state: TreeState { next_ticket: 1, ..TreeState::default() },
            root: Node::default().seal(),
        }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let About { name, kind, layout, key_type, value_type, shape, merge } = &*self.about;
        put_bytes(out, name.as_bytes());
        let shape = Some(shape).filter(|shape| !shape.is_empty());
        let flags = [*kind == Kind::Queue, merge.is_some(), shape.is_some()].map(u8::from);
        out.push(flags[0] | flags[1] << 1 | flags[2] << 2);
        encode_widths(*layout, out);
        [key_type, value_type]
            .into_iter()
            .chain(merge)
            .chain(shape)
            .for_each(|name| put_bytes(out, name.as_bytes()));
        self.state.encode(out);
        self.root.encode(out);
    }

    fn decode(reader: &mut Reader) -> Option<Self> {
        let (name, flags) = (decode_name(reader)?, reader.byte().filter(|&flags| flags < 8)?);
        let about = About {
            name,
            kind: if flags & 1 == 1 { Kind::Queue } else { Kind::Tree },
            layout: decode_widths(reader)?,
            key_type: decode_name(reader)?,
            value_type: decode_name(reader)?,
            merge: if flags & 2 == 2 { Some(decode_name(reader)?) } else { None },
            shape: if flags & 4 == 4 { decode_shape(reader)? } else { String::new() },
        };
        Some(Self {
            about: about.into(),
            state: TreeState::decode(reader)?,
            root: Node::decode(reader)?,
        })
    }
}

impl Catalog {
    /// The catalogue that `header` refers to, whose bytes are given.
    pub fn of(header: &Header, bytes: &[u8]) -> Result<Self> {
        if header.version > 1 && !bytes.is_empty() {
            return Self::decode(bytes, header.catalog.offset);
        }
        let Some(mut only) = header.default.clone().map(|about| Entry::empty(about.into())) else {
            return Ok(Self::default());
        };
        [only.state.next_ticket, only.state.scheme_state] = header.old_state;
        if !bytes.is_empty() {
            only.root = Reader::whole(bytes, Node::decode)
                .ok_or_else(|| malformed(header.catalog.offset))?;
        }
        Ok(Self { trees: vec![only], savepoints: Vec::new() })
    }

    pub fn read(disk: &Disk, span: Span) -> Result<Self> {
        Self::decode(&disk.read(span, Part::Table)?, span.offset)
    }

    pub fn decode(bytes: &[u8], offset: u64) -> Result<Self> {
        let savepoint = |reader: &mut Reader| Some((decode_name(reader)?, Span::decode(reader)?));
        let both = |reader: &mut Reader| {
            Some(Self { trees: reader.list(Entry::decode)?, savepoints: reader.list(savepoint)? })
        };
        let is_ordered =
            |catalog: &Self| catalog.trees.is_sorted_by(|a, b| a.about.name < b.about.name);
        Reader::whole(bytes, both).filter(is_ordered).ok_or_else(|| malformed(offset))
    }

    /// All its roots must have been written out. The list of savepoints has to follow.
    pub fn encode_trees(&self) -> Vec<u8> {
        let mut out = Vec::new();
        put_varint(&mut out, self.trees.len() as u64);
        self.trees.iter().for_each(|tree| tree.encode(&mut out));
        out
    }

    /// With no savepoints.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = self.encode_trees();
        put_varint(&mut out, 0);
        out
    }

    /// What the header says of the tree without a name.
    pub fn default_tree(&self) -> Option<About> {
        let default = self
            .trees
            .first()
            .filter(|tree| tree.about.name.is_empty() && tree.about.kind == Kind::Tree);
        default.map(|tree| (*tree.about).clone().in_header())
    }
}

fn malformed(offset: u64) -> Error {
    Part::Table.damaged(offset, Fault::Malformed)
}
