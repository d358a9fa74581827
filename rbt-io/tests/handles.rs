//! A commit that succeeds is found again, and a lock lasts just as long as its handle.
#![allow(clippy::unwrap_used)]

use std::{
    fs::{self, File},
    io::ErrorKind,
    path::{Path, PathBuf},
};

use rbt_core::{Error, IoBackend, Options, Result, Tree};
use rbt_io::{Backend, FileBackend, OpenOptions, Replacement};
use tempfile::TempDir;

type Numbers = Tree<u64, u64>;

fn over(backend: impl IoBackend + 'static) -> Result<Numbers> {
    Tree::open(backend, Options::default().memory(4 << 20))
}

fn open(path: &Path) -> Result<Numbers> {
    over(rbt_io::open(path, Backend::Auto)?)
}

fn commit(tree: &mut Numbers, key: u64) -> Result<()> {
    tree.insert(&key, &key).and_then(|()| tree.commit())
}

fn place() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    (folder, path)
}

/// Those that this build and this machine offer.
fn backends() -> impl Iterator<Item = Backend> {
    let works = |backend: &Backend| OpenOptions::default().backend(*backend).scratch(None).is_ok();
    [Backend::File].into_iter().chain([Backend::Mmap, Backend::Uring].into_iter().filter(works))
}

#[track_caller]
fn assert_refused(result: Result<()>, cause: &str) {
    let error = result.unwrap_err();
    assert!(matches!(&error, Error::Io { source, .. } if source.kind() == ErrorKind::NotFound));
    assert!(error.to_string().contains(cause), "{error}");
}

#[test]
fn a_commit_to_a_replaced_file_fails() {
    for backend in backends() {
        for has_other_link in [false, true] {
            let (_folder, path) = place();
            let mut tree = over(rbt_io::open(&path, backend).unwrap()).unwrap();
            commit(&mut tree, 1).unwrap();
            if has_other_link {
                fs::hard_link(&path, path.with_extension("link")).unwrap();
            }
            let replacement = Replacement::new(&path).unwrap();
            tree.compact(replacement.backend(OpenOptions::default()).unwrap()).unwrap();
            match replacement.finish() {
                // Not every Windows file system can replace a file that is open.
                Err(_) if cfg!(windows) => drop(tree),
                finished => {
                    finished.unwrap();
                    assert_refused(commit(&mut tree, 2), "has been replaced");
                }
            }
            assert_eq!(open(&path).unwrap().get_many(&[1, 2]).unwrap(), [Some(1), None]);
        }
    }
}

#[test]
#[cfg(unix)]
fn a_file_may_be_moved_but_not_removed() {
    let by_name = |path: &Path| open(path).unwrap();
    let by_type = |path: &Path| {
        over(FileBackend::new(OpenOptions::default().open_file(path).unwrap()).unwrap()).unwrap()
    };
    for open in [by_name, by_type] {
        let (_folder, path) = place();
        let (mut tree, moved) = (open(&path), path.with_extension("moved"));
        fs::hard_link(&path, &moved).and_then(|()| fs::remove_file(&moved)).unwrap();
        commit(&mut tree, 1).unwrap();
        fs::rename(&path, &moved).unwrap();
        commit(&mut tree, 2).unwrap();
        fs::write(&path, "another file").unwrap();
        commit(&mut tree, 3).unwrap();
        fs::remove_file(&moved).unwrap();
        assert_refused(commit(&mut tree, 4), "has been removed");
    }
}

#[test]
fn a_file_opened_for_appending_is_refused() {
    let (_folder, path) = place();
    commit(&mut open(&path).unwrap(), 1).unwrap();
    let file = File::options().read(true).append(true).open(&path).unwrap();
    let backend = FileBackend::new(file).map_err(|error| Error::io("open", error));
    let error = backend.and_then(over).and_then(|mut tree| commit(&mut tree, 2)).unwrap_err();
    assert!(error.to_string().contains("open for appending"), "{error}");
    assert_eq!(open(&path).unwrap().get_many(&[1, 2]).unwrap(), [Some(1), None]);
}

