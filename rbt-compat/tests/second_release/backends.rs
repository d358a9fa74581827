//! What `rbt-io` gained, and a program's own backend with the new methods.

use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::{FileExt, PermissionsExt},
    sync::Arc,
};

use rbt_core::{IoBackend, MemoryBackend, Options, ReadAt, Result, Tree};
use rbt_io::{Backend, OpenOptions, Replacement, conformance};

use crate::{all, scatter};

struct Own(Arc<File>);
struct OwnReader(Arc<File>);

impl ReadAt for OwnReader {
    fn read_shared(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_exact_at(buffer, offset)
    }
}

impl IoBackend for Own {
    fn name(&self) -> &str {
        "own"
    }

    fn size(&mut self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.0.set_len(size)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_exact_at(buffer, offset)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all_at(bytes, offset)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.0.sync_data()
    }

    fn reserve(&mut self, offset: u64, len: u64) -> io::Result<()> {
        let size = self.size()?.max(offset + len);
        self.set_size(size)
    }

    fn shared_reader(&mut self) -> Option<Arc<dyn ReadAt>> {
        Some(Arc::new(OwnReader(self.0.clone())))
    }
}

#[test]
fn a_backend_of_ones_own_reserves_and_shares_reads() -> Result<()> {
    let new_file = || Arc::new(tempfile::tempfile().unwrap());
    conformance::check(Own(new_file())).unwrap();
    let file = new_file();
    let open = || Tree::<u64, u64>::open(Own(file.clone()), Options::default().memory(1 << 20));
    let mut tree = open()?;
    (0..100_000).try_for_each(|at| tree.insert(&scatter(at), &at)).and_then(|()| tree.commit())?;
    drop(tree);
    let entries = all(&open()?.reader().snapshot()?);
    assert!(entries.len() == 100_000 && entries.iter().all(|(key, at)| *key == scatter(*at)));
    Ok(())
}

#[test]
fn the_provided_backends_reserve_and_share_reads() -> Result<()> {
    let scratch = |backend| OpenOptions::default().backend(backend).scratch_if_needed(None);
    let memory = Box::new(MemoryBackend::new());
    for mut backend in [scratch(Backend::File)?, scratch(Backend::Mmap)?, memory] {
        backend.write_at(0, b"ab").and_then(|()| backend.reserve(1, 99)).unwrap();
        let mut bytes = [9; 3];
        backend.shared_reader().unwrap().read_shared(0, &mut bytes).unwrap();
        assert!(bytes == *b"ab\0" && backend.size().unwrap() >= 100);
    }
    Ok(())
}

#[test]
fn a_missing_scratch_folder_fails_only_a_write() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let absent = folder.path().join("absent");
    let mut backend: Box<dyn IoBackend> =
        OpenOptions::default().scratch_if_needed(Some(&absent))?;
    assert!(backend.size().unwrap() == 0 && backend.write_at(0, b"a").is_err());
    Ok(())
}

#[test]
fn a_copy_is_as_private_as_its_original() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let [original, copy] = ["original", "copy"].map(|name| folder.path().join(name));
    fs::write(&original, "old").unwrap();
    fs::set_permissions(&original, Permissions::from_mode(0o600)).unwrap();
    let replacement = Replacement::for_copy(&original, copy.to_str().unwrap())?;
    assert!(replacement.keeps_access());
    replacement.file().write_all(b"new").unwrap();
    replacement.finish()?;
    assert_eq!(fs::read(&copy).unwrap(), b"new");
    assert_eq!(copy.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    Ok(())
}

#[test]
fn a_commit_to_a_file_that_was_removed_fails() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let mut tree = Tree::<u64, u64>::open(rbt_io::open(&path, Backend::Auto)?, Options::default())?;
    fs::remove_file(path).unwrap();
    assert!(tree.insert(&1, &1).and_then(|()| tree.commit()).is_err());
    Ok(())
}
