//! A simulated disk that fails and loses power on request.

use std::{
    fmt, io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng, seq::SliceRandom};
use rbt_core::{IoBackend, MemoryBackend};

/// What a power cut does to the changes made since the last sync.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Loss {
    /// All survive, as when only the process dies.
    Kept,
    /// None survives.
    Dropped,
    /// Some survive, applied in any order. Growth of the file may be lost by itself.
    Reordered,
    /// As `Reordered`, and a write may survive in part, cut at any byte.
    Torn,
}

impl Loss {
    /// Every kind.
    pub const ALL: &[Self] = &[Self::Kept, Self::Dropped, Self::Reordered, Self::Torn];
}

/// A backend in RAM for tests. It injects errors, and it journals every change, so it can show
/// what a power cut at any earlier moment might have left. Clones share one disk.
///
/// ```
/// use rbt_core::{Options, Tree};
/// use rbt_io::{FaultyBackend, Loss};
///
/// let disk = FaultyBackend::new();
/// let mut tree = Tree::<u64, u64>::open(disk.clone(), Options::default())?;
/// tree.insert(&1, &10)?;
/// tree.commit()?;
/// for moment in 0..=disk.changes() {
///     let remains = disk.after_crash(moment, Loss::Torn, 7);
///     let found = Tree::<u64, u64>::open(remains, Options::default())?.get(&1)?;
///     assert!(found == Some(10) || found.is_none() && moment < disk.changes());
/// }
/// # Ok::<(), rbt_core::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct FaultyBackend(Arc<Mutex<Disk>>);

#[derive(Default)]
struct Disk {
    now: MemoryBackend,
    journal: Vec<Change>,
    calls: u64,
    failure: Option<(u64, io::ErrorKind)>,
    capacity: Option<u64>,
}

enum Change {
    Write(usize, Vec<u8>),
    Resize(usize),
    Sync,
}

impl Change {
    fn apply(&self, image: &mut Vec<u8>, mut tear: Option<&mut Rng>) {
        match self {
            Self::Write(offset, bytes) => {
                let mut edge = |whole| match &mut tear {
                    Some(rng) => [whole, rng.random_range(0..=bytes.len())][rng.random_range(0..2)],
                    None => whole,
                };
                let (a, b) = (edge(0), edge(bytes.len()));
                let (start, end) = (a.min(b), a.max(b));
                image.resize(image.len().max(offset + end), 0);
                image[offset + start..offset + end].copy_from_slice(&bytes[start..end]);
            }
            Self::Resize(size) => image.resize(*size, 0),
            Self::Sync => {}
        }
    }
}

impl FaultyBackend {
    /// An empty disk that does not fail until it is told to.
    pub fn new() -> Self {
        Self::default()
    }

    /// The calls so far that could have failed: reads, writes, syncs and those about size.
    pub fn calls(&self) -> u64 {
        self.disk().calls
    }

    /// Makes call number `call`, counted from zero, fail. A failing write writes its first half.
    pub fn fail_call(&self, call: u64, kind: io::ErrorKind) {
        self.disk().failure = Some((call, kind));
    }

    /// Makes the disk full at `bytes`; `None` lifts the limit.
    pub fn set_capacity(&self, bytes: Option<u64>) {
        self.disk().capacity = bytes;
    }

    /// The writes, changes of size and syncs so far.
    pub fn changes(&self) -> usize {
        self.disk().journal.len()
    }

    /// The disk after a power cut that came when `changes` had been made. The same arguments give
    /// the same bytes.
    pub fn after_crash(&self, changes: usize, loss: Loss, seed: u64) -> MemoryBackend {
        let disk = self.disk();
        let journal = &disk.journal[..changes.min(disk.journal.len())];
        let synced = journal.iter().rposition(|change| matches!(change, Change::Sync)).unwrap_or(0);
        let mut image = Vec::new();
        journal[..synced].iter().for_each(|change| change.apply(&mut image, None));
        let (mut rng, synced_size) = (Rng::seed_from_u64(seed), image.len());
        let mut unsynced: Vec<&Change> = journal[synced..].iter().collect();
        let is_chaotic = matches!(loss, Loss::Reordered | Loss::Torn);
        if is_chaotic {
            let survival = rng.random_range(0.2..1.0);
            unsynced.retain(|_| rng.random_bool(survival));
            unsynced.shuffle(&mut rng);
        }
        for change in unsynced.into_iter().filter(|_| loss != Loss::Dropped) {
            change.apply(&mut image, (loss == Loss::Torn).then_some(&mut rng));
        }
        if is_chaotic && rng.random_ratio(1, 4) {
            image.truncate(synced_size);
        }
        image.into()
    }

    fn disk(&self) -> MutexGuard<'_, Disk> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts a call that needs the disk to reach `size`, and fails it if its turn has come.
    fn call(&self, size: u64) -> io::Result<MutexGuard<'_, Disk>> {
        let mut disk = self.disk();
        disk.calls += 1;
        match disk.failure {
            Some((call, kind)) if call == disk.calls - 1 => {
                Err(io::Error::new(kind, "injected fault"))
            }
            _ if disk.capacity.is_some_and(|capacity| size > capacity) => {
                Err(io::ErrorKind::StorageFull.into())
            }
            _ => Ok(disk),
        }
    }
}

impl IoBackend for FaultyBackend {
    fn name(&self) -> &str {
        "faulty"
    }

    fn size(&mut self) -> io::Result<u64> {
        self.call(0)?.now.size()
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        let grows = size > self.disk().now.size()?;
        let mut disk = self.call(if grows { size } else { 0 })?;
        disk.journal.push(Change::Resize(size as usize));
        disk.now.set_size(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.call(0)?.now.read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let result = self.call(offset + bytes.len() as u64).map(drop);
        let mut disk = self.disk();
        let room = disk.capacity.map_or(u64::MAX, |capacity| capacity.saturating_sub(offset));
        let len =
            if result.is_ok() { bytes.len() } else { room.min(bytes.len() as u64 / 2) as usize };
        if len > 0 {
            disk.journal.push(Change::Write(offset as usize, bytes[..len].into()));
            disk.now.write_at(offset, &bytes[..len])?;
        }
        result
    }

    fn sync(&mut self) -> io::Result<()> {
        self.call(0)?.journal.push(Change::Sync);
        Ok(())
    }
}

impl fmt::Debug for FaultyBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FaultyBackend")
            .field("calls", &self.calls())
            .field("changes", &self.changes())
            .finish()
    }
}
