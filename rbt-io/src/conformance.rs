//! The checks that every backend passes. Run them on your own:
//!
//! ```
//! rbt_io::conformance::check(rbt_core::MemoryBackend::new()).expect("the backend conforms");
//! ```

use std::{io, thread::ScopedJoinHandle};

use rand::{Rng as _, RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::SliceRandom};
use rbt_core::{Batch, Direction, IoBackend, Progress};

const BLOCK: usize = 4096;

type Check<B> = fn(&mut Subject<B>) -> io::Result<()>;

/// Drives an empty, writable backend beside an array of bytes, and compares the two.
///
/// It writes about 20 MB. The error names the rule that was broken. That `sync` really reaches
/// the medium is beyond what it can see.
pub fn check<B: IoBackend>(backend: B) -> io::Result<()> {
    let mut subject =
        Subject { backend, model: Vec::new(), rng: Xoshiro256PlusPlus::seed_from_u64(1) };
    let checks: [(&str, Check<B>); 11] = [
        ("a new backend is empty and writable", Subject::starts_empty),
        ("unaligned writes read back, and gaps are zeros", Subject::scattered_writes),
        ("a read past the end is UnexpectedEof", Subject::reads_past_the_end),
        ("set_size cuts, and extends with zeros", Subject::resizing),
        ("batches in flight together all complete", Subject::batches),
        ("a batch may grow it, and set_size cut that back", Subject::growing_by_a_batch),
        ("discard leaves other bytes alone", Subject::discarding),
        ("reserve grows with zeros, and changes no bytes", Subject::reserving),
        ("a shared reader sees every write that has returned", Subject::shared_reads),
        ("duplicates work beside one another", Subject::duplicates),
        ("sync changes no bytes", |subject| subject.backend.sync()),
    ];
    checks.into_iter().try_for_each(|(rule, check)| {
        let result = check(&mut subject).and_then(|()| subject.compare());
        result.map_err(|error| io::Error::new(error.kind(), format!("{rule}: {error}")))
    })
}

struct Subject<B> {
    backend: B,
    model: Vec<u8>,
    rng: Xoshiro256PlusPlus,
}

fn require(condition: bool, otherwise: &str) -> io::Result<()> {
    if condition { Ok(()) } else { Err(io::Error::other(otherwise)) }
}

fn joined<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn finish(backend: &mut dyn IoBackend, progress: Progress) -> (Batch, io::Result<()>) {
    match progress {
        Progress::Done(batch, result) => (batch, result),
        Progress::InFlight(number) => backend.wait(number),
    }
}

fn write_and_read(mut backend: Box<dyn IoBackend>, writes: Vec<(u64, Vec<u8>)>) -> io::Result<()> {
    for (offset, bytes) in writes {
        let [mut write, mut read] = [Direction::Write, Direction::Read].map(Batch::new);
        write.add(offset, bytes.len()).copy_from_slice(&bytes);
        read.add(offset, bytes.len());
        for batch in [write, read] {
            let progress = backend.submit(batch);
            let (mut batch, result) = finish(&mut backend, progress);
            result?;
            require(batch.transfers().all(|(_, buffer)| *buffer == bytes), "a buffer is wrong")?;
        }
    }
    backend.sync()
}

impl<B: IoBackend> Subject<B> {
    fn compare(&mut self) -> io::Result<()> {
        require(self.backend.size()? == self.model.len() as u64, "the size is wrong")?;
        self.compare_range(0, self.model.len())
    }

    fn compare_range(&mut self, offset: usize, len: usize) -> io::Result<()> {
        let mut bytes = vec![0xAA; len];
        self.backend.read_at(offset as u64, &mut bytes)?;
        require(bytes == self.model[offset..][..len], "other bytes came back than were written")
    }

    /// Puts random bytes in the model, and returns them.
    fn invent(&mut self, offset: usize, len: usize) -> Vec<u8> {
        self.model.resize(self.model.len().max(offset + len), 0);
        self.rng.fill_bytes(&mut self.model[offset..][..len]);
        self.model[offset..][..len].to_vec()
    }

    fn starts_empty(&mut self) -> io::Result<()> {
        require(self.backend.alignment().is_power_of_two(), "the alignment is no power of two")?;
        require(!self.backend.is_read_only(), "it is read-only")
    }

    fn scattered_writes(&mut self) -> io::Result<()> {
        for _ in 0..200 {
            let offset = self.rng.random_range(0..self.model.len() + 3 * BLOCK);
            let len = self.rng.random_range(1..3 * BLOCK);
            let bytes = self.invent(offset, len);
            self.backend.write_at(offset as u64, &bytes)?;
            let start = self.rng.random_range(0..=offset);
            self.compare_range(start, (self.model.len() - start).min(2 * BLOCK))?;
        }
        Ok(())
    }

