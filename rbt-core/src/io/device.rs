//! The backend as all threads share it, with the I/O counters.

use std::{
    io,
    ops::Range,
    sync::{
        Arc, Mutex, PoisonError, RwLock, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use super::handles::Handles;
use crate::{
    Batch, Direction, Error, Fault, IoBackend, Part, Progress, ReadAt, Result, Stats,
    base::{
        process::{Home, Tenure, check_idle, is_free},
        sync::lock,
    },
};

/// More unsynced bytes would pile up in the page cache, for a commit to wait for all at once.
const WRITE_BACK_STEP: u64 = 16 << 20;

#[derive(Clone)]
pub(crate) struct Device {
    shared: Arc<Shared>,
    /// What buffers are aligned to: enough for the backend, and for the sort's entries.
    pub alignment: usize,
    /// Whether transfers are faster when they are whole blocks.
    pub wants_alignment: bool,
    pub is_asynchronous: bool,
    pub is_read_only: bool,
}

struct Shared {
    home: Home,
    /// A reader needs none.
    tenure: Option<Tenure>,
    /// Before the backend, as it has to be dropped first.
    reader: Option<Arc<dyn ReadAt>>,
    handles: Handles,
    changes: RwLock<()>,
    /// The backend's own alignment.
    unit: u64,
    /// The greatest length that the file is known to have had.
    longest: AtomicU64,
    name: String,
    read: Counter,
    written: Counter,
    syncs: AtomicU64,
    /// The count of bytes written, as of the last sync or write-back.
    written_back: AtomicU64,
    /// Syncs take turns at it, as the system reports a failure to only one.
    has_failed_to_sync: Mutex<bool>,
}

/// Aligned so that counting does not slow down threads that only read the fields beside it.
#[derive(Default)]
#[repr(align(128))]
struct Counter {
    requests: AtomicU64,
    bytes: AtomicU64,
}

impl Counter {
    fn add(&self, requests: usize, bytes: usize) {
        self.requests.fetch_add(requests as u64, Relaxed);
        self.bytes.fetch_add(bytes as u64, Relaxed);
    }
}

impl Device {
    pub fn new(mut backend: Box<dyn IoBackend>) -> Self {
        Self {
            alignment: backend.alignment().clamp(16, 1 << 16).next_power_of_two(),
            wants_alignment: backend.alignment() > 1,
            is_asynchronous: backend.is_asynchronous(),
            is_read_only: backend.is_read_only(),
            shared: Arc::new(Shared {
                home: Home::default(),
                tenure: if backend.is_read_only() { None } else { Tenure::new() },
                reader: backend.shared_reader(),
                name: backend.name().into(),
                changes: RwLock::default(),
                unit: backend.alignment() as u64,
                longest: AtomicU64::new(0),
                handles: Handles::new(backend),
                read: Counter::default(),
                written: Counter::default(),
                syncs: AtomicU64::new(0),
                written_back: AtomicU64::new(0),
                has_failed_to_sync: Mutex::new(false),
            }),
        }
    }

    fn call<T>(&self, call: impl FnOnce(&mut dyn IoBackend) -> T) -> T {
        self.shared.handles.with(call)
    }

    /// For a call that changes the file. One that `is_alone` runs beside no other such.
    fn change<T>(&self, is_alone: bool, call: impl FnOnce(&mut dyn IoBackend) -> T) -> T {
        let Shared { tenure, changes, .. } = &*self.shared;
        self.call(|backend| {
            let _shared =
                (!is_alone).then(|| changes.read().unwrap_or_else(PoisonError::into_inner));
            let _alone = is_alone.then(|| changes.write().unwrap_or_else(PoisonError::into_inner));
            tenure.iter().for_each(Tenure::note_change);
            call(backend)
        })
    }

    /// Returns whether the write has to be alone. One that is not aligned rewrites its neighbours.
    fn note_write(&self, Range { start, end }: Range<u64>) -> bool {
        self.shared.longest.fetch_max(end, Relaxed);
        !(start | end).is_multiple_of(self.shared.unit)
    }

    /// Submits `batch`, and goes on with `then` in the same call.
    fn transfer<T>(&self, batch: Batch, then: impl FnOnce(&mut dyn IoBackend, Progress) -> T) -> T {
        let is_read = batch.direction() == Direction::Read;
        let counter = if is_read { &self.shared.read } else { &self.shared.written };
        counter.add(batch.requests(), batch.bytes());
        let writes = batch.extents().filter(|_| !is_read);
        let is_alone = writes.fold(false, |is_alone, write| self.note_write(write) | is_alone);
        let start = |backend: &mut dyn IoBackend| {
            let progress = match batch.requests() {
                0 => Progress::Done(batch, Ok(())),
                _ => backend.submit(batch),
            };
            then(backend, progress)
        };
        if is_read { self.call(start) } else { self.change(is_alone, start) }
    }

    #[inline(always)]
    pub fn home(&self) -> &Home {
        &self.shared.home
    }

    /// Comes before each use of a handle. `was_idle` says whether a fork has left the rest of it whole.
    #[inline(always)]
    pub fn enter(&self, was_idle: impl FnOnce() -> bool) -> Result<()> {
        self.home().enter(|| self.take_over(was_idle()))
    }

    fn take_over(&self, was_idle: bool) -> Result<()> {
        let refused = |reason| Err(Error::Inherited { reason });
        let Shared { handles, changes, has_failed_to_sync, .. } = &*self.shared;
        let is_unused = handles.are_free() && changes.try_write().is_ok();
        check_idle(was_idle && is_unused && is_free(has_failed_to_sync))?;
        match &self.shared.tenure {
            Some(tenure) => tenure.take_over()?,
            None if self.is_read_only => {}
            None => return refused("nothing tells who else writes through it"),
        }
        match self.call(|backend| backend.after_fork()) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                refused("another handle has its file")
            }
            other => other.map_err(|error| Error::io("take the file over", error)),
        }
    }

    /// Whether a forked child may come to commit what this process has not.
    pub fn may_have_heirs(&self) -> bool {
        self.shared.tenure.as_ref().is_some_and(Tenure::may_have_heirs)
    }

    /// Whether others may have had the file between a fork and its being taken over.
    pub fn may_have_been_unlocked(&self) -> bool {
        self.shared.tenure.as_ref().is_none_or(Tenure::was_closed)
    }

    pub fn size(&self) -> Result<u64> {
        let size = self.call(|backend| backend.size());
        let size = size.map_err(|error| Error::io("get the file's size", error))?;
        self.shared.longest.fetch_max(size, Relaxed);
        Ok(size)
    }

    /// Whether the file is that long, or has been. For bytes that exist it asks no backend.
    pub fn has_reached(&self, size: u64) -> Result<bool> {
        Ok(size <= self.shared.longest.load(Relaxed) || size <= self.size()?)
    }

    pub fn set_size(&self, size: u64) -> Result<()> {
        let resized = self.change(true, |backend| backend.set_size(size));
        resized.map_err(|error| Error::io("resize the file", error))
    }

    pub fn discard(&self, offset: u64, len: u64) -> Result<()> {
        let discarded = self.change(false, |backend| backend.discard(offset, len));
        discarded.map_err(|error| Error::io("release space", error))
    }

    pub fn reserve(&self, Range { start, end }: Range<u64>) -> Result<()> {
        let reserved = self.change(true, |backend| backend.reserve(start, end - start));
        reserved.map_err(|error| Error::io("grow the file", error))
    }

    /// Once it has failed it always does. The system may have dropped the writes, and would report
    /// success to the next caller, who can be on another thread.
    pub fn sync(&self) -> Result<()> {
        self.shared.syncs.fetch_add(1, Relaxed);
        self.shared.written_back.store(self.shared.written.bytes.load(Relaxed), Relaxed);
        let mut has_failed = lock(&self.shared.has_failed_to_sync);
        let synced = match *has_failed {
            true => Err(io::Error::other("an earlier sync has failed")),
            false => self.call(|backend| backend.sync()).inspect_err(|_| *has_failed = true),
        };
        synced.map_err(|error| Error::io("sync", error))
    }

    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.shared.read.add(1, buffer.len());
        let result = match &self.shared.reader {
            Some(reader) => reader.read_shared(offset, buffer),
            None => self.call(|backend| backend.read_at(offset, buffer)),
        };
        result.map_err(|error| read_error(offset, error))
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.shared.written.add(1, bytes.len());
        let is_alone = self.note_write(offset..offset + bytes.len() as u64);
        let written = self.change(is_alone, |backend| backend.write_at(offset, bytes));
        written.map_err(|error| Error::io("write", error))
    }

    /// Comes after writes that will be synced.
    pub fn write_back_if_due(&self) {
        let Shared { reader, written, written_back, .. } = &*self.shared;
        let now = written.bytes.load(Relaxed);
        let advance = |then: u64| (now >= then + WRITE_BACK_STEP).then_some(now);
        if written_back.fetch_update(Relaxed, Relaxed, advance).is_ok() {
            reader.iter().for_each(|reader| reader.start_write_back());
        }
    }

    /// Only reads, and the writes of a file that is never synced, may be left in flight.
    pub fn submit(&self, batch: Batch) -> Progress {
        self.transfer(batch, |_, progress| progress)
    }

    pub fn finish(&self, progress: Progress) -> (Batch, Result<()>) {
        outcome(progress, |number| self.call(|backend| backend.wait(number)))
    }

    /// Submits and waits in one call, so that a backend without duplicates gets no sync between.
    pub fn run(&self, batch: Batch) -> (Batch, Result<()>) {
        self.transfer(batch, |backend, progress| outcome(progress, |number| backend.wait(number)))
    }

    pub fn stats(&self) -> Stats {
        let Shared { name, read, written, syncs, .. } = &*self.shared;
        Stats {
            backend: name.clone(),
            bytes_read: read.bytes.load(Relaxed),
            bytes_written: written.bytes.load(Relaxed),
            reads: read.requests.load(Relaxed),
            writes: written.requests.load(Relaxed),
            syncs: syncs.load(Relaxed),
            ..Stats::default()
        }
    }
}

