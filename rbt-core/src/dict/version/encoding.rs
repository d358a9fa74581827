//! Nodes and tables as bytes. Format 1 is the case in which no newer flag is set.

use std::sync::Arc;

use super::{Branch, Dead, Fill, Floors, Node, Residents, Table};
use crate::{
    base::wire::{Reader, put_bytes, put_varint},
    dict::{
        message::Tally,
        run::{PagedFilter, Run},
    },
    io::Span,
    keys::{Splitter, Splitters, order::common_prefix},
};

const HAS_TABLE: u8 = 1;
const TABLE_IS_PREFIX_CODED: u8 = 2;
const HAS_DEBTS: u8 = 4;
const HAS_PAGED_FILTER: u8 = 8;
const IS_FILLING: u8 = 16;
/// A table has at most this many times its bytes in splitters. It bounds what decoding allocates.
const MOST_EXPANSION: usize = 256;

impl Node {
    /// Appends the node. Its runs and its table must have been written.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let Self { floors, residents, branch, dead, .. } = self;
        let flags = [
            (HAS_TABLE, branch.stored.is_some()),
            (TABLE_IS_PREFIX_CODED, branch.is_prefix_coded),
            (HAS_DEBTS, true),
            (HAS_PAGED_FILTER, self.paged_filter.is_some()),
            (IS_FILLING, self.fill.is_some()),
        ];
        out.extend([self.level, flags.iter().filter(|flag| flag.1).map(|flag| flag.0).sum()]);
        branch.stored.iter().for_each(|span| span.encode(out));
        for number in [floors.drawn, floors.raised, self.width, self.peak, residents.hot_bytes] {
            put_varint(out, number);
        }
        self.below.encode(out, true);
        residents.run.encode(out);
        put_varint(out, self.pending.len() as u64);
        self.pending.iter().for_each(|run| run.encode(out));
        for number in [
            self.capacity,
            self.stock,
            self.dead_below,
            dead.by_deletes,
            dead.by_writes,
            dead.in_sample,
        ] {
            put_varint(out, number);
        }
        self.paged_filter.iter().for_each(|paged_filter| paged_filter.encode(out));
        if let Some(fill) = &self.fill {
            put_varint(out, fill.floor);
            put_bytes(out, &fill.next);
        }
    }

    pub fn decode(reader: &mut Reader) -> Option<Arc<Self>> {
        let level = reader.byte().filter(|&level| level < 64)?;
        let flags = reader.byte().filter(|&flags| flags < 2 * IS_FILLING)?;
        let has = |flag: u8| flags & flag != 0;
        if has(HAS_TABLE) != (level > 0) || has(IS_FILLING) && level == 0 {
            return None;
        }
        let stored = if has(HAS_TABLE) { Some(Span::decode(reader)?) } else { None };
        let branch = Branch { stored, is_prefix_coded: has(TABLE_IS_PREFIX_CODED), loaded: None };
        let floors = Floors { drawn: reader.varint()?, raised: reader.varint()? };
        let (width, peak, hot_bytes) =
            (reader.varint_as::<u32>()?.into(), reader.varint()?, reader.varint()?);
        let (below, run) = (Tally::decode(reader, has(HAS_DEBTS))?, Run::decode(reader)?);
        let residents = Residents { hot_bytes: run.tally.bytes.min(hot_bytes), run: run.into() };
        let pending = reader
            .list(|reader| Run::decode(reader).filter(|run| !run.is_empty()).map(Arc::new))?;
        let mut node = Self {
            level,
            floors,
            residents,
            pending,
            branch,
            below,
            width,
            peak,
            ..Self::default()
        };
        if has(HAS_DEBTS) {
            let mut size = || reader.varint().filter(|&size| size < 1 << 56);
            (node.capacity, node.stock, node.dead_below) = (size()?, size()?, size()?);
            node.dead = Dead { by_deletes: size()?, by_writes: size()?, in_sample: size()? };
        }
        if has(HAS_PAGED_FILTER) {
            node.paged_filter = Some(PagedFilter::decode(reader, &node.pending)?.into());
        }
        if has(IS_FILLING) {
            node.fill = Some(Fill { floor: reader.varint()?, next: reader.bytes()?.into() }.into());
        }
        (level > 0 || floors.drawn == 0).then(|| node.seal())
    }
}

pub(super) fn encode_table(table: &Table) -> Vec<u8> {
    let (mut out, mut last, mut expanded): (_, &[u8], _) = (Vec::new(), &[], 0);
    put_varint(&mut out, table.splitters.len() as u64);
    for splitter in table.splitters.iter() {
        expanded += splitter.len();
        let may_share = expanded / MOST_EXPANSION <= out.len();
        let shared = if may_share { common_prefix(last, splitter) } else { 0 };
        put_varint(&mut out, shared as u64);
        put_bytes(&mut out, &splitter[shared..]);
        last = splitter;
    }
    table.children.iter().for_each(|child| child.encode(&mut out));
    out
}

pub(in crate::dict) fn decode_table(bytes: &[u8], parent: &Node) -> Option<Table> {
    Reader::whole(bytes, |reader| {
        let (mut last, mut expanded) = (Splitter::default(), 0);
        let splitters = reader.list(|reader| {
            let number: usize = reader.varint_as()?;
            if parent.branch.is_prefix_coded {
                last = [last.get(..number)?, reader.bytes()?].concat().into();
                expanded += last.len();
            } else if let Some(len) = number.checked_sub(1) {
                last = reader.take(len)?.into();
            }
            (expanded / MOST_EXPANSION <= bytes.len()).then(|| last.clone())
        })?;
        let child = |_| Node::decode(reader).filter(|child| child.level + 1 == parent.level);
        let children = (0..=splitters.len()).map(child).collect::<Option<_>>()?;
        splitters.is_sorted().then(|| Table::new(Splitters::new(splitters).into(), children))
    })
}
