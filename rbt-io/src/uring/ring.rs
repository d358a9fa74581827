//! The ring, and the buffers that the kernel may be using.
//!
//! A batch is owned here from its submission until its last request has been reaped. Dropping the
//! ring does not stop disk I/O, so it is drained first; if that fails, the buffers are leaked.
//! No buffer is registered, so RLIMIT_MEMLOCK matters only for the ring itself.
#![allow(unsafe_code)]

use std::{
    collections::{HashMap, VecDeque},
    io, mem,
    os::fd::AsRawFd,
    process,
    sync::Arc,
};

use io_uring::{IoUring, opcode, types::Fd};
use rbt_core::{Batch, Direction};

use crate::{
    held::HeldFile,
    request::{Request, no_progress},
};

/// The most requests in flight. The completion queue is twice as long, so it cannot overflow.
const DEPTH: usize = 128;
/// Longer transfers are cut up, so that the device can work on the parts together.
const REQUEST_SIZE: u64 = 256 << 10;
/// Tries in a row that move nothing, after which a request fails.
const MAX_RETRIES: u32 = 1000;

pub(super) struct Ring {
    /// Only `enter` uses it without this.
    ring: Arc<IoUring>,
    /// Whether a thread is waiting in the kernel.
    pub has_watcher: bool,
    /// A forked child shares the ring, and must leave it to this process.
    process: u32,
    file: Arc<HeldFile>,
    flights: HashMap<u64, Flight>,
    waiting: VecDeque<Operation>,
    /// Indexed by the `user_data` of the request.
    running: Vec<Option<Operation>>,
    idle_slots: Vec<usize>,
    pub next_number: u64,
    /// Rewrites each completion's result, as a troubled kernel might.
    #[cfg(test)]
    pub tamper: Box<dyn FnMut(i32) -> i32 + Send>,
}

struct Flight {
    batch: Batch,
    unfinished: usize,
    result: io::Result<()>,
}

/// What is left of a request. Its slices point into the batch of flight `number`.
struct Operation {
    number: u64,
    direction: Direction,
    offset: u64,
    slices: Vec<libc::iovec>,
    retries: u32,
}

// SAFETY: the pointers lead into heap buffers that the same `Ring` owns, and move with it.
unsafe impl Send for Operation {}

impl Operation {
    fn advance(&mut self, mut done: usize) {
        self.offset += done as u64;
        self.slices.retain_mut(|slice| {
            let step = done.min(slice.iov_len);
            done -= step;
            slice.iov_base = slice.iov_base.wrapping_byte_add(step);
            slice.iov_len -= step;
            slice.iov_len > 0
        });
    }
}

impl Ring {
    pub fn new(file: Arc<HeldFile>) -> io::Result<Self> {
        Ok(Self {
            ring: IoUring::new(DEPTH as u32)?.into(),
            has_watcher: false,
            process: process::id(),
            file,
            flights: HashMap::new(),
            waiting: VecDeque::new(),
            running: (0..DEPTH).map(|_| None).collect(),
            idle_slots: (0..DEPTH).collect(),
            next_number: 0,
            #[cfg(test)]
            tamper: Box::new(|result| result),
        })
    }

    /// Takes a batch in, and returns its number.
    pub fn add(&mut self, mut batch: Batch) -> u64 {
        let (number, before) = (self.next_number, self.waiting.len());
        self.next_number += 1;
        let iovec = |slice: &mut [u8]| libc::iovec {
            iov_base: slice.as_mut_ptr().cast(),
            iov_len: slice.len(),
        };
        for Request { direction, offset, slices } in Request::all(&mut batch, REQUEST_SIZE) {
            let slices = slices.into_iter().map(iovec).collect();
            self.waiting.push_back(Operation { number, direction, offset, slices, retries: 0 });
        }
        let unfinished = self.waiting.len() - before;
        self.flights.insert(number, Flight { batch, unfinished, result: Ok(()) });
        number
    }

    pub fn is_running(&self, number: u64) -> bool {
        self.flights.get(&number).is_some_and(|flight| flight.unfinished > 0)
    }

    pub fn has_writes_before(&self, end: u64) -> bool {
        let is_write = |flight: &Flight| flight.batch.direction() == Direction::Write;
        self.flights
            .iter()
            .any(|(&number, one)| number < end && one.unfinished > 0 && is_write(one))
    }

