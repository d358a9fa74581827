//! The canonical rewrite: a tree built bottom-up from one scan.
//!
//! Every choice here follows from the contents, the stored parameters and the seed. None follows
//! from the budget, the backend or the old tree's shape, so equal contents give equal bytes.

use super::{
    Dict,
    buffer::{Floors, Messages, Residents},
    drawn,
    header::{HEADERS_END, Header},
    plan::Plan,
    scan::Scan,
};
use crate::{
    Error, IoBackend, Options, Result,
    run::{Action, Format, KeyRange, Message, RunWriter, Tally},
    store::{Device, Geometry, Store},
    tree::{Node, NodeId, ROOT, Skeleton, Splitter},
};

const LEAF_BYTES: usize = 4 << 20;
const SAMPLE_BYTES: usize = 3 << 19;
const SEGMENT_BYTES: usize = 128 << 10;
const FAN_OUT: usize = 64;

/// The nodes of each level that have no parent yet, each behind the splitter that starts it.
struct Builder {
    tree: Skeleton<Messages>,
    levels: Vec<Vec<(Splitter, NodeId)>>,
    width: usize,
    floor: u64,
}

impl Builder {
    fn add(&mut self, level: usize, lower: Splitter, node: Node<Messages>) {
        if self.levels.len() == level {
            self.levels.push(Vec::new());
        }
        let key_bytes: usize = self.levels[level].iter().map(|(lower, _)| lower.len()).sum();
        let count = self.levels[level].len();
        if count == self.width || count >= 2 && key_bytes > SEGMENT_BYTES {
            self.close(level);
        }
        let id = self.tree.add(node);
        self.levels[level].push((lower, id));
    }

    /// Puts the open nodes of a level under `parent`, and returns the splitter that starts it.
    fn adopt(&mut self, level: usize, parent: NodeId) -> Splitter {
        let (mut splitters, children): (Vec<_>, Vec<_>) = self.levels[level].drain(..).unzip();
        let below = children
            .iter()
            .map(|&child| self.tree[child].buffer.subtree())
            .fold(Tally::default(), Tally::plus);
        let node = &mut self.tree[parent];
        node.level = level as u8 + 1;
        node.buffer.floors = Floors { drawn: self.floor, raised: 0 };
        (node.buffer.below, node.buffer.width) = (below, children.len() as u64);
        node.buffer.peak = node.buffer.records();
        let lower = splitters.remove(0);
        self.tree.set_children(parent, splitters, children);
        lower
    }

    fn close(&mut self, level: usize) {
        let parent = self.tree.add(Node::default());
        let lower = self.adopt(level, parent);
        self.tree.page_out(parent);
        let node = self.tree.remove(parent);
        self.add(level + 1, lower, node);
    }

    fn add_leaf(&mut self, lower: Splitter, writer: &mut RunWriter) {
        let residents = Residents { run: writer.finish(&mut self.tree.store), hot_bytes: 0 };
        self.add(0, lower, Node::leaf(Messages { residents, ..Messages::default() }));
    }

    fn finish(&mut self) {
        let mut level = 0;
        while level + 1 < self.levels.len() {
            self.close(level);
            level += 1;
        }
        if !self.levels.is_empty() {
            self.adopt(level, ROOT);
        }
    }
}

impl Dict {
    pub(super) fn compact(&mut self, backend: Box<dyn IoBackend>, options: &Options) -> Result<()> {
        options.validate()?;
        self.prepare_scan()?;
        let device = Device::new(backend);
        if device.size()? != 0 {
            return Err(Error::invalid("backend", "empty, to compact into it"));
        }
        let mut header = self.compacted_header(options)?;
        Plan::check_block_size(self.plan.memory, header.block_size)?;
        let (mut scan, mut total) = (Scan::new(KeyRange::default(), false, 0), 0);
        while let Some((key, value)) = scan.next(self)? {
            total += (key.len() + value.len() + 1) as u128;
        }
        let sample = header.node_size.map_or(SAMPLE_BYTES, |node| node / 4) as u128;
        let floor = (u128::from(u64::MAX) * total.saturating_sub(sample))
            .checked_div(total)
            .unwrap_or(0) as u64;

        let block_size = header.block_size;
        let page_size = self.plan.geometry.page_size.max(block_size);
        let mut store = Store::new(
            device,
            Geometry { block_size, page_size, ..self.plan.geometry },
            self.tree.store.worker.is_enabled(),
        );
        store.space.claim(store.blocks(&(0..HEADERS_END)));
        let width = header.fan_out.unwrap_or(FAN_OUT) * 3 / 4;
        let mut builder = Builder {
            tree: Skeleton::new(store, self.plan.limits),
            levels: Vec::new(),
            width,
            floor,
        };
        self.copy_records(&mut builder, &header)?;

        let tree = &mut builder.tree;
        header.root = super::commit::write_tree(tree);
        tree.store.finish_writes()?;
        header.used_blocks = tree.store.space.used();
        header.file_size = tree.store.space.end() * block_size as u64;
        // The header comes last, so that a crash leaves no store or a whole one.
        tree.store.device.sync()?;
        header.write(&tree.store.device, 0)
    }

    fn compacted_header(&self, options: &Options) -> Result<Header> {
        let old = &self.header;
        let options = Options {
            seed: options.seed.or(Some(old.seed)),
            block_size: options.block_size.or(Some(old.block_size)),
            fan_out: options.fan_out.or(old.fan_out),
            node_size: options.node_size.or(old.node_size),
            ..options.clone()
        };
        let mut header =
            Header::new(&options, old.layout, old.key_type.clone(), old.value_type.clone())?;
        if options.scheme.is_none() {
            header.scheme.clone_from(&old.scheme);
        }
        Ok(header)
    }

    fn copy_records(&mut self, builder: &mut Builder, header: &Header) -> Result<()> {
        let leaf_bytes = header.node_size.map_or(LEAF_BYTES, |node| node / 2) as u64;
        let format = Format { layout: self.layout, is_tagged: false };
        let [mut sample, mut leaf] = [(); 2].map(|()| RunWriter::new(format, SEGMENT_BYTES, false));
        let (mut scan, mut lower) = (Scan::new(KeyRange::default(), false, 0), Splitter::default());
        while let Some((key, value)) = scan.next(self)? {
            let (put, drawn) = (
                Message { key, action: Action::Put { value, raised: 0 } },
                drawn(key, header.seed),
            );
            if drawn < builder.floor && leaf.bytes() >= leaf_bytes {
                let next = leaf.separator_before(key).into();
                builder.add_leaf(std::mem::replace(&mut lower, next), &mut leaf);
            }
            let writer = if drawn < builder.floor { &mut leaf } else { &mut sample };
            writer.push(&mut builder.tree.store, put, drawn);
            builder.tree.store.throttle()?;
        }
        if builder.floor > 0 {
            builder.add_leaf(lower, &mut leaf);
        }
        builder.tree[ROOT].buffer.residents.run = sample.finish(&mut builder.tree.store);
        builder.finish();
        Ok(())
    }
}
