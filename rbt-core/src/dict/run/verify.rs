//! Checking a run: its checksums, its order, its indexes, its filters and its large values.

use super::{BlockReader, Context, Effort, Index, Run, Segment, may_contain};
use crate::{
    Fault, Part, Result,
    base::wire::Reader,
    dict::message::{Message, Tally},
};

/// The key before, and whether it was a write, after which the key must change.
#[derive(Default)]
struct Order {
    last_key: Vec<u8>,
    was_write: bool,
}

impl Order {
    fn admits(&mut self, key: &[u8], is_write: bool) -> bool {
        let follows = if self.was_write { *key > *self.last_key } else { *key >= *self.last_key };
        key.clone_into(&mut self.last_key);
        self.was_write = is_write;
        follows
    }
}

impl Run {
    /// Puts each message to `check`, with its drawn priority, and returns their tally.
    pub fn verify(
        &self,
        context: &Context,
        mut check: impl FnMut(Message, u64) -> Result<Option<Fault>>,
    ) -> Result<Tally> {
        let (mut order, mut total) = (Order::default(), Tally::default());
        for (number, segment) in self.segments.iter().enumerate() {
            let segment =
                if segment.is_written() { segment.hold(&context.disk)? } else { segment.clone() };
            let tally = self.verify_segment(context, &segment, &mut order, &mut check)?;
            let differs =
                |stated: &Tally| Tally { newest_ticket: stated.newest_ticket, ..tally } != *stated;
            if self.segment_tallies.get(number).is_some_and(differs) {
                return Err(Part::Block.damaged(segment.offset(), Fault::Count));
            }
            total = total.plus(tally);
        }
        Ok(total)
    }

    fn verify_segment(
        &self,
        context: &Context,
        segment: &Segment,
        order: &mut Order,
        check: &mut impl FnMut(Message, u64) -> Result<Option<Fault>>,
    ) -> Result<Tally> {
        let (disk, format, effort) =
            (&*context.disk, self.format(context.layout), &mut Effort::default());
        let (index, filter) = (segment.index(disk, false, effort)?, segment.read_filter(disk)?);
        let (mut tally, mut separator) = (Tally::default(), segment.first().to_vec());
        let mut listed = segment.large_values(disk)?.into_iter();
        for block in 0..Index::new(&index).len() {
            let damaged =
                |fault| Part::Block.damaged(Index::new(&index).span(segment, block).offset, fault);
            if block > 0 {
                Index::new(&index).separator(block, &mut separator);
            }
            if !order.admits(&separator, false) {
                return Err(damaged(Fault::KeyOrder));
            }
            let (bytes, mut key) =
                (segment.block(disk, (&index, block), false, effort)?, Vec::new());
            let mut reader = BlockReader {
                rest: Reader(&bytes),
                format,
                key: self.is_prefix_coded.then_some(&mut key),
            };
            while !reader.rest.0.is_empty() {
                let (message, _) = reader.read().ok_or_else(|| damaged(Fault::Malformed))?;
                let (drawn, is_write) = (context.drawn(message.key), !message.action.is_search());
                if !order.admits(message.key, is_write) {
                    return Err(damaged(Fault::KeyOrder));
                }
                if is_write && !may_contain(&filter, drawn) {
                    return Err(
                        Part::Filter.damaged(segment.filter_span().offset, Fault::Malformed)
                    );
                }
                if let Some(span) = message.action.large() {
                    listed
                        .next()
                        .filter(|extent| *extent == span.range())
                        .ok_or_else(|| damaged(Fault::Space))?;
                    disk.read_large(span)?;
                }
                check(message, drawn)?.map_or(Ok(()), |fault| Err(damaged(fault)))?;
                tally.count(message, format.len(message));
            }
        }
        listed
            .next()
            .map_or(Ok(tally), |_| Err(Part::Index.damaged(segment.offset(), Fault::Space)))
    }
}
