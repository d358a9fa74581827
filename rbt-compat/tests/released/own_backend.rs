//! Backends of a program's own: the least that one can be, and one with every method.

use std::{cell::Cell, collections::HashMap, io};

use rbt_core::{Batch, Direction, IoBackend, MemoryBackend, Options, Progress, Result, Tree};
use rbt_pq::Sorter;

use crate::scatter;

/// The `Cell` makes it `Send` but not `Sync`, which is all that a backend has to be.
#[derive(Default)]
struct Least(MemoryBackend, Cell<u64>);

macro_rules! required_methods {
    ($inner:tt) => {
        fn name(&self) -> &str {
            "own"
        }

        fn size(&mut self) -> io::Result<u64> {
            self.$inner.size()
        }

        fn set_size(&mut self, size: u64) -> io::Result<()> {
            self.$inner.set_size(size)
        }

        fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
            self.$inner.read_at(offset, buffer)
        }

        fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
            self.$inner.write_at(offset, bytes)
        }
    };
}

impl IoBackend for Least {
    required_methods!(0);

    fn sync(&mut self) -> io::Result<()> {
        self.1.set(self.1.get() + 1);
        Ok(())
    }
}

/// Does each batch only when it is waited for, and spoils what is discarded.
#[derive(Default)]
struct Late {
    disk: MemoryBackend,
    flights: HashMap<u64, Batch>,
    submitted: u64,
}

impl IoBackend for Late {
    required_methods!(disk);

    fn sync(&mut self) -> io::Result<()> {
        self.disk.sync()
    }

    fn is_read_only(&self) -> bool {
        false
    }

    fn alignment(&self) -> usize {
        512
    }

    fn discard(&mut self, offset: u64, len: u64) -> io::Result<()> {
        let len = len.min(self.size()?.saturating_sub(offset));
        if len > 0 { self.write_at(offset, &vec![0; len as usize]) } else { Ok(()) }
    }

    fn is_asynchronous(&self) -> bool {
        true
    }

    fn submit(&mut self, batch: Batch) -> Progress {
        self.submitted += 1;
        self.flights.insert(self.submitted, batch);
        Progress::InFlight(self.submitted)
    }

    fn wait(&mut self, number: u64) -> (Batch, io::Result<()>) {
        let Some(mut batch) = self.flights.remove(&number) else {
            return self.disk.wait(number);
        };
        let direction = batch.direction();
        let result = batch.transfers().try_for_each(|(offset, buffer)| match direction {
            Direction::Read => self.disk.read_at(offset, buffer),
            Direction::Write => self.disk.write_at(offset, buffer),
        });
        (batch, result)
    }
}

fn carries_everything<B: IoBackend + 'static>(over: fn(MemoryBackend) -> B) -> Result<()> {
    rbt_io::conformance::check(over(MemoryBackend::new())).unwrap();
    let (disk, options) = (MemoryBackend::new(), Options::default().memory(1 << 20));
    let mut expected: Vec<_> = (0..150_000).map(|at| (scatter(at), at)).collect();
    let mut tree = Tree::<u64, u64>::open(over(disk.clone()), options.clone())?;
    let small = rbt_pq::Options::default().memory(1 << 20);
    let mut sorter = Sorter::with_backend(over(MemoryBackend::new()), small)?;
    expected.iter().try_for_each(|(key, value)| tree.insert(key, value))?;
    sorter.push_all(expected.iter().copied())?;
    tree.commit()?;
    drop(tree);

    expected.sort_unstable();
    let mut tree = Tree::<u64, u64>::open(over(disk), options)?;
    assert!(tree.iter().collect::<Result<Vec<_>>>()? == expected);
    assert!(sorter.finish().collect::<Result<Vec<_>>>()? == expected);
    assert_eq!(tree.get_many(&[9, 4].map(scatter))?, [Some(9), Some(4)]);
    assert_eq!(tree.stats().backend, "own");
    tree.verify().map(drop)
}

#[test]
fn six_methods_make_a_backend() -> Result<()> {
    carries_everything(|disk| Least(disk, Cell::new(0)))
}

#[test]
fn a_backend_may_finish_its_batches_late() -> Result<()> {
    carries_everything(|disk| Late { disk, ..Late::default() })
}

#[test]
fn the_provided_methods_run_a_batch_at_once() {
    let (mut backend, mut write, mut read) =
        (Least::default(), Batch::new(Direction::Write), Batch::new(Direction::Read));
    assert!(!backend.is_read_only() && !backend.is_asynchronous() && backend.alignment() == 1);
    write.add(2, 3).copy_from_slice(b"abc");
    match backend.submit(write) {
        Progress::Done(_, result) => result.unwrap(),
        Progress::InFlight(number) => panic!("batch {number} is in flight"),
    }
    backend.discard(0, 5).unwrap();
    read.add(1, 4);
    read.run_on(&mut backend as &mut dyn IoBackend).unwrap();
    assert_eq!(read.transfers().next().unwrap(), (1, &mut { *b"\0abc" }[..]));
    assert!(backend.wait(0).1.is_err());
}
