//! Children whose parent ends.

use std::{
    io::{self, Read, Write},
    mem,
};

use rbt_core::{Budget, Error};
use rbt_io::Backend;

use crate::{
    assert_refused, assert_succeeds, backends, drain, exit_after, fill, fork, open, spilled_queue,
};

/// A process makes a handle and forks. It does `in_parent` with its copy, and ends. This one then
/// does `meanwhile`, and only after that does the daemon start on `in_daemon`.
#[track_caller]
fn as_a_daemon<T, M>(
    make: impl FnOnce() -> T,
    in_parent: impl FnOnce(T),
    meanwhile: impl FnOnce() -> M,
    in_daemon: impl FnOnce(T),
) {
    let ((mut start, mut starter), (mut report, mut reporter)) =
        (io::pipe().unwrap(), io::pipe().unwrap());
    let Some(parent) = fork() else {
        exit_after(|| {
            let handle = make();
            if fork().is_some() {
                return in_parent(handle);
            }
            exit_after(|| {
                start.read_exact(&mut [0]).unwrap();
                in_daemon(handle);
                reporter.write_all(&[1]).unwrap();
            })
        })
    };
    drop(reporter);
    assert_succeeds(parent);
    let _held = meanwhile();
    starter.write_all(&[1]).unwrap();
    assert!(report.read_exact(&mut [0]).is_ok(), "the daemon has failed");
}

#[test]
fn an_idle_store_goes_on_with_its_lock_and_with_what_was_not_committed() {
    for (backend, drops) in backends().flat_map(|backend| [(backend, false), (backend, true)]) {
        let file = tempfile::NamedTempFile::new().unwrap();
        let make = || {
            let mut tree = open(file.path(), backend).unwrap();
            fill(&mut tree, 0..5000);
            tree.commit().unwrap();
            fill(&mut tree, 5000..30_000);
            tree
        };
        as_a_daemon(
            make,
            if drops { drop } else { mem::forget },
            || (),
            |mut tree| {
                fill(&mut tree, 30_000..40_000);
                tree.commit().unwrap();
                assert!(matches!(open(file.path(), backend), Err(Error::Locked)));
            },
        );
        let mut tree = open(file.path(), backend).unwrap();
        assert_eq!(tree.verify().and_then(|_| tree.len()).unwrap(), 40_000);
    }
}

#[test]
fn an_idle_queue_goes_on() {
    let own = rbt_pq::Options::default().memory(1 << 20).threads(1);
    for options in [own.clone(), own.budget(&Budget::new(1 << 20))] {
        for backend in backends() {
            let make = || spilled_queue(options.clone().backend(backend));
            as_a_daemon(make, drop, || (), |mut queue| drain(&mut queue, 0));
        }
    }
}

#[test]
fn so_does_one_that_has_begun_to_read_its_next_leaves() {
    for backend in backends() {
        let options = rbt_pq::Options::default().memory(4 << 20).threads(1).backend(backend);
        for popped in [1, 50_000, 150_000] {
            let make = || {
                let mut queue = spilled_queue(options.clone());
                (0..popped).for_each(|_| _ = queue.pop_min().unwrap());
                queue
            };
            as_a_daemon(make, drop, || (), |mut queue| drain(&mut queue, popped));
        }
    }
}

#[test]
fn a_store_is_refused_once_anybody_has_changed_its_file() {
    for (case, len) in [5001, 5000, 5001, 5000, 5000].into_iter().enumerate() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let open = || open(file.path(), Backend::File).unwrap();
        let make = || {
            let mut tree = open();
            fill(&mut tree, 0..5000);
            tree.commit().unwrap();
            fill(&mut tree, 0..10_000);
            tree
        };
        let work = |mut tree: crate::Blobs, commits: bool| {
            tree.rollback().unwrap();
            fill(&mut tree, if commits { 5000..5001 } else { 50_000..70_000 });
            if commits {
                tree.commit().unwrap();
            }
        };
        let in_parent = |tree| if case < 2 { work(tree, case == 0) } else { drop(tree) };
        let meanwhile = || {
            (2..4).contains(&case).then(|| work(open(), case == 2));
            (case == 4).then(open)
        };
        as_a_daemon(make, in_parent, meanwhile, |mut tree| assert_refused(tree.commit()));
        let mut tree = open();
        assert_eq!(tree.verify().and_then(|_| tree.len()).unwrap(), len);
    }
}

#[test]
fn a_daemon_waits_for_a_parent_that_is_about_to_end() {
    let (file, (mut report, mut reporter)) =
        (tempfile::NamedTempFile::new().unwrap(), io::pipe().unwrap());
    let Some(parent) = fork() else {
        exit_after(|| {
            let (mut tree, (mut start, mut starter)) =
                (open(file.path(), Backend::File).unwrap(), io::pipe().unwrap());
            if fork().is_some() {
                return start.read_exact(&mut [0]).unwrap();
            }
            exit_after(|| {
                // SAFETY: the call takes no pointer.
                unsafe { libc::setsid() };
                starter.write_all(&[1]).unwrap();
                fill(&mut tree, 0..1);
                tree.commit().unwrap();
                reporter.write_all(&[1]).unwrap();
            })
        })
    };
    drop(reporter);
    assert!(report.read_exact(&mut [0]).is_ok(), "the daemon has failed");
    assert_succeeds(parent);
}