/// A batch of reads on its way. Dropping it waits, as the backend keeps a batch until then.
pub(crate) struct ReadAhead {
    /// A scan that is left lying must not keep the file open.
    device: Weak<Shared>,
    progress: Option<Progress>,
}

impl ReadAhead {
    pub fn start(device: &Device, batch: Batch) -> Self {
        Self { progress: Some(device.submit(batch)), device: Arc::downgrade(&device.shared) }
    }

    pub fn finish(mut self) -> Result<Batch> {
        self.wait().map_or(Err(Error::Poisoned), |(batch, result)| result.map(|()| batch))
    }

    fn wait(&mut self) -> Option<(Batch, Result<()>)> {
        let device = self.device.upgrade().filter(|device| device.home.is_here())?;
        Some(outcome(self.progress.take()?, |number| {
            device.handles.with(|backend| backend.wait(number))
        }))
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        self.wait();
    }
}

fn outcome(
    progress: Progress,
    wait: impl FnOnce(u64) -> (Batch, io::Result<()>),
) -> (Batch, Result<()>) {
    let (batch, result) = match progress {
        Progress::Done(batch, result) => (batch, result),
        Progress::InFlight(number) => wait(number),
    };
    let result = result.map_err(|error| match batch.direction() {
        Direction::Read => read_error(batch.last_offset(), error),
        Direction::Write => Error::io("write", error),
    });
    (batch, result)
}

