//! A store that has filled its disk can still be emptied.

use rbt_core::{Error, Options, Result, Store, Tree};
use rbt_io::FaultyBackend;
use rbt_pq::PriorityQueue;

const BATCH: u64 = 100;

struct Job {
    store: Store,
    trees: [Tree<u64, [u8; 50]>; 2],
    queue: PriorityQueue<u64, u64>,
}

impl Job {
    fn open(disk: &FaultyBackend, seed: u64) -> Result<Self> {
        let store =
            Store::open(disk.clone(), Options::default().memory(1 << 20).threads(1).seed(seed))?;
        let (trees, queue) =
            ([store.tree("a")?, store.tree("b")?], PriorityQueue::open(&store, "queue")?);
        Ok(Self { store, trees, queue })
    }

    fn add_batch(&mut self) -> Result<()> {
        for number in (self.queue.len()..).take(BATCH as usize) {
            let key = number.wrapping_mul(0x9E37_79B9_7F4A_7C15);
            self.trees.iter_mut().try_for_each(|tree| tree.insert(&key, &[7; 50]))?;
            self.queue.push(key.reverse_bits(), key)?;
        }
        self.store.commit()
    }

    fn remove_batch(&mut self) -> Result<()> {
        for _ in 0..BATCH {
            let Some((_, key)) = self.queue.pop_min()? else { break };
            self.trees.iter_mut().try_for_each(|tree| tree.delete(&key))?;
        }
        self.store.commit()
    }
}

#[test]
fn two_trees_and_a_queue_can_be_emptied_on_a_full_disk() -> Result<()> {
    for (seed, capacity) in (0..).zip([1 << 20, 1 << 20, 2_500_000, 8_000_000]) {
        let disk = FaultyBackend::new();
        disk.set_capacity(Some(capacity));
        let mut job = Job::open(&disk, seed)?;
        let refusal = std::iter::repeat_with(|| job.add_batch()).find_map(Result::err);
        assert!(matches!(refusal, Some(Error::DiskFull { .. })));
        drop(job);

        let mut job = Job::open(&disk, seed)?;
        assert!(job.queue.len() * 140 > capacity / 5);
        while !job.queue.is_empty() {
            job.remove_batch()
                .inspect_err(|_| eprintln!("{} left of {capacity}", job.queue.len()))?;
        }
        assert!(job.trees[0].is_empty()? && job.trees[1].is_empty()?);
    }
    Ok(())
}
