//! Folders and flags that do not fit are refused by name in every process, and nothing is changed.

use std::{
    fs,
    io::Write,
    net::TcpStream,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use rbt_timely::{Error, Job, Options, Result, execute, timely::Config};
use tempfile::TempDir;

use crate::setup::{addresses, cluster, contents, options, run_each, run_in};

fn one_more_epoch(job: &mut Job) -> Result<u64> {
    job.run_epoch(|epoch| drop(epoch.distinct("keys", epoch.source((0..100u32).map(Ok)))))?;
    Ok(job.next_epoch())
}

fn advance(folders: &[&Path]) -> u64 {
    run_in(folders, one_more_epoch).into_iter().map(|epochs| epochs.unwrap()[0]).max().unwrap()
}

/// Two folders with one epoch in them, and two more names.
fn begun() -> (TempDir, [PathBuf; 4]) {
    let root = tempfile::tempdir().unwrap();
    let folders = ["a", "b", "c", "d"].map(|name| root.path().join(name));
    assert_eq!(advance(&[&folders[0], &folders[1]]), 1);
    (root, folders)
}

#[track_caller]
fn assert_refused(root: &TempDir, folders: &[&Path], names: &Path, is_right: fn(&Error) -> bool) {
    let before = contents(root.path());
    for outcome in run_in(folders, one_more_epoch) {
        let error = outcome.unwrap_err();
        assert!(
            is_right(&error) && error.to_string().contains(names.to_str().unwrap()),
            "{error:?}"
        );
    }
    assert!(contents(root.path()) == before);
}

#[test]
fn another_number_of_workers() {
    let (root, [a, b, c, _]) = begun();
    let is_count = |error: &Error| matches!(error, Error::WorkerCount { stored: 2, .. });
    assert_refused(&root, &[&a], &a, is_count);
    assert_refused(&root, &[&a, &b, &c], &a, is_count);
    assert_refused(&root, &[&c, &b, &a], &b, is_count);

    // The folder's word counts for more than that the others never came.
    let impatient = options(&a).connect_timeout(Duration::ZERO);
    assert!(is_count(
        &execute(cluster(&addresses(3), 0, 1), impatient, one_more_epoch).unwrap_err()
    ));
    assert_eq!(advance(&[&a, &b]), 2);
}

#[test]
fn a_missing_folder() {
    let (root, [a, b, c, _]) = begun();
    assert_refused(&root, &[&a, &c], &c, |it| matches!(it, Error::MissingFolder { worker: 1, .. }));
    assert_refused(&root, &[&c, &b], &c, |it| matches!(it, Error::MissingFolder { worker: 0, .. }));
    assert_refused(&root, &[&a, &a], &a, |it| matches!(it, Error::MissingFolder { worker: 1, .. }));
}

#[test]
fn a_foreign_folder() {
    let (root, [a, b, c, d]) = begun();
    let is_foreign = |error: &Error| matches!(error, Error::ForeignFolder { .. });
    assert_refused(&root, &[&b, &a], &b, is_foreign);
    assert_refused(&root, &[&b], &b, is_foreign);
    advance(&[&c, &d]);
    assert_refused(&root, &[&a, &d], &d, is_foreign);

    let (file, plain) = (d.join("worker-1.rbt"), root.path().join("plain"));
    let store = rbt_core::Store::open(
        rbt_io::open(&plain, Default::default()).unwrap(),
        Default::default(),
    );
    store.unwrap().commit().unwrap();
    let (of_worker_0, of_no_job) =
        (fs::read(a.join("worker-0.rbt")).unwrap(), fs::read(plain).unwrap());
    for bytes in [&of_worker_0[..], &of_no_job, b"some notes", b""] {
        fs::write(&file, bytes).unwrap();
        assert_refused(&root, &[&a, &d], &file, is_foreign);
    }

    let (addresses, before) = (addresses(2), contents(root.path()));
    let renamed =
        [(0, &a), (1, &b)].map(|(at, it)| (cluster(&addresses, at, 1), Options::new("other", it)));
    assert!(run_each(renamed, one_more_epoch).iter().all(|it| it.as_ref().is_err_and(is_foreign)));
    assert!(contents(root.path()) == before);
}

#[test]
fn an_old_copy() {
    let (root, [a, b, c, _]) = begun();
    fs::create_dir(&c).unwrap();
    fs::copy(b.join("worker-1.rbt"), c.join("worker-1.rbt")).unwrap();
    advance(&[&a, &b]);
    assert_refused(&root, &[&a, &c], &c, |it| matches!(it, Error::StaleFolder { worker: 1, .. }));
}

#[test]
fn a_damaged_store() {
    let (root, [a, b, ..]) = begun();
    let file = b.join("worker-1.rbt");
    fs::File::options().write(true).open(&file).unwrap().set_len(5000).unwrap();
    assert_refused(&root, &[&a, &b], &file, |error| {
        matches!(
            error,
            Error::Open { source: rbt_core::Error::Damaged { .. }, .. }
                | Error::Worker { worker: 1, .. }
        )
    });
}

#[test]
fn a_job_that_was_cut_off_while_it_made_its_stores_begins_again() {
    let root = tempfile::tempdir().unwrap();
    let shared = [root.path(); 2];
    run_in(&shared, |_| Ok(())).into_iter().for_each(|outcome| drop(outcome.unwrap()));
    fs::remove_file(root.path().join("worker-1.rbt")).unwrap();
    assert_eq!([advance(&shared), advance(&shared)], [1, 2]);
}

#[test]
fn the_same_workers_may_be_spread_in_another_way() {
    let root = tempfile::tempdir().unwrap();
    assert_eq!(advance(&[root.path(); 2]), 1);
    assert_eq!(execute(Config::process(2), options(&root), one_more_epoch).unwrap(), [2, 2]);
}

#[test]
fn flags_that_differ_between_processes() {
    let (root, addresses) = (tempfile::tempdir().unwrap(), addresses(3));
    let impatient = || options(&root).connect_timeout(Duration::from_secs(5));
    let process =
        |count, index, threads| (cluster(&addresses[..count], index, threads), impatient());
    for processes in [
        vec![process(3, 0, 1), process(3, 1, 1), process(3, 2, 2)],
        vec![process(3, 0, 1), process(2, 1, 1)],
        vec![process(2, 0, 1), (process(2, 1, 1).0, Options::new("other", root.path()))],
        vec![process(2, 2, 1), process(2, 0, 0), (Config::thread(), impatient().memory(1000))],
    ] {
        for outcome in run_each(processes, one_more_epoch) {
            assert!(matches!(outcome, Err(Error::Config { .. })), "{outcome:?}");
        }
    }
    assert!(contents(root.path()).is_empty());
}

#[test]
fn a_process_that_never_comes_is_named() {
    let (root, addresses) = (tempfile::tempdir().unwrap(), addresses(2));
    for own in [0, 1] {
        let impatient = options(&root).connect_timeout(Duration::from_millis(30));
        let error = execute(cluster(&addresses, own, 1), impatient, one_more_epoch).unwrap_err();
        assert!(matches!(&error, Error::Network { address, .. } if *address == addresses[1 - own]));
    }
    assert!(contents(root.path()).is_empty());
}

#[test]
fn a_process_that_waits_on_loopback_says_so() {
    let (root, mut hosts) = (tempfile::tempdir().unwrap(), addresses(2));
    let port = hosts[0].rsplit_once(':').unwrap().1.to_string();
    hosts[0] = format!("localhost:{port}");
    let impatient = options(&root).connect_timeout(Duration::ZERO);
    let error = execute(cluster(&hosts, 0, 1), impatient, one_more_epoch).unwrap_err();
    let text = error.to_string();
    assert!(matches!(error, Error::Network { process: 1, .. }), "{error:?}");
    assert!(text.contains("only on the loopback address") && text.contains(&port), "{text}");
}

#[test]
fn a_call_from_another_program_is_ignored() {
    let (root, addresses) = (tempfile::tempdir().unwrap(), addresses(2));
    let process = |index| execute(cluster(&addresses, index, 1), options(&root), one_more_epoch);
    thread::scope(|scope| {
        let first = scope.spawn(|| process(0));
        let mut calls = std::iter::repeat_with(|| TcpStream::connect(&addresses[0]));
        calls.find_map(Result::ok).unwrap().write_all(&[b'?'; 100]).unwrap();
        assert_eq!([process(1).unwrap(), first.join().unwrap().unwrap()], [[1], [1]]);
    });
}
