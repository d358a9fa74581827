//! Equal contents compact to equal bytes.

use std::fs;

use rbt_core::{Error, MemoryBackend, Options, Part, Tree};
use rbt_io::{Backend, FaultyBackend, Loss, OpenOptions, Replacement};

use crate::setup::{contents, effort, scatter, tiny, with_scheme};

type Store = Tree<u64, String>;

fn compacted(tree: &mut Store) -> Vec<u8> {
    let disk = MemoryBackend::new();
    tree.compact(disk.clone()).unwrap();
    disk.to_vec()
}

fn direct_history(options: Options, count: u64) -> Store {
    let mut tree = Store::open(MemoryBackend::new(), options).unwrap();
    (0..count).for_each(|index| tree.insert(&scatter(index), &format!("{index:020}")).unwrap());
    tree
}

fn winding_history(options: Options, count: u64) -> Store {
    let mut tree = Store::open(MemoryBackend::new(), options).unwrap();
    (0..2 * count + 50).for_each(|index| tree.insert(&scatter(index), "secret").unwrap());
    tree.commit().unwrap();
    for index in (0..2 * count + 50).rev() {
        match index < count {
            true => tree.insert(&scatter(index), &format!("{index:020}")).unwrap(),
            false => tree.delete(&scatter(index)).unwrap(),
        }
        tree.get(&scatter(index % 100)).unwrap();
        tree.search(&scatter(index / 2)).unwrap();
    }
    tree
}

#[test]
fn the_bytes_depend_on_neither_history_nor_budget() {
    let default = |seed| with_scheme(Options::default().seed(seed), seed);
    let cases = (0..4).flat_map(|seed| [0, 1, 40, 5000].map(|count| (tiny(seed), count)));
    let many = 75_000 * effort("RBT_SCALE", 1);
    for (options, count) in cases.chain([(default(0), many), (default(3), many / 3)]) {
        let mut tree = direct_history(options.clone(), count);
        let bytes = compacted(&mut tree);
        assert!(bytes == compacted(&mut winding_history(options.clone().memory(512 << 10), count)));
        assert!(!bytes.windows(6).any(|window| window == b"secret"));

        let mut again = Store::open(MemoryBackend::from(bytes.clone()), options).unwrap();
        again.verify().unwrap();
        assert!(contents(&mut again) == contents(&mut tree));
        assert!(compacted(&mut again) == bytes);
        (0..count).for_each(|index| again.delete(&scatter(index)).unwrap());
        again.flush().unwrap();
        again.verify().unwrap();
        assert!(again.is_empty().unwrap());
    }
}

#[test]
fn a_new_seed_replaces_the_old() {
    let [a, b] = [1, 2].map(|seed| {
        let disk = MemoryBackend::new();
        let mut tree = direct_history(Options::default().seed(seed), 100_000);
        tree.compact_with(disk.clone(), Options::default().seed(9)).unwrap();
        assert!(matches!(tree.compact(disk.clone()), Err(Error::InvalidOption { .. })));
        disk.to_vec()
    });
    assert!(a == b);
}

#[test]
fn every_backend_gets_the_same_bytes() {
    let (folder, mut tree) = (
        tempfile::tempdir().unwrap(),
        winding_history(Options::default().memory(1 << 20), 100_000),
    );
    let (path, expected) = (folder.path().join("store"), compacted(&mut tree));
    for (backend, direct) in [Backend::File, Backend::Mmap, Backend::Uring]
        .map(|backend| [(backend, false), (backend, true)])
        .concat()
    {
        let replacement = Replacement::new(&path).unwrap();
        match replacement.backend(OpenOptions::default().backend(backend).direct(direct)) {
            Ok(new) => tree.compact(new).and_then(|()| replacement.finish()).unwrap(),
            Err(error) if backend == Backend::File && !direct => panic!("{error}"),
            Err(error) => {
                eprintln!("skipped: {error}");
                continue;
            }
        }
        assert!(fs::read(&path).unwrap() == expected);
        fs::remove_file(&path).unwrap();
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_crash_leaves_no_store_or_a_whole_one() {
    let (disk, mut tree) = (FaultyBackend::new(), direct_history(tiny(0), 600));
    tree.compact(disk.clone()).unwrap();
    let expected = contents(&mut tree);
    for (moment, &loss) in
        (0..=disk.changes()).flat_map(|moment| Loss::ALL.iter().map(move |loss| (moment, loss)))
    {
        let mut remains = disk.after_crash(moment, loss, moment as u64);
        match rbt_core::StoreInfo::read(&mut remains) {
            Ok(Some(_)) => {
                assert_eq!(contents(&mut Store::open(remains, tiny(0)).unwrap()), expected)
            }
            // What was written before the header is no store. A header that is torn with no second
            // copy yet is known by its magic.
            Ok(None) | Err(Error::NotAStore | Error::Damaged { part: Part::Header, .. }) => {
                assert!(moment + 2 < disk.changes())
            }
            Err(other) => panic!("change {moment}, {loss:?}: {other}"),
        }
    }
}
