//! Children whose parent goes on.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
};

use rbt_core::{Budget, Error, MemoryBackend, Store, Tree};
use rbt_io::{Backend, OpenOptions, Replacement};
use rbt_pq::{PriorityQueue, Sorter};

use crate::{
    Blobs, assert_refused, backends, drain, fill, in_a_child, open, options, scatter, spilled_queue,
};

#[test]
fn a_store_is_refused_and_its_drop_does_nothing() {
    for (backend, threads) in backends().flat_map(|backend| [(backend, 1), (backend, 2)]) {
        let file = tempfile::NamedTempFile::new().unwrap();
        let store =
            Store::open(rbt_io::open(file.path(), backend).unwrap(), options().threads(threads));
        let store = store.unwrap();
        let mut tree: Blobs = store.tree("").unwrap();
        let queue = PriorityQueue::<u8>::open(&store, "queue").unwrap();
        fill(&mut tree, 0..5000);
        store.savepoint("early").unwrap();
        fill(&mut tree, 5000..30_000);
        let held = in_a_child((store.snapshot().unwrap(), store, tree, queue), drop);
        let (snapshot, store, tree, queue) =
            in_a_child(held, |(snapshot, store, mut tree, mut queue)| {
                let calls = [Store::commit, Store::rollback, Store::compact_in_place];
                calls.into_iter().for_each(|call| assert_refused(call(&store)));
                [Store::savepoint, Store::rollback_to, Store::remove_savepoint, Store::remove]
                    .into_iter()
                    .for_each(|call| assert_refused(call(&store, "early")));
                [Blobs::commit, Blobs::flush, Blobs::settle, Blobs::clear]
                    .into_iter()
                    .for_each(|call| assert_refused(call(&mut tree)));
                assert_refused(tree.insert(&0, &[0; 200]));
                assert_refused(tree.get(&0));
                assert_refused(tree.iter().next().unwrap());
                assert_refused(tree.answers().next().unwrap());
                assert_refused(tree.reader().snapshot());
                assert_refused(queue.push(1, ()));
                assert_refused(store.tree::<u8, u8>("another"));
                assert_refused(store.snapshot());
                assert_refused(snapshot.tree::<u64, [u8; 200]>(""));
                assert_refused(snapshot.backup(MemoryBackend::new()));
                assert_eq!((store.list().len(), queue.len()), (2, 0));
            });
        assert!(matches!(open(file.path(), backend), Err(Error::Locked)));
        store.commit().unwrap();
        drop((snapshot, store, tree, queue));
        let mut tree = open(file.path(), backend).unwrap();
        assert_eq!(tree.verify().and_then(|_| tree.len()).unwrap(), 30_000);
    }
}

#[test]
fn a_queue_is_refused_and_its_drop_does_nothing() {
    let own = rbt_pq::Options::default().memory(1 << 20);
    for options in [own.clone().threads(1), own.clone(), own.budget(&Budget::new(1 << 20))] {
        for backend in backends() {
            let mut queue = spilled_queue(options.clone().backend(backend));
            assert_eq!(queue.pop_min().unwrap(), Some((0, ())));
            let mut queue = in_a_child(in_a_child(queue, drop), |mut queue| {
                assert_refused(queue.pop_min());
                assert_refused(queue.peek());
                assert_refused(queue.push(1, ()));
                assert_refused(queue.clear());
            });
            drain(&mut queue, 1);
        }
    }
}

#[test]
fn a_read_only_store_works_even_in_mid_scan() {
    for backend in backends() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut tree = open(file.path(), backend).unwrap();
        fill(&mut tree, 0..30_000);
        tree.commit().unwrap();
        drop(tree);
        let reading = OpenOptions::default().backend(backend).read_only(true);
        let mut tree = Blobs::open(reading.open(file.path()).unwrap(), options()).unwrap();
        let snapshot = tree.reader().snapshot().unwrap();
        let mut scan = snapshot.iter();
        assert_eq!(scan.by_ref().take(20_000).count(), 20_000);
        let (_, scan) = in_a_child((&mut tree, scan), |(tree, scan)| {
            assert_eq!(scan.map(Result::unwrap).count(), 10_000);
            assert_eq!(tree.get_many(&[scatter(7), 7]).unwrap(), [Some([1; 200]), None]);
            assert_eq!(tree.len().unwrap(), 30_000);
        });
        assert_eq!(scan.map(Result::unwrap).count(), 10_000);
        let _tree = in_a_child(tree, |mut tree| assert!(tree.contains_key(&0).unwrap()));
        assert!(matches!(open(file.path(), backend), Err(Error::Locked)));
    }
}

#[test]
fn a_replacement_stays_its_parents() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new");
    in_a_child(Replacement::new(&path).unwrap(), drop).finish().unwrap();
    assert!(path.exists());
}

#[test]
fn new_handles_work_on_several_threads_whatever_the_parents_are_doing() {
    let (budget, is_over) = (Budget::new(4 << 20), AtomicBool::new(false));
    let sorting = rbt_pq::Options::default().budget(&budget).threads(2);
    let sort = |count: u64| {
        let mut sorter = Sorter::<u64>::new(sorting.clone()).unwrap();
        sorter.push_all((0..count).map(|number| (scatter(number), ()))).unwrap();
        assert!(sorter.finish().map(Result::unwrap).is_sorted());
    };
    let look_up = |count: u64| {
        let file = OpenOptions::default().backend(Backend::File).scratch(None).unwrap();
        let mut tree: Blobs = Tree::open(file, options().budget(&budget).threads(2)).unwrap();
        fill(&mut tree, 0..count);
        tree.settle().unwrap();
        (0..count).for_each(|number| assert!(tree.contains_key(&scatter(number)).unwrap()));
    };
    let forks = std::env::var("RBT_FORKS").map_or(40, |forks| forks.parse().unwrap());
    thread::scope(|scope| {
        scope.spawn(|| (0..).take_while(|_| !is_over.load(Relaxed)).for_each(|_| sort(500_000)));
        scope.spawn(|| (0..).take_while(|_| !is_over.load(Relaxed)).for_each(|_| look_up(20_000)));
        let children = scope.spawn(|| {
            for _ in 0..forks {
                in_a_child((), |()| {
                    sort(60_000);
                    look_up(3000);
                    assert!(std::fs::read_dir("/proc/self/task").unwrap().count() > 1);
                });
            }
        });
        let ended = children.join();
        is_over.store(true, Relaxed);
        ended.unwrap();
    });
}
