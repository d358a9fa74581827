//! Resource limits. They hold for the whole process, so these checks have it to themselves.
#![cfg(all(has_mmap, has_uring))]
#![allow(clippy::unwrap_used)]

use rbt_core::{Error, Options, Tree};
use rbt_io::{Backend, OpenOptions, conformance};
use rustix::{
    process::{Resource, Rlimit, getrlimit, setrlimit},
    thread::{CapabilitySet, capabilities, set_capabilities},
};

fn limit(resource: Resource, value: u64) {
    setrlimit(resource, Rlimit { current: Some(value), ..getrlimit(resource) }).unwrap();
}

#[test]
fn every_backend_copes_with_low_limits() {
    a_low_memlock_limit_leaves_a_backend_that_works();
    a_full_disk_is_an_error_and_keeps_the_last_commit();
}

fn a_low_memlock_limit_leaves_a_backend_that_works() {
    // Root is exempt from the limit for as long as it has this capability.
    let mut sets = capabilities(None).unwrap();
    sets.effective.remove(CapabilitySet::IPC_LOCK);
    set_capabilities(None, sets).unwrap();
    let direct = OpenOptions::default().direct(true);
    for bytes in [0, 64 << 10] {
        limit(Resource::Memlock, bytes);
        match direct.backend(Backend::Uring).scratch(None) {
            Ok(ring) => conformance::check(ring).unwrap(),
            Err(error) => assert!(
                ["io_uring", "O_DIRECT"].iter().any(|cause| error.to_string().contains(cause))
            ),
        }
        if direct.backend(Backend::File).scratch(None).is_ok() {
            conformance::check(direct.scratch(None).unwrap()).unwrap();
        }
    }
}

fn a_full_disk_is_an_error_and_keeps_the_last_commit() {
    signal_hook::flag::register(libc::SIGXFSZ, Default::default()).unwrap();
    limit(Resource::Fsize, 3 << 20);
    for (backend, direct) in [Backend::File, Backend::Mmap, Backend::Uring]
        .map(|backend| [(backend, false), (backend, true)])
        .concat()
    {
        let file = tempfile::NamedTempFile::new().unwrap();
        let open = || OpenOptions::default().backend(backend).direct(direct).open(file.path());
        let Ok(disk) = open().inspect_err(|error| eprintln!("skipped: {error}")) else { continue };
        let (mut tree, mut committed) =
            (Tree::<u64, u64>::open(disk, Options::default().memory(1 << 20)).unwrap(), 0);
        let error = (1..1_000_000u64).try_for_each(|count| {
            tree.insert(&count.reverse_bits(), &count)?;
            if count % 20_000 == 0 {
                tree.commit()?;
                committed = count;
            }
            Ok(())
        });
        assert!(matches!(error, Err(Error::DiskFull { .. })), "{backend}: {error:?}");
        drop(tree);
        let mut tree = Tree::<u64, u64>::open(open().unwrap(), Options::default()).unwrap();
        assert!(committed > 0 && tree.len().unwrap() == committed);
        tree.verify().unwrap();
    }
}
