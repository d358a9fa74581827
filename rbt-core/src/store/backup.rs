//! Backing up a commit while the writer goes on: the blocks of its checkpoint go to the same places
//! in a new file, and then its part of the log. No record is decoded, so no operator is needed.

use super::{
    Commit, catalog::Catalog, header::HEADERS_END, log::Log, open::blocks_of,
    savepoint::blocks_of_savepoint,
};
use crate::{
    Error, IoBackend, Result,
    base::sync::lock,
    io::{Device, Disk},
};

const CHUNK: u64 = 256 << 10;

impl Commit {
    pub fn back_up(&self, backend: Box<dyn IoBackend>) -> Result<()> {
        let (disk, header) = (&*self.disk, &self.checkpoint.header);
        disk.enter()?;
        let target = Disk::new(Device::new(backend), disk.block_size, disk.budget.clone(), 0);
        if target.device.size()? != 0 {
            return Err(Error::invalid("backend", "empty, to back up into it"));
        }
        let catalog = Catalog::of(header, &self.checkpoint.catalog)?;
        let mut blocks = blocks_of(disk, &catalog.trees, header.file_size)?;
        for (_, span) in catalog.savepoints {
            blocks.insert_all(&blocks_of_savepoint(disk, span, header.file_size)?);
        }
        blocks.remove(disk.blocks(&(0..HEADERS_END)));
        for extent in blocks.ranges().map(|blocks| disk.bytes_of(blocks)) {
            for start in extent.clone().step_by(CHUNK as usize) {
                target
                    .write_at(start, &disk.read_unchecked(start..extent.end.min(start + CHUNK))?)?;
            }
        }
        if header.catalog.len > 0 {
            target.write_at(header.catalog.offset, &self.checkpoint.catalog)?;
        }
        let mut log = Log::at_start(header);
        for number in 0..self.records {
            let body = lock(&self.checkpoint.records)[number].0.clone();
            target.write_at(log.room.start, &log.record(&body))?;
            log.pass(&body);
        }
        if self.records > 0 {
            target.write_at(log.room.start, &log.record(&[]))?;
        }
        target.device.set_size(header.file_size)?;
        header.write_last(&target.device)
    }
}
