//! A backend of one's own: it wraps another, and gives the store a quota.
//!
//! `cargo run --example custom_backend`

use std::io;

use rbt_core::{Error, IoBackend, Options, Tree};
use rbt_io::FileBackend;

struct Quota {
    file: FileBackend,
    limit: u64,
}

impl Quota {
    fn new(limit: u64) -> io::Result<Self> {
        Ok(Self { file: FileBackend::new(tempfile::tempfile()?)?, limit })
    }

    fn allow(&self, size: u64) -> io::Result<()> {
        if size <= self.limit { Ok(()) } else { Err(io::ErrorKind::QuotaExceeded.into()) }
    }
}

impl IoBackend for Quota {
    fn name(&self) -> &str {
        "quota"
    }

    fn size(&mut self) -> io::Result<u64> {
        self.file.size()
    }

    fn set_size(&mut self, size: u64) -> io::Result<()> {
        self.allow(size).and_then(|()| self.file.set_size(size))
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.allow(offset + bytes.len() as u64).and_then(|()| self.file.write_at(offset, bytes))
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file.sync()
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    rbt_io::conformance::check(Quota::new(u64::MAX)?)?;
    println!("the backend conforms");

    let mut tree =
        Tree::<u64, u64>::open(Quota::new(4 << 20)?, Options::default().memory(1 << 20))?;
    let result = (0..1_000_000).try_for_each(|key| tree.insert(&key, &key));
    assert!(matches!(result, Err(Error::DiskFull { .. })));
    println!("and its quota holds: {result:?}");
    Ok(())
}

#[test]
fn it_conforms_and_its_quota_holds() {
    main().unwrap();
}
