//! Damaged, foreign and busy files.

use std::{collections::BTreeMap, fs};

use rbt_core::{Encoded, Error, Fault, MemoryBackend, Options, Part, Result, Tree};
use rbt_io::{Backend, OpenOptions};

use crate::setup::{effort, scatter, tiny};

/// A store with a few commits, and what the last holds.
fn specimen() -> (Vec<u8>, BTreeMap<u64, String>) {
    let (disk, mut model) = (MemoryBackend::new(), BTreeMap::new());
    let mut tree = Tree::<u64, String>::open(disk.clone(), tiny(0)).unwrap();
    for round in 0..3 {
        for key in (0..250).map(|index| scatter(index + 100 * round)) {
            tree.insert(&key, &format!("round {round}")).unwrap();
            model.insert(key, format!("round {round}"));
        }
        tree.commit().unwrap();
    }
    for key in 0..4 {
        // The first is a large value, and the last two go to the log.
        model.insert(key, "x".repeat(if key == 0 { 300 } else { 3 }));
        tree.insert(&key, &model[&key]).and_then(|()| tree.commit()).unwrap();
    }
    (disk.to_vec(), model)
}

fn open(bytes: Vec<u8>) -> Result<Tree<u64, String>> {
    Tree::open(MemoryBackend::from(bytes), tiny(0))
}

#[test]
fn a_flipped_bit_is_located_and_never_gives_a_wrong_answer() {
    let ((bytes, model), mut located) = (specimen(), BTreeMap::new());
    for at in (0..bytes.len()).step_by(effort("RBT_STRIDE", 13) as usize) {
        let mut flipped = bytes.clone();
        flipped[at] ^= 1 << (at % 8);
        let read_all = |tree: &mut Tree<u64, String>| {
            assert_eq!(tree.iter().collect::<Result<BTreeMap<_, _>>>()?, model, "byte {at}");
            model.iter().try_for_each(|(key, value)| {
                tree.get(key).map(|found| assert_eq!(found.as_ref(), Some(value)))
            })
        };
        let result = open(flipped).and_then(|mut tree| {
            let (read, verified) = (read_all(&mut tree), tree.verify());
            assert!(read.is_ok() || verified.is_err(), "verify missed byte {at}");
            verified
        });
        match result {
            Ok(verified) => assert_eq!(
                verified.damaged_header_copy,
                (at < 8192).then_some(at as u64 / 4096 * 4096)
            ),
            Err(Error::Damaged { part, offset, fault: Fault::Checksum, .. }) => {
                assert!((offset..offset + 4096).contains(&(at as u64)));
                *located.entry(part.to_string()).or_insert(0) += 1;
            }
            Err(other) => panic!("byte {at}: {other}"),
        }
    }
    assert!(located.keys().eq(["block", "filter", "index", "log", "node table"]), "{located:?}");
}

#[test]
fn two_damaged_headers_are_an_error() {
    let (mut bytes, _) = specimen();
    bytes[40] ^= 1;
    bytes[4096 + 40] ^= 1;
    assert!(matches!(open(bytes), Err(Error::Damaged { part: Part::Header, .. })));
}

#[test]
fn a_cut_file_is_an_error_unless_only_free_space_went() {
    let (bytes, model) = specimen();
    for len in (1..bytes.len()).step_by(61).chain([4096, 8192, 8229]) {
        match open(bytes[..len].into()) {
            Ok(mut tree) => assert_eq!(crate::setup::contents(&mut tree), model),
            Err(Error::Damaged { fault: Fault::Truncated, .. }) => {}
            Err(Error::NotAStore) => assert!(len < 8),
            Err(other) => panic!("{len} bytes: {other}"),
        }
    }
}