    fn reads_past_the_end(&mut self) -> io::Result<()> {
        let size = self.model.len();
        for offset in [size - 1, size, size / BLOCK * BLOCK, size + (1 << 30)] {
            let alone = self.backend.read_at(offset as u64, &mut [0; BLOCK]);
            let mut batch = Batch::new(Direction::Read);
            batch.add(offset as u64, BLOCK);
            let progress = self.backend.submit(batch);
            let (mut batch, batched) = finish(&mut self.backend, progress);
            require(batch.transfers().count() == 1, "a failed batch was not handed back")?;
            for result in [alone, batched] {
                let is_eof =
                    result.is_err_and(|error| error.kind() == io::ErrorKind::UnexpectedEof);
                require(is_eof, "it gave something else")?;
            }
        }
        Ok(())
    }

    fn resizing(&mut self) -> io::Result<()> {
        for size in [5000, 3 << 20, 0, 100 * BLOCK] {
            self.model.resize(size, 0);
            self.backend.set_size(size as u64)?;
            self.compare()?;
        }
        Ok(())
    }

    fn reserving(&mut self) -> io::Result<()> {
        self.scattered_writes()?;
        let size = self.model.len();
        for (offset, len) in [(BLOCK, BLOCK), (size - 100, 3 * BLOCK), (size + (1 << 20), BLOCK)] {
            self.model.resize(self.model.len().max(offset + len), 0);
            self.backend.reserve(offset as u64, len as u64)?;
            self.compare()?;
        }
        Ok(())
    }

    fn shared_reads(&mut self) -> io::Result<()> {
        let Some(reader) = self.backend.shared_reader() else { return Ok(()) };
        for _ in 0..40 {
            // The file grows as well, while another thread reads what was there before.
            let (size, len) = (self.model.len(), self.rng.random_range(1..3 * BLOCK));
            let offset = self.rng.random_range(size - 2 * BLOCK..size - len.min(BLOCK));
            let (old, new) = (self.invent(offset, len), self.model.len() + 10 * BLOCK);
            self.backend.write_at(offset as u64, &old)?;
            let (bytes, mut read) = (self.invent(new, BLOCK), vec![0xAA; len]);
            std::thread::scope(|scope| {
                let reading = scope.spawn(|| reader.read_shared(offset as u64, &mut read));
                self.backend.write_at(new as u64, &bytes)?;
                joined(reading)
            })?;
            require(read == old, "other bytes came back than were written")?;
        }
        Ok(())
    }

    fn duplicates(&mut self) -> io::Result<()> {
        let unit = self.backend.alignment().max(BLOCK);
        let mut shares = Vec::new();
        for thread in 0..4 {
            let Some(duplicate) = self.backend.duplicate() else { return Ok(()) };
            let offsets = (0..100).map(|step| (4 * step + thread) * unit);
            let writes: Vec<_> = offsets.map(|at| (at as u64, self.invent(at, unit))).collect();
            shares.push((duplicate, writes));
        }
        std::thread::scope(|scope| {
            let start = |(duplicate, writes)| scope.spawn(|| write_and_read(duplicate, writes));
            let threads: Vec<_> = shares.into_iter().map(start).collect();
            threads.into_iter().try_for_each(joined)
        })
    }

    fn batches(&mut self) -> io::Result<()> {
        for direction in [Direction::Write, Direction::Read, Direction::Write, Direction::Read] {
            // Stretches of neighbours, in no order, and more than any ring holds at once.
            let blocks: Vec<usize> = (0..2400).collect();
            let mut stretches: Vec<&[usize]> = blocks.chunks(3).collect();
            stretches.shuffle(&mut self.rng);
            let mut flights = Vec::new();
            for blocks in stretches.concat().chunks(600) {
                let mut batch = Batch::new(direction);
                for offset in blocks.iter().map(|block| block * BLOCK) {
                    let buffer = batch.add(offset as u64, BLOCK);
                    if direction == Direction::Write {
                        buffer.copy_from_slice(&self.invent(offset, BLOCK));
                    }
                }
                flights.push(self.backend.submit(batch));
            }
            flights.shuffle(&mut self.rng);
            for progress in flights {
                let (mut batch, result) = finish(&mut self.backend, progress);
                result?;
                let is_right = |(offset, bytes): &(u64, &mut [u8])| {
                    **bytes == self.model[*offset as usize..][..BLOCK]
                };
                require(batch.transfers().filter(is_right).count() == 600, "a buffer is wrong")?;
            }
        }
        Ok(())
    }

    fn growing_by_a_batch(&mut self) -> io::Result<()> {
        let (size, mut batch) = (self.model.len(), Batch::new(Direction::Write));
        let (near, far) = (2 * size, 2 * size + BLOCK);
        for offset in [near, far] {
            batch.add(offset as u64, BLOCK).copy_from_slice(&self.invent(offset, BLOCK));
        }
        let progress = self.backend.submit(batch);
        finish(&mut self.backend, progress).1?;
        self.backend.set_size(far as u64)?;
        self.compare_range(near, BLOCK)?;
        self.model.truncate(size);
        self.backend.set_size(size as u64)
    }

    fn discarding(&mut self) -> io::Result<()> {
        self.backend.discard(10 * BLOCK as u64, 20 * BLOCK as u64)?;
        let bytes = self.invent(10 * BLOCK, 20 * BLOCK);
        self.backend.write_at(10 * BLOCK as u64, &bytes)
    }
}
