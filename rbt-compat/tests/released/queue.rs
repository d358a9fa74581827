//! Every method of `PriorityQueue` and `Sorter`.

use std::cmp::Reverse;

use rbt_core::MemoryBackend;
use rbt_pq::{Backend, Options, PopBelow, PriorityQueue, Result, Sorted, Sorter};

use crate::scatter;

fn items() -> impl Iterator<Item = (u16, u64)> {
    (0..200_000).map(|at| ((scatter(at) >> 50) as u16, at))
}

fn stably_sorted() -> Vec<(u16, u64)> {
    let mut sorted: Vec<_> = items().collect();
    sorted.sort_by_key(|item| item.0);
    sorted
}

#[test]
fn a_queue_spills_and_keeps_equal_keys_in_order() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::default().memory(256 << 10).scratch_dir(folder.path());
    let options = options.backend(Backend::Mmap).direct(false).threads(2).seed(1);
    let mut queue = PriorityQueue::new(options.block_size(256).fan_out(8).node_size(16 << 10))?;
    queue.push_all(items())?;
    queue.verify()?;
    assert_eq!((queue.len(), queue.is_empty()), (200_000u64, false));
    assert!(queue.stats().bytes_written > 0 && queue.stats().backend == "mmap");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);

    let mut expected = stably_sorted().into_iter().peekable();
    assert_eq!(queue.peek()?, expected.peek().copied());
    let due: PopBelow<'_, u16, u64> = queue.pop_below(&9000);
    for item in due {
        assert_eq!(Some(item?), expected.next());
    }
    assert_eq!(queue.pop_min()?, expected.next().filter(|item| item.0 == 9000));
    queue.clear()?;
    assert!(queue.is_empty() && queue.pop_min()?.is_none());
    Ok(())
}

#[test]
fn a_queue_takes_borrowed_parts_and_a_backend() -> Result<()> {
    let mut queue: PriorityQueue<Reverse<u8>, String> =
        PriorityQueue::with_backend(MemoryBackend::new(), Options::default())?;
    queue.push(Reverse(1), "low".into())?;
    queue.push_ref(&Reverse(2), "high")?;
    assert_eq!(queue.pop_min()?, Some((Reverse(2), "high".into())));
    let mut words = PriorityQueue::<String>::new(Default::default())?;
    words.push_ref("b", &())?;
    assert_eq!([words.pop_below("b").count(), words.pop_below("c").count()], [0, 1]);
    assert_eq!(words.stats().backend, "file");
    Ok(())
}

#[test]
fn a_sorter_is_stable() -> Result<()> {
    let mut sorter =
        Sorter::with_backend(MemoryBackend::new(), Options::default().memory(1 << 18))?;
    assert!(sorter.is_empty());
    sorter.push_all(items())?;
    assert!(sorter.len() == 200_000u64 && sorter.stats().bytes_written > 0);
    let mut sorted: Sorted<u16, u64> = sorter.finish();
    assert!(sorted.by_ref().collect::<Result<Vec<_>>>()? == stably_sorted());
    assert!(sorted.stats().bytes_read > 0);

    let mut sorter = Sorter::<String, Vec<u8>>::new(Options::default())?;
    sorter.push("b".into(), vec![2])?;
    sorter.push_ref("a", &[1u8])?;
    let mut sorted = sorter.finish();
    assert_eq!(sorted.next_encoded()?, Some((&b"a"[..], &[1u8][..])));
    assert_eq!((sorted.try_next()?, sorted.try_next()?), (Some(("b".into(), vec![2])), None));
    Ok(())
}