fn read_error(offset: u64, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => Part::File.damaged(offset, Fault::Truncated),
        _ => Error::io("read", error),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::sync::explored;

    /// Keeps a batch in flight until it is waited for, and reports a lost write once, as Linux does.
    #[derive(Default)]
    struct Strict {
        in_flight: Option<Batch>,
        has_lost_a_write: bool,
    }

    impl IoBackend for Strict {
        fn name(&self) -> &str {
            "strict"
        }

        fn size(&mut self) -> io::Result<u64> {
            Ok(0)
        }

        fn set_size(&mut self, _: u64) -> io::Result<()> {
            Ok(())
        }

        fn read_at(&mut self, _: u64, _: &mut [u8]) -> io::Result<()> {
            Ok(())
        }

        fn write_at(&mut self, _: u64, _: &[u8]) -> io::Result<()> {
            Ok(())
        }

        fn sync(&mut self) -> io::Result<()> {
            let fails = std::mem::take(&mut self.has_lost_a_write) || self.in_flight.is_some();
            if fails { Err(io::ErrorKind::Other.into()) } else { Ok(()) }
        }

        fn submit(&mut self, batch: Batch) -> Progress {
            self.in_flight = Some(batch);
            Progress::InFlight(0)
        }

        fn wait(&mut self, _: u64) -> (Batch, io::Result<()>) {
            (self.in_flight.take().unwrap(), Ok(()))
        }
    }

    #[test]
    fn a_commit_cannot_miss_the_failure_of_a_sync_on_another_thread() {
        let device = Device::new(Box::new(Strict { has_lost_a_write: true, in_flight: None }));
        assert!(device.clone().sync().is_err());
        assert!(matches!(device.sync(), Err(Error::Io { .. })));
    }

    #[test]
    fn no_schedule_has_a_sync_while_a_write_is_in_flight() {
        let write_beside_a_sync = || {
            let (device, mut batch) =
                (Device::new(Box::new(Strict::default())), Batch::new(Direction::Write));
            batch.add(0, 512);
            let other = device.clone();
            let writer = shuttle::thread::spawn(move || other.run(batch).1.unwrap());
            device.sync().unwrap();
            writer.join().unwrap();
        };
        explored::IS_ON.set(true);
        shuttle::check_random(write_beside_a_sync, 200);
        explored::IS_ON.set(false);
    }
}
