//! Transfers that continue one another become one vectored request.

use std::io;

use rbt_core::{Batch, Direction};

/// Well under the `IOV_MAX` of 1024.
const MAX_SLICES: usize = 256;

pub(crate) struct Request<'a> {
    pub direction: Direction,
    pub offset: u64,
    pub slices: Vec<&'a mut [u8]>,
}

impl<'a> Request<'a> {
    /// The requests of a batch. One stops growing once it has `limit` bytes.
    pub fn all(batch: &'a mut Batch, limit: u64) -> Vec<Self> {
        let (direction, mut requests, mut end) = (batch.direction(), Vec::<Self>::new(), 0);
        for (offset, slice) in batch.transfers().filter(|(_, slice)| !slice.is_empty()) {
            let is_next = std::mem::replace(&mut end, offset + slice.len() as u64) == offset;
            match requests.last_mut() {
                Some(last)
                    if is_next
                        && last.slices.len() < MAX_SLICES
                        && offset - last.offset < limit =>
                {
                    last.slices.push(slice);
                }
                _ => requests.push(Self { direction, offset, slices: vec![slice] }),
            }
        }
        requests
    }
}

/// Calls `transfer` until every slice is done, through short transfers and interruptions.
pub(crate) fn complete(
    direction: Direction,
    mut offset: u64,
    mut slices: &mut [&mut [u8]],
    mut transfer: impl FnMut(u64, &mut [&mut [u8]]) -> io::Result<usize>,
) -> io::Result<()> {
    let mut done = 0;
    loop {
        while let Some(first) = slices.first().filter(|first| first.len() <= done) {
            done -= first.len();
            slices = &mut slices[1..];
        }
        let Some(first) = slices.first_mut() else { return Ok(()) };
        *first = &mut std::mem::take(first)[done..];
        done = match transfer(offset, slices) {
            Ok(0) => return Err(no_progress(direction)),
            Ok(done) => done,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => 0,
            Err(error) => return Err(error),
        };
        offset += done as u64;
    }
}

pub(crate) fn no_progress(direction: Direction) -> io::Error {
    match direction {
        Direction::Read => io::ErrorKind::UnexpectedEof.into(),
        Direction::Write => io::ErrorKind::WriteZero.into(),
    }
}

/// Every write to such a file goes to its end, whatever the offset.
pub(crate) fn appending() -> io::Error {
    let reason = "the file is open for appending; open it for reading and writing instead";
    io::Error::new(io::ErrorKind::InvalidInput, reason)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os;

    #[test]
    fn short_and_interrupted_transfers_are_completed() {
        let file = tempfile::tempfile().unwrap();
        let bytes: Vec<u8> = (0..=255).cycle().take(1000).collect();
        let (mut written, mut read) = (bytes.clone(), vec![0; 1000]);
        for (direction, buffer) in [(Direction::Write, &mut written), (Direction::Read, &mut read)]
        {
            let mut calls = 0;
            let stutter = |offset, slices: &mut [&mut [u8]]| {
                calls += 1;
                if calls % 3 == 0 {
                    return Err(io::ErrorKind::Interrupted.into());
                }
                // Report less than was moved, to stop both inside and beyond the first slice.
                Ok(os::transfer(&file, direction, offset, slices)?.min(calls * 7 % 150 + 1))
            };
            complete(direction, 5, &mut buffer.chunks_mut(64).collect::<Vec<_>>(), stutter)
                .unwrap();
            assert!(calls > 15);
        }
        assert_eq!(read, bytes);
    }

    #[test]
    fn no_progress_is_an_error() {
        let error = complete(Direction::Write, 0, &mut [&mut [1]], |_, _| Ok(0)).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::WriteZero);
    }
}
