//! The queue's invariant checker.

use std::cmp::Ordering;

use super::{RawQueue, fetch::Fetch};
use crate::{
    Fault, Part, Result,
    io::Blocks,
    memory::Buffer,
    scratch::{file::ScratchFile, nodes::Cut},
};

impl RawQueue {
    /// Reads everything, and checks checksums, balance, key order, counts and space.
    pub fn verify(&mut self) -> Result<()> {
        if !self.has_met_error {
            self.tree.check_shape(self.widest)?;
        }
        let mut space = Blocks::default();
        self.tree.claim_space(&mut space, u64::MAX)?;
        if space != *self.tree.file.space.lent() {
            return Err(Part::File.damaged(0, Fault::Space));
        }
        let Self { tree, front, layout, .. } = self;
        let mut records = layout.records(&self.inbox.bytes).count() + front.heap.len();
        records += self.inbox.records_on_the_way();
        records += layout.records(&front.stretch[front.rest.clone()]).count();
        tree.walk(&mut |tree, at| {
            let (buffer, file) = tree.buffer_and_file(at.id);
            // Neighbouring ranges may meet at an equal key, so both bounds are inclusive.
            let belongs = |file: &mut ScratchFile, key: &[u8]| -> Result<bool> {
                let mut compare =
                    |cut: Option<&Cut>| cut.map(|cut| cut.compare(file, key)).transpose();
                Ok(compare(at.lower)?.is_none_or(Ordering::is_le)
                    && compare(at.upper)?.is_none_or(Ordering::is_ge)
                    && !front.covers(*layout, key))
            };
            for run in buffer.iter() {
                let (fetched, result) =
                    Fetch::plan(file, std::iter::once(run), Buffer::default(), 0).finish();
                result?;
                for record in layout.records(&fetched[..run.amount().bytes]) {
                    if !belongs(file, record.key)? {
                        let offset = run.span().map_or(0, |span| span.offset);
                        return Err(Part::Block.damaged(offset, Fault::KeyOrder));
                    }
                    records += 1;
                }
            }
            Ok(())
        })?;
        if records as u64 == self.len { Ok(()) } else { Err(Part::File.damaged(0, Fault::Count)) }
    }
}