#[test]
fn foreign_files_are_refused_by_name_and_left_alone() {
    let refusal = |bytes: Vec<u8>| {
        let disk = MemoryBackend::from(bytes.clone());
        let error = Tree::<u32, String>::open(disk.clone(), Options::default()).unwrap_err();
        assert!(disk.to_vec() == bytes);
        error
    };
    for foreign in
        [b"key\tvalue\n".to_vec(), vec![0; 4096], vec![0; 8192], vec![7; 8229], vec![0xFF; 100_000]]
    {
        assert!(matches!(refusal(foreign), Error::NotAStore));
    }
    let (bytes, _) = specimen();
    assert_eq!(
        refusal(bytes.clone()).to_string(),
        "wrong key or value type: the store holds <u64, string>, not <u32, string>"
    );
    // A newer writer that crashed may have left its version, or a feature bit, in one copy only.
    for (field, slot) in [(8, 0), (8, 4096), (16, 0)] {
        let mut newer = bytes.clone();
        newer[slot + field] += 4;
        let checksum = crc32fast::hash(&newer[slot..slot + 4092]);
        newer[slot + 4092..slot + 4096].copy_from_slice(&checksum.to_le_bytes());
        assert!(matches!(refusal(newer), Error::NewerFormat { .. }));
    }
}

#[test]
fn encoded_opens_any_store_and_respects_its_widths() {
    let (bytes, model) = specimen();
    let mut tree =
        Tree::<Encoded, Encoded>::open(MemoryBackend::from(bytes), Options::default()).unwrap();
    let (key, value) = model.first_key_value().unwrap();
    assert_eq!(tree.get(&key.to_be_bytes()).unwrap(), Some(Encoded(value.clone().into())));
    assert!(matches!(
        tree.insert("abc", "x"),
        Err(Error::WrongWidth { expected: 8, found: 3, .. })
    ));
    assert!(matches!(tree.search("abc"), Err(Error::WrongWidth { .. })));
    assert_eq!(tree.len().unwrap(), model.len() as u64);
}

#[test]
fn readers_share_a_store_and_a_writer_has_it_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (path, (bytes, model)) = (folder.path().join("store"), specimen());
    fs::write(&path, &bytes).unwrap();
    let reading = OpenOptions::default().read_only(true);
    let writer =
        Tree::<u64, String>::open(rbt_io::open(&path, Backend::Auto).unwrap(), tiny(0)).unwrap();
    assert!(matches!(rbt_io::open(&path, Backend::Auto), Err(Error::Locked)));
    assert!(matches!(reading.open(&path), Err(Error::Locked)));
    drop(writer);

    let [mut reader, _other] =
        [(); 2].map(|()| Tree::<u64, String>::open(reading.open(&path).unwrap(), tiny(0)).unwrap());
    assert!(matches!(rbt_io::open(&path, Backend::Auto), Err(Error::Locked)));
    assert!(matches!(reader.insert(&1, "x"), Err(Error::ReadOnly)));
    assert!(matches!(reader.pop_min(), Err(Error::ReadOnly)));
    let (key, value) = model.first_key_value().unwrap();
    let refused = std::iter::repeat_with(|| reader.search(key)).take(10_000).find_map(Result::err);
    assert!(matches!(refused, Some(Error::TooManyAnswers)));
    assert!(reader.answers().all(|answer| answer.unwrap().value.as_ref() == Some(value)));
    reader.search(key).unwrap();
    reader.verify().unwrap();
    assert!(fs::read(&path).unwrap() == bytes);
}

#[test]
fn a_commit_without_changes_mends_a_header_copy() {
    let (mut bytes, _) = specimen();
    bytes[4096 + 40] ^= 1;
    let mut tree = open(bytes).unwrap();
    assert_eq!(tree.verify().unwrap().damaged_header_copy, Some(4096));
    tree.commit().unwrap();
    assert_eq!(tree.verify().unwrap().damaged_header_copy, None);
}

#[test]
fn what_a_larger_budget_wrote_is_usable_or_refused_by_name() {
    let open =
        |disk: &MemoryBackend, options| Tree::<(u8, Encoded), ()>::open(disk.clone(), options);
    let (small, disk) = (Options::default().memory(1 << 20), MemoryBackend::new());
    open(&disk, Options::default().block_size(1 << 20)).unwrap();
    assert!(matches!(
        open(&disk, small.clone()),
        Err(Error::BudgetTooSmall { minimum: 0x400_0000, .. })
    ));

    let (disk, long_key) = (MemoryBackend::new(), (1, Encoded(vec![7; 200_000])));
    let mut tree = open(&disk, Options::default()).unwrap();
    tree.insert(&long_key, &()).and_then(|()| tree.commit()).unwrap();
    let mut tree = open(&disk, small).unwrap();
    assert!(tree.contains_key(&long_key).unwrap());
    tree.delete(&long_key).unwrap();
    assert!(tree.is_empty().unwrap());
}
