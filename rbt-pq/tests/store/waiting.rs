//! What a reader does not have to wait for, or pay for.

use std::{
    io,
    sync::{
        Arc, Mutex,
        mpsc::{Receiver, Sender, channel},
    },
    thread,
    time::Duration,
};

use rbt_core::{IoBackend, MemoryBackend, Options, ReadAt, Tree};

type Blobs = Tree<u64, Vec<u8>>;
/// Tells that a sync has begun, and lets it end.
type Gate = (Sender<()>, Receiver<()>);

#[derive(Clone)]
struct HeldSync {
    bytes: MemoryBackend,
    gate: Arc<Mutex<Option<Gate>>>,
    /// Otherwise it has a shared reader.
    has_duplicates: bool,
}

impl IoBackend for HeldSync {
    fn name(&self) -> &str {
        "held sync"
    }

    fn size(&mut self) -> io::Result<u64> {
        self.bytes.size()
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.bytes.set_size(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.bytes.read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.bytes.write_at(offset, bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        let Some((begun, may_end)) = self.gate.lock().unwrap().take() else { return Ok(()) };
        begun.send(()).unwrap();
        // So that a reader that does wait fails the test, and does not hang it.
        may_end.recv_timeout(Duration::from_secs(60)).map_err(io::Error::other)
    }

    fn shared_reader(&mut self) -> Option<Arc<dyn ReadAt>> {
        self.bytes.shared_reader().filter(|_| !self.has_duplicates)
    }

    fn duplicate(&mut self) -> Option<Box<dyn IoBackend>> {
        self.has_duplicates.then(|| Box::new(self.clone()) as _)
    }
}

#[test]
fn a_snapshot_does_not_wait_for_a_sync() {
    for has_duplicates in [false, true] {
        let backend =
            HeldSync { bytes: MemoryBackend::new(), gate: Arc::default(), has_duplicates };
        let mut tree = Blobs::open(backend.clone(), Options::default()).unwrap();
        let large = vec![5; 2 << 20];
        tree.insert(&1, &large).and_then(|()| tree.commit()).unwrap();
        let snapshot = tree.reader().snapshot().unwrap();
        tree.insert(&2, &[5][..]).unwrap();
        let ((begun, has_begun), (end, may_end)) = (channel(), channel());
        *backend.gate.lock().unwrap() = Some((begun, may_end));
        thread::scope(|scope| {
            scope.spawn(|| tree.commit().unwrap());
            has_begun.recv().unwrap();
            assert!(snapshot.get(&1).unwrap() == Some(large));
            assert_eq!(snapshot.iter().flatten().count(), 1);
            end.send(()).unwrap();
        });
    }
}

#[test]
fn a_read_on_another_thread_leaves_the_cache_as_it_was() {
    let (count, options) = (42_000, Options::default().memory(8 << 20).threads(1).seed(1));
    let mut tree = Blobs::open(MemoryBackend::new(), options).unwrap();
    (0..count).for_each(|at| tree.insert(&(at * 7919 % count), &[1; 100][..]).unwrap());
    tree.settle().and_then(|()| tree.commit()).unwrap();
    let reads_of_a_round = |tree: &mut Blobs| {
        let before = tree.stats().reads;
        (0..count).for_each(|at| assert!(tree.get(&(at * 10_007 % count)).unwrap().is_some()));
        tree.stats().reads - before
    };
    reads_of_a_round(&mut tree);
    let (warm, reader) = (reads_of_a_round(&mut tree), tree.reader());
    thread::spawn(move || reader.snapshot().unwrap().get(&7).unwrap()).join().unwrap();
    let after = reads_of_a_round(&mut tree);
    assert!(after <= warm + count / 100, "{warm} reads, and then {after}");
}
