//! Every backend conforms, and copes with a hostile system.
#![cfg(all(has_mmap, has_uring))]
// Those on which `seccompiler` builds.
#![cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"))]
#![allow(clippy::unwrap_used, clippy::panic)]

use std::{
    io,
    sync::{Arc, Mutex},
    thread,
};

use rbt_core::{Batch, Direction, Error, IoBackend, MemoryBackend, Options, Progress, Tree};
use rbt_io::{Backend, FaultyBackend, FileBackend, OpenOptions, UringBackend, conformance};
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

fn choice(backend: Backend, direct: bool) -> OpenOptions {
    OpenOptions::default().backend(backend).direct(direct)
}

/// A scratch backend, unless this machine cannot give it.
fn available(backend: Backend, direct: bool) -> Option<Box<dyn IoBackend>> {
    choice(backend, direct).scratch(None).inspect_err(|error| eprintln!("skipped: {error}")).ok()
}

/// Runs `test` on a thread of its own, on which a system call fails with `errno`.
fn with_failing_call(call: i64, rules: Vec<SeccompRule>, errno: i32, test: impl FnOnce() + Send) {
    let (failure, arch) =
        (SeccompAction::Errno(errno as u32), std::env::consts::ARCH.try_into().unwrap());
    let filter =
        SeccompFilter::new([(call, rules)].into(), SeccompAction::Allow, failure, arch).unwrap();
    let program = BpfProgram::try_from(filter).unwrap();
    thread::scope(|scope| {
        drop(scope.spawn(|| seccompiler::apply_filter(&program).map(|()| test()).unwrap()))
    });
}

#[test]
fn every_backend_conforms() {
    conformance::check(MemoryBackend::new()).unwrap();
    conformance::check(FaultyBackend::new()).unwrap();
    conformance::check(FileBackend::new(tempfile::tempfile().unwrap()).unwrap()).unwrap();
    for (backend, direct) in [
        (Backend::File, true),
        (Backend::Mmap, false),
        (Backend::Uring, false),
        (Backend::Uring, true),
    ] {
        if let Some(subject) = available(backend, direct) {
            assert_eq!((subject.name(), subject.alignment() > 1), (&*backend.to_string(), direct));
            conformance::check(subject)
                .unwrap_or_else(|error| panic!("{backend}, direct {direct}: {error}"));
        }
    }
}

#[test]
fn the_suite_catches_a_backend_that_fails() {
    let faulty = FaultyBackend::new();
    faulty.fail_call(50, io::ErrorKind::Other);
    assert!(
        conformance::check(faulty)
            .unwrap_err()
            .to_string()
            .starts_with("unaligned writes read back")
    );
    assert!(conformance::check(MemoryBackend::from(vec![1])).is_err());
}

#[test]
fn names_parse() {
    for backend in [Backend::Auto, Backend::File, Backend::Mmap, Backend::Uring] {
        assert_eq!(backend.to_string().parse(), Ok(backend));
    }
    assert!(
        "tape".parse::<Backend>().unwrap_err().to_string().contains("auto, file, mmap or uring")
    );
}

#[test]
fn a_denied_ring_makes_auto_fall_back_and_an_explicit_choice_explain() {
    for (errno, cause) in
        [(libc::EPERM, "is denied"), (libc::ENOSYS, "is missing"), (libc::ENOMEM, "memlock")]
    {
        with_failing_call(libc::SYS_io_uring_setup, vec![], errno, || {
            let folder = tempfile::tempdir().unwrap();
            let error =
                rbt_io::open(folder.path().join("store"), Backend::Uring).unwrap_err().to_string();
            assert!(error.contains(cause) && error.contains("use the file backend"), "{error}");
            assert_eq!(folder.path().read_dir().unwrap().count(), 0);
            if available(Backend::File, true).is_some() {
                assert_eq!(available(Backend::Auto, true).unwrap().name(), "file");
            }
        });
    }
}

