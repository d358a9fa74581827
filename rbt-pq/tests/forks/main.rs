//! Handles and new work in forked children.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used, clippy::panic, unsafe_code)]

mod children;
mod daemons;

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
};

use rbt_core::{Error, Options, Result, Tree};
use rbt_io::{Backend, OpenOptions};
use rbt_pq::PriorityQueue;

type Blobs = Tree<u64, [u8; 200]>;

fn scatter(number: u64) -> u64 {
    number.wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// Those that this build and this machine offer.
fn backends() -> impl Iterator<Item = Backend> {
    let works = |backend: &Backend| OpenOptions::default().backend(*backend).scratch(None).is_ok();
    [Backend::File, Backend::Mmap, Backend::Uring].into_iter().filter(works)
}

fn options() -> Options {
    Options::default().memory(1 << 20).threads(1)
}

fn open(path: &Path, backend: Backend) -> Result<Blobs> {
    Tree::open(rbt_io::open(path, backend)?, options())
}

fn fill(tree: &mut Blobs, mut numbers: std::ops::Range<u64>) {
    numbers.try_for_each(|number| tree.insert(&scatter(number), &[1; 200])).unwrap();
}

fn spilled_queue(options: rbt_pq::Options) -> PriorityQueue<u64> {
    let mut queue = PriorityQueue::new(options).unwrap();
    queue.push_all((0..400_000).map(|number| (number * 7919 % 400_000, ()))).unwrap();
    assert!(queue.stats().bytes_written > 0);
    queue
}

fn drain(queue: &mut PriorityQueue<u64>, from: u64) {
    (from..400_000).for_each(|key| assert_eq!(queue.pop_min().unwrap(), Some((key, ()))));
}

#[track_caller]
fn assert_refused<T>(result: Result<T>) {
    let error = result.map(drop).unwrap_err();
    assert!(matches!(error, Error::Inherited { .. }), "{error}");
}

/// Gives the child's id in the parent. A child that hangs is ended.
fn fork() -> Option<i32> {
    // SAFETY: every child goes on to `exit_after`, and glibc's allocator works in one.
    let id = unsafe { libc::fork() };
    assert!(id >= 0);
    if id == 0 {
        // SAFETY: the call takes no pointer.
        unsafe { libc::alarm(60) };
    }
    (id > 0).then_some(id)
}

fn exit_after(work: impl FnOnce()) -> ! {
    let has_failed = catch_unwind(AssertUnwindSafe(work)).is_err();
    // SAFETY: the call takes no pointer.
    unsafe { libc::_exit(has_failed.into()) }
}

#[track_caller]
fn assert_succeeds(child: i32) {
    let mut status = -1;
    // SAFETY: the pointer is to a local.
    unsafe { libc::waitpid(child, &mut status, 0) };
    assert_eq!(status, 0, "the child has failed");
}

/// The child gets `held`, and the parent gets its own back once that has ended.
#[track_caller]
fn in_a_child<T>(held: T, work: impl FnOnce(T)) -> T {
    let Some(child) = fork() else { exit_after(|| work(held)) };
    assert_succeeds(child);
    held
}
