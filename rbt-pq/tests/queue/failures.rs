//! Bad conditions get a typed error, and lose nothing.

use std::{cmp::Reverse, collections::BinaryHeap, io::ErrorKind};

use rbt_core::{IoBackend, MemoryBackend};
use rbt_io::FaultyBackend;
use rbt_pq::{Error, Fault, Options, PriorityQueue, Sorter};

use crate::{
    effort,
    orders::{ORDERS, Order, tiny},
};

#[test]
fn a_full_disk_refuses_pushes_and_still_gives_everything_back() {
    let cases = ORDERS.into_iter().flat_map(|order| [(order, 3 << 20), (order, 24 << 20)]);
    for (seed, (order, capacity)) in (0..).zip(cases) {
        let disk = FaultyBackend::new();
        disk.set_capacity(Some(capacity));
        let options =
            Options::default().memory(512 << 10).seed(seed).threads(1 + seed as usize % 2);
        let mut queue = PriorityQueue::with_backend(disk, options).unwrap();
        let mut accepted = Vec::new();
        let mut items = order.keys(capacity / 8, seed).zip(0u64..);
        let error =
            items.try_for_each(|item| queue.push(item.0, item.1).map(|()| accepted.push(item)));
        assert!(matches!(error, Err(Error::DiskFull { .. })), "{error:?}");
        assert!(accepted.len() as u64 * 16 > capacity / 3 * 2);
        queue.verify().unwrap();
        accepted.sort_unstable();
        for item in accepted {
            let popped =
                queue.pop_min().unwrap_or_else(|error| panic!("{order:?}, {capacity}: {error}"));
            assert_eq!(popped, Some(item), "{order:?}");
        }
        assert!(queue.is_empty());
        queue.push_all(order.keys(100_000, seed).zip(0..)).unwrap();
    }
}

/// Retries whatever fails, and returns the number of errors.
fn run_with_retries(disk: &FaultyBackend, order: Order, seed: u64) -> usize {
    let mut queue = PriorityQueue::with_backend(disk.clone(), tiny(seed)).unwrap();
    let (mut model, mut errors, mut items) =
        (BinaryHeap::new(), 0, order.keys(600, seed).zip(0u64..));
    for step in 0..1400 {
        let item = if step < 350 || step % 3 > 0 { items.next() } else { None };
        let mut attempt = || match item {
            Some((key, value)) => {
                queue.push(key, value).map(|()| model.push(Reverse((key, value))))
            }
            None => {
                queue.pop_min().map(|least| assert_eq!(least, model.pop().map(|least| least.0)))
            }
        };
        while let Err(error) = attempt() {
            assert!(matches!(error, Error::Io { .. }), "{error}");
            errors += 1;
            assert!(errors < 3);
        }
    }
    assert!(queue.is_empty() && model.is_empty());
    errors
}

#[test]
fn an_error_at_any_call_loses_nothing() {
    for (seed, order) in (0..).zip(ORDERS) {
        let healthy = FaultyBackend::new();
        assert_eq!(run_with_retries(&healthy, order, seed), 0);
        let failing = |call| {
            let disk = FaultyBackend::new();
            disk.fail_call(call, ErrorKind::Other);
            run_with_retries(&disk, order, seed)
        };
        let calls = (0..healthy.calls()).step_by(effort("RBT_STRIDE", 3) as usize);
        assert!(calls.map(failing).sum::<usize>() > 10);
    }
}

#[test]
fn a_damaged_scratch_file_is_reported() {
    let mut scratch = MemoryBackend::new();
    let mut queue = PriorityQueue::with_backend(scratch.clone(), tiny(0)).unwrap();
    queue.push_all(Order::Uniform.keys(5000, 0).zip(0u64..)).unwrap();
    let damaged: Vec<u8> = scratch.to_vec().iter().map(|byte| byte ^ 1).collect();
    scratch.write_at(0, &damaged).unwrap();
    let error = std::iter::from_fn(|| queue.pop_min().transpose()).find_map(Result::err);
    assert!(matches!(error, Some(Error::Damaged { fault: Fault::Checksum, .. })), "{error:?}");
}

#[test]
fn bad_options_are_named() {
    let error = |options| PriorityQueue::<u64>::new(options).unwrap_err();
    let default = Options::default;
    assert!(matches!(error(default().memory(1000)), Error::BudgetTooSmall { budget: 1000, .. }));
    assert!(matches!(error(default().fan_out(1)), Error::InvalidOption { option: "fan_out", .. }));
    assert!(matches!(
        error(default().block_size(100)),
        Error::InvalidOption { option: "block_size", .. }
    ));
    assert!(matches!(error(default().threads(0)), Error::InvalidOption { option: "threads", .. }));
}

#[test]
fn a_scratch_folder_is_needed_only_once_the_budget_is_outgrown() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("later");
    let options = Options::default().memory(256 << 10).scratch_dir(&folder);
    let mut queue = PriorityQueue::<u64>::new(options).unwrap();
    let error = (0..1_000_000).try_for_each(|key| queue.push(key, ())).unwrap_err().to_string();
    assert!(queue.len() > 5000 && error.contains(folder.to_str().unwrap()), "{error}");
    std::fs::create_dir(folder).unwrap();
    queue.push_all((queue.len()..200_000).map(|key| (key, ()))).unwrap();
    assert!(queue.pop_below(&u64::MAX).map(|item| item.unwrap().0).eq(0..200_000));
}

#[test]
fn records_work_up_to_the_limit_and_are_refused_beyond() {
    let mut queue = PriorityQueue::<Vec<u8>>::new(Options::default().memory(1 << 20)).unwrap();
    let key = |index: u8| [vec![0; (128 << 10) - 1], vec![index.wrapping_mul(37) % 100]].concat();
    queue.push_all((0..100).map(|index| (key(index), ()))).unwrap();
    let error = queue.push(vec![0; 200_000], ()).unwrap_err();
    assert!(matches!(error, Error::RecordTooLarge { size: 200_000, limit: 131_072, .. }));
    let mut expected: Vec<_> = (0..100).map(key).collect();
    expected.sort();
    assert!(std::iter::from_fn(|| queue.pop_min().unwrap()).map(|item| item.0).eq(expected));
}

#[test]
fn the_scratch_file_has_no_name() {
    let folder = tempfile::tempdir().unwrap();
    let mut queue = PriorityQueue::new(tiny(0).scratch_dir(folder.path())).unwrap();
    queue.push_all((0..5000u64).zip(0u64..)).unwrap();
    assert!(queue.stats().bytes_written > 0);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_sorter_ends_after_an_error_and_can_be_resumed() {
    let disk = FaultyBackend::new();
    let mut sorter = Sorter::with_backend(disk.clone(), tiny(0)).unwrap();
    sorter.push_all((0..5000u64).map(|key| (key * 7919 % 5000, ()))).unwrap();
    let mut sorted = sorter.finish();
    let sabotage = |item: &Result<_, _>| {
        disk.fail_call(if item.is_ok() { disk.calls() } else { u64::MAX }, ErrorKind::Other);
    };
    let first: Vec<_> = sorted.by_ref().inspect(sabotage).collect();
    assert!(first.last().is_some_and(Result::is_err));
    let rest = std::iter::from_fn(|| sorted.try_next().unwrap());
    assert!(first.into_iter().flatten().chain(rest).map(|item| item.0).eq(0..5000));
}
