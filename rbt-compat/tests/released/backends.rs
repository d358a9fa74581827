//! All of `rbt-io`.

use std::{
    fs::{self, File},
    io::{self, Write},
};

use rbt_core::{Error, IoBackend, Options, Result, Tree};
use rbt_io::{
    Backend, FaultyBackend, FileBackend, Loss, MmapBackend, OpenOptions, Replacement, UringBackend,
    conformance,
};

fn open(backend: impl IoBackend + 'static) -> Result<Tree<u64, u64>> {
    Tree::open(backend, Options::default())
}

#[test]
fn a_store_moves_between_backends() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let (path, writer) = (folder.path().join("store"), OpenOptions::default());
    assert!(writer.create(false).open(&path).is_err() && !path.exists());
    let mut commits = 0;
    let mut add_to = |backend: Box<dyn IoBackend>, name: &str| {
        let mut tree = open(backend)?;
        assert_eq!((tree.len()?, &*tree.stats().backend), (commits, name));
        assert!(matches!(writer.read_only(true).open(&path), Err(Error::Locked)));
        commits += 1;
        tree.insert(&commits, &0).and_then(|()| tree.commit())
    };
    add_to(rbt_io::open(&path, Backend::Auto)?, "file")?;
    add_to(writer.backend(Backend::File).direct(false).create(true).open(&path)?, "file")?;
    add_to(writer.backend(Backend::Mmap).open(path.to_str().unwrap())?, "mmap")?;
    add_to(Box::new(FileBackend::new(writer.open_file(&path)?).unwrap()), "file")?;
    add_to(Box::new(MmapBackend::new(writer.open_file(&path)?).unwrap()), "mmap")?;
    match UringBackend::new(writer.open_file(&path)?) {
        Ok(ring) => {
            add_to(Box::new(ring), "uring")?;
            add_to(rbt_io::open(&path, Backend::Uring)?, "uring")?;
        }
        Err(denied) => assert!(denied.to_string().contains("io_uring")),
    }

    let mut readers = [0; 2].map(|_| open(writer.read_only(true).open(&path).unwrap()).unwrap());
    assert_eq!([readers[0].len()?, readers[1].len()?], [commits; 2]);
    assert!(matches!(writer.open(&path), Err(Error::Locked)));
    assert!(FileBackend::new(File::open(&path).unwrap()).unwrap().is_read_only());
    Ok(())
}

#[test]
fn files_without_a_name_work() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    conformance::check(OpenOptions::default().scratch(Some(folder.path()))?).unwrap();
    let unnamed = FileBackend::new(tempfile::tempfile().unwrap()).unwrap();
    for mut tree in [open(OpenOptions::default().scratch(None)?)?, open(unnamed)?] {
        tree.insert(&1, &2).and_then(|()| tree.commit())?;
    }
    assert!(OpenOptions::default().scratch(Some(&folder.path().join("absent"))).is_err());
    Ok(())
}

#[test]
fn backends_have_names() {
    let names = ["auto", "file", "mmap", "uring"];
    let backends = [Backend::default(), Backend::File, Backend::Mmap, Backend::Uring];
    assert_eq!(backends.map(|backend| backend.to_string()), names);
    assert_eq!(names.map(str::parse), backends.map(Ok));
    assert_eq!(["io_uring", "IO-URING"].map(str::parse), [Ok(Backend::Uring), Ok(Backend::Uring)]);
    assert!("tape".parse::<Backend>().unwrap_err().to_string().contains("tape"));
}

#[test]
fn a_replacement_takes_the_place_of_a_file_when_it_is_finished() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let mut tree = open(rbt_io::open(&path, Backend::Auto)?)?;
    tree.insert(&1, &2)?;
    let replacement = Replacement::new(&path)?;
    tree.compact(replacement.backend(OpenOptions::default())?)?;
    replacement.finish()?;
    assert_eq!(tree.get(&1)?, Some(2));
    drop(tree);
    assert_eq!(open(rbt_io::open(&path, Backend::Auto)?)?.get(&1)?, Some(2));

    let (dropped, finished) = (Replacement::new(&path)?, Replacement::new(&path)?);
    dropped.file().write_all(b"never").unwrap();
    finished.file().write_all(b"text").unwrap();
    finished.finish_unsynced()?;
    drop(dropped);
    assert_eq!(fs::read(&path).unwrap(), b"text");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    Ok(())
}

#[test]
fn a_faulty_backend_fails_and_crashes_to_order() -> Result<()> {
    let disk = FaultyBackend::new();
    let mut tree = open(disk.clone())?;
    tree.insert(&1, &2).and_then(|()| tree.commit())?;
    let changes: usize = disk.changes();
    for loss in [Loss::Kept, Loss::Dropped, Loss::Reordered, Loss::Torn] {
        assert!(Loss::ALL.contains(&loss));
        assert_eq!(open(disk.after_crash(changes, loss, 7u64))?.get(&1)?, Some(2));
        assert_eq!(open(disk.after_crash(0, loss, 7))?.get(&1)?, None);
    }

    let mut disk = FaultyBackend::default();
    disk.fail_call(disk.calls(), io::ErrorKind::TimedOut);
    assert_eq!(disk.sync().unwrap_err().kind(), io::ErrorKind::TimedOut);
    disk.set_capacity(Some(100u64));
    assert!(matches!(open(disk.clone()), Err(Error::DiskFull { .. })));
    disk.set_capacity(None);
    disk.write_at(200, b"room").unwrap();
    Ok(())
}
