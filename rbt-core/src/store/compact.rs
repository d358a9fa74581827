//! The canonical rewrite: each tree built bottom-up from one scan, into a new file.
//!
//! Every choice here follows from the contents, the stored parameters and the seed. None follows
//! from the budget, the backend or the old tree's shape, so equal contents give equal bytes.

use std::{mem, sync::Arc};

use super::{
    Core, Scope,
    catalog::{About, Catalog, Entry},
    header::Header,
    open::header_blocks,
};
use crate::{
    Error, IoBackend, Options, Result,
    dict::{
        message::{Action, Message},
        policy::{Geometry, Plan},
        read::{LongKeys, Respelling},
        run::{Context, RunWriter, Style},
        version::{Node, Residents, Row, Table},
        writer::{Writer, check_usable},
    },
    io::{BlockWriter, Device, Disk, Purpose},
    keys::Splitter,
};

const LEAF_BYTES: usize = 4 << 20;
const SAMPLE_BYTES: usize = 3 << 19;
const SEGMENT_BYTES: usize = 128 << 10;
const FAN_OUT: usize = 64;

/// The nodes of each level that have no parent yet.
struct Builder<'a> {
    output: &'a mut BlockWriter,
    levels: Vec<Vec<Row>>,
    width: usize,
    floor: u64,
}

impl Builder<'_> {
    fn add(&mut self, level: usize, row: Row) {
        if self.levels.len() == level {
            self.levels.push(Vec::new());
        }
        let key_bytes: usize = self.levels[level].iter().map(|(lower, _)| lower.len()).sum();
        let count = self.levels[level].len();
        if count == self.width || count >= 2 && key_bytes > SEGMENT_BYTES {
            let parent = self.close(level);
            self.add(level + 1, parent);
        }
        self.levels[level].push(row);
    }

    /// Puts the open nodes of a level under a parent.
    fn close(&mut self, level: usize) -> Row {
        let rows = mem::take(&mut self.levels[level]);
        let (lower, parent) =
            (rows[0].0.clone(), Node::above(Table::of_rows(rows), self.floor).seal());
        (lower, parent.with_tables_written(self.output, None).paged_out(&self.output.disk))
    }

    fn add_leaf(&mut self, lower: Splitter, writer: &mut RunWriter) {
        let residents = Residents { run: writer.finish(self.output).into(), hot_bytes: 0 };
        self.add(0, (lower, Node::leaf(residents, 0)));
    }

    /// The root, without its residents.
    fn finish(&mut self) -> Node {
        for level in 0.. {
            if level == self.levels.len() {
                break;
            }
            let parent = self.close(level);
            if level + 1 == self.levels.len() {
                return Arc::unwrap_or_clone(parent.1);
            }
            self.add(level + 1, parent);
        }
        Node::default()
    }
}

impl Core {
    pub fn compact(
        &self,
        own: Option<&mut Writer>,
        backend: Box<dyn IoBackend>,
        options: &Options,
    ) -> Result<()> {
        options.validate()?;
        check_usable(&self.disk)?;
        let (mut header, versions) = self.with_trees(Scope::All, own, |state, trees| {
            let versions = trees.iter_mut().map(|(about, writer)| {
                let (root, pin) = writer.version()?;
                if root.subtree().merges > 0 && !writer.env().context.operator.is_known() {
                    return Err(about.wrong_merge(None));
                }
                let mut entry = Entry { root, ..Entry::empty(about.clone()) };
                (entry.state.pushes, entry.state.items) = (writer.state.pushes, writer.state.items);
                Ok((writer.env().clone(), entry, pin))
            });
            Ok((compacted_header(&state.header, options)?, versions.collect::<Result<Vec<_>>>()?))
        })?;
        let (device, block_size) = (Device::new(backend), header.geometry.block_size);
        if device.size()? != 0 {
            return Err(Error::invalid("backend", "empty, to compact into it"));
        }
        Plan::check_block_size(self.plan.memory, block_size)?;
        let disk = Arc::new(Disk::new(device, block_size, self.disk.budget.clone(), 0));
        disk.space().restore(header_blocks(&disk).into());
        let (mut output, mut catalog) =
            (BlockWriter::new(&disk, Purpose::Copy), Catalog::default());
        for (env, entry, _pin) in versions {
            let about = About { layout: entry.about.layout.in_a_tree(), ..(*entry.about).clone() };
            let (source, target) =
                (LongKeys { env: &env, root: &entry.root }, header.context(&disk, &about));
            let root = rebuild(source, &target, header.geometry, &mut output)?;
            catalog.trees.push(Entry { about: about.into(), root, ..entry });
        }
        (header.catalog, header.default) =
            (output.write(&catalog.encode()), catalog.default_tree());
        output.adopt()?;
        header.used_blocks = disk.space().live_count();
        header.file_size = disk.bytes_of(0..disk.space().end()).end;
        header.write_last(&disk.device)
    }
}