#[test]
fn a_refused_o_direct_is_explained() {
    let sets_flags =
        SeccompCondition::new(1, SeccompCmpArgLen::Dword, SeccompCmpOp::Eq, libc::F_SETFL as u64);
    with_failing_call(
        libc::SYS_fcntl,
        vec![SeccompRule::new(vec![sets_flags.unwrap()]).unwrap()],
        libc::EINVAL,
        || {
            for backend in [Backend::Auto, Backend::File, Backend::Uring] {
                assert!(
                    choice(backend, true)
                        .scratch(None)
                        .unwrap_err()
                        .to_string()
                        .contains("refuses O_DIRECT")
                );
            }
        },
    );
    assert!(
        choice(Backend::Mmap, true)
            .scratch(None)
            .unwrap_err()
            .to_string()
            .contains("turn direct I/O off")
    );
}

#[test]
fn mmap_reports_a_disk_that_cannot_reserve_space() {
    with_failing_call(libc::SYS_fallocate, vec![], libc::ENOSPC, || {
        let error =
            Tree::<u64, u64>::open(available(Backend::Mmap, false).unwrap(), Options::default())
                .unwrap_err();
        assert!(matches!(error, Error::DiskFull { .. }), "{error}");
    });
}

#[test]
fn requests_in_flight_end_before_a_drop_or_a_panic_frees_them() {
    for panics in [false, true] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let Ok(mut ring) = choice(Backend::Uring, true).open(file.path()) else {
            return eprintln!("skipped");
        };
        let outcome = thread::spawn(move || {
            let mut batch = Batch::new(Direction::Write);
            (0..1000).rev().for_each(|block| batch.add(block * 4096, 4096).fill(block as u8 | 1));
            assert!(matches!(ring.submit(batch), Progress::InFlight(_)));
            assert!(!panics, "on purpose");
        });
        assert_eq!(outcome.join().is_err(), panics);
        let bytes = std::fs::read(file.path()).unwrap();
        assert!(
            bytes.len() == 4_096_000
                && bytes.iter().enumerate().all(|(at, &byte)| byte == (at / 4096) as u8 | 1)
        );
    }
}

/// Notes the direction and the number of transfers of each batch.
struct Watched(UringBackend, Arc<Mutex<Vec<(Direction, usize)>>>);

impl IoBackend for Watched {
    fn name(&self) -> &str {
        "watched"
    }

    fn size(&mut self) -> io::Result<u64> {
        self.0.size()
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.0.set_size(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.write_at(offset, bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.0.sync()
    }

    fn is_asynchronous(&self) -> bool {
        true
    }

    fn submit(&mut self, mut batch: Batch) -> Progress {
        self.1.lock().unwrap().push((batch.direction(), batch.transfers().count()));
        self.0.submit(batch)
    }

    fn wait(&mut self, number: u64) -> (Batch, io::Result<()>) {
        self.0.wait(number)
    }
}

#[test]
fn the_tree_hands_the_ring_batches_of_reads() {
    let Ok(ring) = UringBackend::new(tempfile::tempfile().unwrap()) else {
        return eprintln!("skipped");
    };
    let batches = Arc::default();
    let mut tree = Tree::<u64, u64>::open(
        Watched(ring, Arc::clone(&batches)),
        Options::default().memory(8 << 20),
    )
    .unwrap();
    let take = |direction| -> Vec<usize> {
        batches
            .lock()
            .unwrap()
            .drain(..)
            .filter(|batch| batch.0 == direction)
            .map(|batch| batch.1)
            .collect()
    };
    let keys: Vec<u64> =
        (0..1_000_000u64).map(|index| index.wrapping_mul(0x9E37_79B9_7F4A_7C15)).collect();
    keys.iter().for_each(|key| tree.insert(key, key).unwrap());
    take(Direction::Read);
    assert_eq!(tree.iter().count(), keys.len());
    assert!(take(Direction::Read).len() > 100, "a scan reads ahead");
    assert!(
        tree.get_many(&keys[..2000])
            .unwrap()
            .into_iter()
            .eq(keys[..2000].iter().copied().map(Some))
    );
    assert!(take(Direction::Read).into_iter().max() >= Some(64));
}