    /// A batch that has ended.
    pub fn remove(&mut self, number: u64) -> io::Result<(Batch, io::Result<()>)> {
        let flight = self.flights.remove(&number);
        let flight = flight.ok_or_else(|| io::Error::other("no such batch is in flight"))?;
        Ok((flight.batch, flight.result))
    }

    /// A thread of the parent does not count in a forked child.
    pub fn is_watched(&self) -> bool {
        self.has_watcher && self.process == process::id()
    }

    fn drain(&mut self) -> io::Result<()> {
        while self.idle_slots.len() < DEPTH || !self.waiting.is_empty() {
            let kernel = self.fill()?;
            enter(&kernel, usize::from(self.idle_slots.len() < DEPTH))?;
        }
        Ok(())
    }

    /// Queues as many requests as there is room for. The ring then has to be [entered](enter).
    pub fn fill(&mut self) -> io::Result<Arc<IoUring>> {
        if self.process != process::id() {
            self.start_over()?;
        }
        self.reap();
        while let Some(&slot) = self.idle_slots.last()
            && let Some(operation) = self.waiting.pop_front()
        {
            let (fd, slices) = (Fd(self.file.as_raw_fd()), &operation.slices);
            let (pointer, count, offset) = (slices.as_ptr(), slices.len() as u32, operation.offset);
            let entry = match operation.direction {
                Direction::Read => opcode::Readv::new(fd, pointer, count).offset(offset).build(),
                Direction::Write => opcode::Writev::new(fd, pointer, count).offset(offset).build(),
            };
            // SAFETY: the file, the slice list and the buffers stay owned by `self`, in place and
            // unused, until this entry's completion is reaped; `drop` leaks them otherwise. No
            // other view of the queue exists, as only `&mut self` makes one.
            if unsafe { self.ring.submission_shared().push(&entry.user_data(slot as u64)) }.is_err()
            {
                self.waiting.push_front(operation);
                break;
            }
            self.running[slot] = Some(operation);
            self.idle_slots.pop();
        }
        Ok(self.ring.clone())
    }

    /// Takes note of what has ended, unless another thread is waiting for that.
    pub fn reap(&mut self) {
        // SAFETY: no other view of the queue exists, as only `&mut self` makes one.
        let next = |ring: &IoUring| unsafe { ring.completion_shared() }.next();
        while !self.has_watcher
            && let Some(completion) = next(&self.ring)
        {
            self.complete(completion.user_data() as usize, completion.result());
        }
    }

    /// For a forked child. The requests in flight use its parent's memory, so it makes them again.
    fn start_over(&mut self) -> io::Result<()> {
        self.ring = IoUring::new(DEPTH as u32)?.into();
        (self.process, self.has_watcher) = (process::id(), false);
        self.waiting.extend(self.running.iter_mut().filter_map(Option::take));
        self.idle_slots = (0..DEPTH).collect();
        Ok(())
    }

    fn complete(&mut self, slot: usize, result: i32) {
        let Some(mut operation) = self.running[slot].take() else { return };
        self.idle_slots.push(slot);
        #[cfg(test)]
        let result = (self.tamper)(result);
        // A handle may change threads. The requests of one that has ended are cancelled, or fault
        // for want of its address space.
        let is_transient =
            matches!(-result, libc::EINTR | libc::EAGAIN | libc::ECANCELED | libc::EFAULT);
        let outcome = match result {
            0 => Err(no_progress(operation.direction)),
            1.. => {
                operation.advance(result as usize);
                operation.retries = 0;
                Ok(())
            }
            _ if is_transient && operation.retries < MAX_RETRIES => {
                operation.retries += 1;
                Ok(())
            }
            _ => Err(io::Error::from_raw_os_error(-result)),
        };
        if outcome.is_ok() && !operation.slices.is_empty() {
            self.waiting.push_front(operation);
        } else if let Some(flight) = self.flights.get_mut(&operation.number) {
            flight.unfinished -= 1;
            flight.result = mem::replace(&mut flight.result, Ok(())).and(outcome);
        }
    }
}

/// Hands the kernel what is queued, and waits for `completions`. It may return sooner.
pub(super) fn enter(ring: &IoUring, completions: usize) -> io::Result<()> {
    match ring.submit_and_wait(completions) {
        Err(error)
            if matches!(error.raw_os_error(), Some(libc::EINTR | libc::EAGAIN | libc::EBUSY)) =>
        {
            std::thread::yield_now();
            Ok(())
        }
        other => other.map(drop),
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        if self.process == process::id() && self.drain().is_err() {
            mem::forget((mem::take(&mut self.flights), mem::take(&mut self.running)));
        }
    }
}
