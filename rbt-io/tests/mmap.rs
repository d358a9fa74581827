//! What a map could get wrong: reading too much, refilling holes, and memory that is locked.
#![cfg(has_mmap)]
#![allow(clippy::unwrap_used)]

use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
};

use rbt_core::{IoBackend, Options, Tree};
use rbt_io::{Backend, MmapBackend, conformance};
use rustix::{fs::Advice, mm::MlockAllFlags};

fn read_from_the_device() -> u64 {
    let counts = fs::read_to_string("/proc/thread-self/io").unwrap();
    counts.lines().find_map(|line| line.strip_prefix("read_bytes: ")).unwrap().parse().unwrap()
}

#[test]
fn cold_gets_read_only_their_blocks() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let open = || {
        let backend = rbt_io::open(file.path(), Backend::Mmap).unwrap();
        Tree::<u64, [u8; 100]>::open(backend, Options::default().memory(8 << 20)).unwrap()
    };
    let mut tree = open();
    (0..300_000).for_each(|key| tree.insert(&key, &[1; 100]).unwrap());
    tree.settle().and_then(|()| tree.commit()).unwrap();
    drop(tree);
    let mut tree = open();
    rustix::fs::fadvise(file.as_file(), 0, None, Advice::DontNeed).unwrap();
    let (device, asked) = (read_from_the_device(), tree.stats().bytes_read);
    (0..100).for_each(|at| assert!(tree.contains_key(&(at * 7919 % 100 * 3000)).unwrap()));
    let (device, asked) = (read_from_the_device() - device, tree.stats().bytes_read - asked);
    assert!(device <= 3 * asked, "{device} for {asked}");
}

#[test]
fn only_what_is_written_takes_space() {
    let file = tempfile::tempfile().unwrap();
    file.set_len(64 << 20).unwrap();
    let taken = || file.metadata().unwrap().blocks() * 512;
    let mut backend = MmapBackend::new(file.try_clone().unwrap()).unwrap();
    backend.write_at(8 << 20, &vec![1; 4 << 20]).unwrap();
    assert!(taken() < 5 << 20);
    backend.discard(8 << 20, 4 << 20).unwrap();
    backend.write_at(100 << 20, &[1]).unwrap();
    assert!(taken() < 1 << 20);
}

#[test]
fn a_file_opened_for_appending_is_written_in_place() {
    let named = tempfile::NamedTempFile::new().unwrap();
    let file = File::options().read(true).append(true).open(named.path()).unwrap();
    conformance::check(MmapBackend::new(file).unwrap()).unwrap();
}

#[test]
fn it_works_while_its_map_is_locked() {
    let mut backend = MmapBackend::new(tempfile::tempfile().unwrap()).unwrap();
    let mut bytes = vec![7; 9 << 20];
    backend.write_at(0, &bytes).unwrap();
    if let Err(error) = rustix::mm::mlockall(MlockAllFlags::CURRENT | MlockAllFlags::ONFAULT) {
        return eprintln!("skipped: {error}");
    }
    let moved = backend.write_at(0, &bytes).and_then(|()| backend.read_at(0, &mut bytes));
    rustix::mm::munlockall().unwrap();
    moved.unwrap();
}
