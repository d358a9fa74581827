//! Each kind of error, with its fields, from a call that promises it.

use std::io;

use rbt_core::{Encoded, Error, Fault, MemoryBackend, Options, Part, Result, Tree};
use rbt_io::{Backend, FaultyBackend, OpenOptions};

use crate::scatter;

fn open(disk: &MemoryBackend, options: Options) -> Result<Tree<u32, String>> {
    Tree::open(disk.clone(), options)
}

fn store() -> MemoryBackend {
    let disk = MemoryBackend::new();
    let mut tree = open(&disk, Options::default()).unwrap();
    tree.insert(&1, "needle").and_then(|()| tree.commit()).unwrap();
    disk
}

macro_rules! assert_fails {
    ($result:expr, $($pattern:tt)+) => {
        let error: Error = $result.map(drop).unwrap_err();
        assert!(matches!(&error, $($pattern)+), "{error:?}");
    };
}

#[test]
fn bad_arguments() {
    let (disk, options) = (store(), Options::default().memory(1 << 20));
    assert_fails!(
        open(&disk, Options::default().memory(9)),
        Error::BudgetTooSmall { budget: 9usize, minimum, .. } if *minimum <= 256usize << 10
    );
    assert_fails!(
        open(&MemoryBackend::new(), Options::default().fan_out(1)),
        Error::InvalidOption { option: "fan_out", requirement, .. } if requirement.contains('4')
    );
    assert_fails!(
        open(&disk, options.clone()).unwrap().insert(&2, &"x".repeat(2 << 20)),
        Error::RecordTooLarge { size, limit, .. } if size > limit && *limit >= 1usize << 17
    );
    let mut untyped = Tree::<Encoded, Encoded>::open(disk.clone(), options.clone()).unwrap();
    assert_fails!(
        untyped.insert("a", ""),
        Error::WrongWidth { expected: 4usize, found: 1usize, .. }
    );
    untyped.insert("abcd", b"\xFF").and_then(|()| untyped.commit()).unwrap();
    drop(untyped);
    assert_fails!(open(&disk, options).unwrap().last(), Error::Codec(_));
}

#[test]
fn wrong_files() {
    assert_fails!(open(&b"some text".to_vec().into(), Options::default()), Error::NotAStore);
    assert_fails!(
        Tree::<u8, u8>::open(store(), Options::default()),
        Error::WrongType { stored, requested, .. }
            if stored.as_str() == "<u32, string>" && requested.as_str() == "<u8, u8>"
    );
    let disk = MemoryBackend::new();
    let mut tree = open(&store(), Options::default()).unwrap();
    (2..9000).for_each(|key| tree.insert(&key, &scatter(key.into()).to_string()).unwrap());
    tree.compact(disk.clone()).unwrap();
    let mut bytes = disk.to_vec();
    let middle = bytes.len() / 2;
    bytes[middle..][..8192].iter_mut().for_each(|byte| *byte ^= 1);
    assert_fails!(
        open(&bytes.into(), Options::default()).and_then(|mut tree| tree.verify()),
        Error::Damaged { part, offset, fault: Fault::Checksum, .. }
            if *part != Part::Header && *offset > 0u64
    );
}

#[test]
fn files_that_refuse() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    assert_fails!(
        rbt_io::open(path.join("below"), Backend::Auto),
        Error::Io { action, source, .. }
            if action.starts_with("open") && source.kind() == io::ErrorKind::NotFound
    );
    std::fs::write(&path, store().to_vec()).unwrap();
    let file = OpenOptions::default().read_only(true).open(&path).unwrap();
    let mut reader = Tree::<u32, String>::open(file, Options::default().memory(1 << 20)).unwrap();
    assert_fails!(reader.delete(&1), Error::ReadOnly);
    assert_fails!(rbt_io::open(&path, Backend::Auto), Error::Locked);
    assert_fails!(
        (0..1 << 20).try_for_each(|_| reader.search(&1).map(drop)),
        Error::TooManyAnswers
    );

    let disk = FaultyBackend::new();
    let mut tree = Tree::<u32, u32>::open(disk.clone(), Options::default()).unwrap();
    tree.insert(&1, &1).unwrap();
    disk.fail_call(disk.calls(), io::ErrorKind::Other);
    assert_fails!(tree.commit(), Error::Io { .. });
    assert_fails!(tree.insert(&2, &2), Error::Poisoned);
    assert_fails!(
        Err::<(), _>(Error::io("write", io::ErrorKind::StorageFull.into())),
        Error::DiskFull { source, .. } if source.kind() == io::ErrorKind::StorageFull
    );
}

// What only a file from the future, or a forged one, can bring about has at least to compile.
const _: fn(Error) -> Option<(u32, u64)> = |error| match error {
    Error::NewerFormat { version, features, .. } => Some((version, features)),
    _ => None,
};
const _: [Part; 6] =
    [Part::File, Part::Header, Part::Table, Part::Index, Part::Filter, Part::Block];
const _: [Fault; 8] = {
    use Fault::*;
    [Checksum, Truncated, Malformed, KeyOrder, HeapOrder, Balance, Count, Space]
};
