//! Many lookups at once. In key order they share blocks through the cache, and an asynchronous
//! backend reads the blocks of the next few hundred while the present ones are answered.

use super::Dict;
use crate::{
    Batch, Direction, Part, Result,
    backend::IoBuffer,
    run::Probe,
    store::{ReadAhead, Span},
    tree::ROOT,
};

/// The most reads that the backend is handed at once.
const MAX_BATCH: usize = 192;

/// The blocks that the lookups of some keys will want, on their way.
struct Wanted {
    keys: usize,
    blocks: Vec<Span>,
    reads: ReadAhead,
    /// The count of freed segments when the blocks were chosen.
    frees: u64,
}

impl Dict {
    /// Looks up ascending keys, and gives `found` the position and value of each that is there.
    pub(super) fn get_sorted(
        &mut self,
        keys: &[&[u8]],
        found: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.check_usable()?;
        self.cache.admits_every_block = true;
        let result = self.get_each(keys, found);
        self.cache.admits_every_block = false;
        result
    }

    fn get_each(
        &mut self,
        keys: &[&[u8]],
        mut found: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut ready, mut ahead) = (0, self.request_blocks(keys)?);
        for (position, key) in keys.iter().enumerate() {
            if let Some(wanted) = ahead.take_if(|_| position == ready) {
                ready += wanted.keys;
                ahead = self.request_blocks(&keys[ready..])?;
                self.receive_blocks(wanted)?;
            }
            if self.get(key)? {
                found(position, &self.value)?;
            }
        }
        Ok(())
    }

    /// Starts the reads for the first of `keys`: for one at least.
    fn request_blocks(&mut self, keys: &[&[u8]]) -> Result<Option<Wanted>> {
        if keys.is_empty() || !self.tree.store.device.is_asynchronous {
            return Ok(None);
        }
        let (mut blocks, mut count) = (Vec::new(), 0);
        let mut room = self.cache.sure_room_for_blocks().min(4 * self.plan.merge);
        for key in keys.iter().take(16 * MAX_BATCH) {
            let before = blocks.len();
            self.tree.trim();
            self.add_candidates(key, &mut blocks)?;
            count += 1;
            room =
                room.saturating_sub(blocks[before..].iter().map(|block| block.len as usize).sum());
            if room == 0 || blocks.len() >= MAX_BATCH {
                break;
            }
        }
        blocks.sort_unstable_by_key(|block| block.offset);
        blocks.dedup();
        let (store, mut reads, mut end) = (&mut self.tree.store, Vec::new(), 0);
        for block in &blocks {
            let extent = store.aligned(&block.range());
            store.require_written(extent.clone())?;
            reads.push((end, extent.start, (extent.end - extent.start) as usize));
            end += (extent.end - extent.start) as usize;
        }
        let mut batch = Batch::new(Direction::Read);
        batch.attach(IoBuffer::new(end, store.device.alignment), reads);
        Ok(Some(Wanted {
            keys: count,
            blocks,
            reads: ReadAhead::start(&store.device, batch),
            frees: self.frees,
        }))
    }

    fn receive_blocks(&mut self, wanted: Wanted) -> Result<()> {
        // A promotion may have emptied a buffer since, and the blocks may be in other hands.
        if wanted.frees != self.frees {
            return Ok(());
        }
        for (block, (_, bytes)) in wanted.blocks.iter().zip(wanted.reads.finish()?.transfers()) {
            let bytes = &bytes[..block.len as usize];
            block.verify(bytes, Part::Block)?;
            self.cache.insert(*block, Part::Block, bytes.to_vec());
        }
        Ok(())
    }

    fn add_candidates(&mut self, key: &[u8], blocks: &mut Vec<Span>) -> Result<()> {
        let (drawn, mut next) = (self.drawn(key), Some(ROOT));
        while let Some(id) = next {
            let probe = Probe { layout: self.layout, key, drawn, value: &mut self.value };
            let (buffer, store) = self.tree.buffer_and_store(id);
            for (runs, is_last) in buffer.runs_to_ask(usize::MAX, drawn) {
                for run in probe.suspects(&self.cache, runs) {
                    if let Some((segment, block)) =
                        probe.candidate(store, &mut self.cache, run, is_last)?
                        && self.cache.would_keep(block)
                        && self.cache.get(segment, block, Part::Block).is_none()
                    {
                        blocks.push(block);
                    }
                }
            }
            next = self.step_toward_home(id, key, drawn)?;
        }
        Ok(())
    }
}