fn compacted_header(old: &Header, options: &Options) -> Result<Header> {
    let options = Options {
        seed: options.seed.or(Some(old.seed)),
        block_size: options.block_size.or(Some(old.geometry.block_size)),
        fan_out: options.fan_out.or(old.geometry.fan_out),
        node_size: options.node_size.or(old.geometry.node_size),
        compress: options.compress.or(Some(old.is_compressed)),
        ..options.clone()
    };
    let mut header = Header::new(&options, None)?;
    if options.scheme.is_none() {
        header.scheme.clone_from(&old.scheme);
    }
    Ok(header)
}

/// The bytes that the records will take in runs, and whether any value will lie outside them.
fn measure(source: LongKeys, target: &Context) -> Result<(u128, bool)> {
    let (mut total, mut has_large) = (0, false);
    Respelling::of_all(source, &target.aliases, |put| {
        let is_large = target.lies_outside(put.key, (put.weight() - put.key.len() as u64) as usize);
        total += u128::from(if is_large { put.key.len() as u64 + 12 } else { put.weight() + 1 });
        has_large |= is_large;
        Ok(())
    })?;
    Ok((total, has_large))
}

fn rebuild(
    source: LongKeys,
    target: &Context,
    geometry: Geometry,
    output: &mut BlockWriter,
) -> Result<Arc<Node>> {
    let (total, is_tagged) = measure(source, target)?;
    let sample_bytes = geometry.node_size.map_or(SAMPLE_BYTES, |node| node / 4) as u128;
    let floor = (u128::from(u64::MAX) * total.saturating_sub(sample_bytes))
        .checked_div(total)
        .unwrap_or(0) as u64;
    let leaf_bytes = geometry.node_size.map_or(LEAF_BYTES, |node| node / 2) as u64;
    let is_prefix_coded = target.layout.key.0.is_none();
    let style = Style { is_tagged, is_prefix_coded, is_held: false, segment_size: SEGMENT_BYTES };
    let [mut sample, mut leaf] = [(); 2].map(|()| RunWriter::new(target, style));
    let mut builder = Builder {
        output,
        levels: Vec::new(),
        width: geometry.fan_out.unwrap_or(FAN_OUT) * 3 / 4,
        floor,
    };
    let mut lower = Splitter::default();
    Respelling::of_all(source, &target.aliases, |Message { key, action }| {
        let value = &source.env.context.value_of(action)?;
        let (put, drawn) =
            (Message { key, action: Action::Put { value, raised: 0 } }, target.drawn(key));
        if drawn < floor && leaf.bytes() >= leaf_bytes {
            let next = leaf.separator_before(key).into();
            builder.add_leaf(mem::replace(&mut lower, next), &mut leaf);
        }
        if drawn < floor { &mut leaf } else { &mut sample }.push(builder.output, put, drawn);
        builder.output.check()
    })?;
    if floor > 0 {
        builder.add_leaf(lower, &mut leaf);
    }
    let mut root = builder.finish();
    root.residents.run = sample.finish(output).into();
    Ok(root.seal())
}