#[test]
fn a_replacement_has_one_writer_before_and_after_it_is_finished() {
    let (_folder, path) = place();
    let (replacement, options) = (Replacement::new(&path).unwrap(), OpenOptions::default());
    drop(replacement.backend(options).unwrap());
    let mut tree = over(replacement.backend(options).unwrap()).unwrap();
    assert!(matches!(replacement.backend(options), Err(Error::Locked)));
    commit(&mut tree, 1).unwrap();
    replacement.finish().unwrap();
    assert!(matches!(open(&path), Err(Error::Locked)));
    commit(&mut tree, 2).unwrap();
    drop(tree);
    assert_eq!(open(&path).unwrap().len().unwrap(), 2);

    let given_up = Replacement::new(&path).unwrap();
    let mut tree = over(given_up.backend(options).unwrap()).unwrap();
    drop(given_up);
    assert_refused(commit(&mut tree, 3), "never finished");
}

#[test]
#[cfg(unix)]
fn locks_end_with_their_handles_while_programs_are_started() {
    let (_folder, path) = place();
    let starter = std::thread::spawn(|| {
        (0..150).all(|_| std::process::Command::new("true").status().unwrap().success())
    });
    let backends: Vec<_> = backends().collect();
    while !starter.is_finished() {
        backends.iter().for_each(|&backend| drop(rbt_io::open(&path, backend).unwrap()));
        FileBackend::new(OpenOptions::default().open_file(&path).unwrap()).unwrap();
    }
    assert!(starter.join().unwrap());
}

#[test]
#[cfg(has_uring)]
fn a_scan_on_io_uring_moves_between_threads_that_end() {
    const COUNT: usize = 400_000;
    let (_folder, path) = place();
    let mut tree = open(&path).unwrap();
    (0..COUNT as u64).for_each(|at| tree.insert(&at.reverse_bits(), &at).unwrap());
    tree.commit().unwrap();
    drop(tree);
    // Only a read that misses the page cache outlives the call that starts it.
    rustix::fs::fadvise(File::open(&path).unwrap(), 0, None, rustix::fs::Advice::DontNeed).unwrap();
    let Ok(ring) = rbt_io::open(&path, Backend::Uring) else { return eprintln!("skipped") };
    let mut tree = over(ring).unwrap();
    let mut entries = tree.iter().map(Result::unwrap);
    for _ in 0..COUNT / 200 {
        let take = || entries.by_ref().take(200).count();
        assert_eq!(std::thread::scope(|scope| scope.spawn(take).join().unwrap()), 200);
    }
}

#[test]
fn the_file_backend_conforms_on_every_system() {
    let (_folder, path) = place();
    rbt_io::conformance::check(rbt_io::open(&path, Backend::File).unwrap()).unwrap();
    assert!(OpenOptions::default().read_only(true).open(&path).unwrap().is_read_only());
}

#[test]
fn a_scan_that_is_left_lying_does_not_keep_the_file() {
    for (backend, rows) in backends().flat_map(|one| [0, 30_000, 200_001].map(|rows| (one, rows))) {
        let (_folder, path) = place();
        let mut tree = over(rbt_io::open(&path, backend).unwrap()).unwrap();
        (0..200_000u64).for_each(|at| tree.insert(&at.reverse_bits(), &at).unwrap());
        tree.commit().unwrap();
        let snapshot = tree.reader().snapshot().unwrap();
        let mut scans = [tree.iter(), snapshot.iter()];
        for scan in &mut scans {
            assert_eq!(scan.take(rows).count(), rows.min(200_000));
        }
        drop((tree, snapshot));
        rbt_io::open(&path, backend).unwrap();
    }
}

#[test]
fn a_refusal_names_the_locked_file() {
    for (_folder, path) in [place(), place()] {
        let _tree = open(&path).unwrap();
        let error = open(&path).unwrap_err();
        assert!(matches!(error, Error::Locked));
        assert!(error.to_string().contains(path.to_str().unwrap()), "{error}");
    }
}
