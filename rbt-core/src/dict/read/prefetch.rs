//! Reading ahead for lookups in key order. An asynchronous backend reads the blocks of the next few
//! hundred keys while the present ones are answered.

use std::{collections::BTreeMap, ops::ControlFlow};

use super::lookup::{Visitor, descend};
use crate::{
    Batch, Direction, Result,
    dict::{
        Env,
        run::{Candidate, Missing, Probe},
        version::Node,
    },
    io::{Disk, Pin, ReadAhead},
};

/// The most reads that the backend is handed at once.
const MAX_BATCH: usize = 192;

#[derive(Default)]
pub(crate) struct Prefetch {
    /// The keys before this one have had their blocks received.
    ready: usize,
    ahead: Option<Wanted>,
}

/// The blocks that the lookups of some keys will want, on their way.
struct Wanted {
    keys: usize,
    blocks: Vec<Missing>,
    reads: ReadAhead,
    /// The writer may go on meanwhile, and must not reuse the blocks.
    _pin: Pin,
}

/// The blocks by their offsets. Neighbouring keys want the same.
struct Collector<'a> {
    disk: &'a Disk,
    blocks: BTreeMap<u64, Missing>,
    bytes: usize,
}

impl Visitor for Collector<'_> {
    fn candidate(&mut self, candidate: Candidate, _: &mut Probe) -> Result<ControlFlow<()>> {
        if let Some(block) = candidate.missing(self.disk)
            && self.blocks.insert(block.span.offset, block).is_none()
        {
            self.bytes += block.span.len as usize;
        }
        Ok(ControlFlow::Continue(()))
    }
}

impl Prefetch {
    /// To be called before each lookup. `pin` pins the version under `root`.
    #[inline]
    pub fn before(
        &mut self,
        (keys, position): (&[&[u8]], usize),
        env: &Env,
        root: &Node,
        pin: impl Fn() -> Pin,
    ) -> Result<()> {
        if position < self.ready || !env.context.disk.device.is_asynchronous {
            return Ok(());
        }
        let request = |from: usize| Wanted::request(&keys[from..], env, root, pin());
        let wanted = self.ahead.take().map_or_else(|| request(position), Ok)?;
        self.ready += wanted.keys;
        self.ahead = (self.ready < keys.len()).then(|| request(self.ready)).transpose()?;
        wanted.receive(&env.context.disk)
    }
}

impl Wanted {
    /// Starts the reads for the first of `keys`: for one at least.
    fn request(keys: &[&[u8]], env: &Env, root: &Node, pin: Pin) -> Result<Self> {
        let disk = &*env.context.disk;
        let (mut collector, mut count) = (Collector { disk, blocks: BTreeMap::new(), bytes: 0 }, 0);
        let room = disk.cache.sure_room_for_blocks().min(4 * env.plan.merge);
        for &key in keys.iter().take(16 * MAX_BATCH) {
            descend(env, (root, usize::MAX), (key, env.context.drawn(key)), &mut collector)?;
            count += 1;
            if collector.bytes >= room || collector.blocks.len() >= MAX_BATCH {
                break;
            }
        }
        let blocks: Vec<_> = collector.blocks.into_values().collect();
        let (mut reads, mut end) = (Vec::new(), 0);
        for extent in blocks.iter().map(|block| disk.to_read(block.span.range())) {
            reads.push((end, extent.start, (extent.end - extent.start) as usize));
            end += (extent.end - extent.start) as usize;
        }
        let mut batch = Batch::new(Direction::Read);
        batch.attach(disk.buffer(end), reads);
        Ok(Self { keys: count, blocks, reads: ReadAhead::start(&disk.device, batch), _pin: pin })
    }

    fn receive(self, disk: &Disk) -> Result<()> {
        for (block, (offset, bytes)) in self.blocks.iter().zip(self.reads.finish()?.transfers()) {
            let stored = &bytes[(block.span.offset - offset) as usize..][..block.span.len as usize];
            block.arrive(stored, disk)?;
        }
        Ok(())
    }
}
