//! Bringing runs into one buffer with one batch of reads. The runs stay where they are, so a
//! fetch that fails or is abandoned changes nothing.

use super::buffer::{Amount, Place, Run};
use crate::{
    Batch, Direction, Part, Progress, Result,
    backend::IoBuffer,
    store::{Device, Span, Store},
};

/// Needs no access to the tree, so any thread can run it.
pub(super) struct Fetch {
    device: Device,
    transfer: Transfer,
    pieces: Vec<Piece>,
    pub amount: Amount,
}

enum Transfer {
    Planned(Batch),
    Started(Progress),
}

enum Piece {
    /// To be read to this position in the buffer.
    Stored(Span, usize),
    /// Copied here when the fetch was planned.
    Copied(std::ops::Range<usize>),
}

impl Fetch {
    /// Plans to read `runs` into `buffer`, which is made at least `room` long.
    pub fn plan<'a>(
        store: &mut Store,
        runs: impl Iterator<Item = &'a Run> + Clone,
        mut buffer: IoBuffer,
        room: usize,
    ) -> Self {
        let block_size = store.block_size;
        let padded = |run: &Run| run.amount().bytes.next_multiple_of(block_size);
        buffer.ensure(room.max(runs.clone().map(padded).sum()), store.device.alignment);
        let (mut pieces, mut reads, mut amount) = (Vec::new(), Vec::new(), Amount::default());
        let mut at = 0;
        for run in runs {
            let place = at..at + run.amount().bytes;
            amount = amount.plus(run.amount());
            let stalled = run.span().and_then(|span| store.prepare_read(span.range()));
            match (&run.place, stalled) {
                (Place::Held(paged), _) => paged.copy_to(&mut buffer[at..]),
                (_, Some(bytes)) => buffer[place.clone()].copy_from_slice(&bytes),
                (Place::Stored(span), None) => {
                    at = at.next_multiple_of(block_size);
                    reads.push((at, span.offset, padded(run)));
                    pieces.push(Piece::Stored(*span, at));
                    at += padded(run);
                    continue;
                }
            }
            at = place.end;
            pieces.push(Piece::Copied(place));
        }
        let mut batch = Batch::new(Direction::Read);
        batch.attach(buffer, reads);
        Self { device: store.device.clone(), transfer: Transfer::Planned(batch), pieces, amount }
    }

    /// Hands the reads to the backend, if it can run them while the caller does something else.
    pub fn start(mut self) -> Self {
        if self.device.is_asynchronous
            && let Transfer::Planned(batch) = self.transfer
        {
            self.transfer = Transfer::Started(self.device.submit(batch));
        }
        self
    }

    /// Waits for the reads, checks them, and closes the gaps that kept them aligned. The records
    /// are then at the start of the buffer, which comes back either way.
    pub fn finish(self) -> (IoBuffer, Result<()>) {
        let (batch, result) = match self.transfer {
            Transfer::Planned(batch) => self.device.run(batch),
            Transfer::Started(progress) => self.device.finish(progress),
        };
        let (mut buffer, mut end) = (batch.into_buffers().pop().unwrap_or_default(), 0);
        let settle = |piece: &Piece| {
            let range = piece.range();
            if let Piece::Stored(span, _) = piece {
                span.verify(&buffer[range.clone()], Part::Block)?;
            }
            if range.start != end {
                buffer.copy_within(range.clone(), end);
            }
            end += range.len();
            Ok(())
        };
        let result = result.and_then(|()| self.pieces.iter().try_for_each(settle));
        (buffer, result)
    }
}

impl Piece {
    fn range(&self) -> std::ops::Range<usize> {
        match self {
            Self::Stored(span, at) => *at..at + span.len as usize,
            Self::Copied(range) => range.clone(),
        }
    }
}
