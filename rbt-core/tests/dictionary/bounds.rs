//! Counts of I/O and of space.

use rbt_core::{IoBackend, MemoryBackend, Options, Tree};

use crate::setup::{effort, moved, noise, scatter};

type Numbers = Tree<u64, u64>;
type Workload = fn(&mut Numbers, u64, u64);

fn open(disk: &MemoryBackend, memory: usize) -> Numbers {
    Tree::open(disk.clone(), Options::default().memory(memory).threads(1).seed(1)).unwrap()
}

/// Each does operation `step` of `steps`.
const WORKLOADS: [(&str, Workload); 9] = [
    ("uniform", |tree, step, _| tree.insert(&scatter(step), &0).unwrap()),
    ("ascending", |tree, step, _| tree.insert(&step, &0).unwrap()),
    ("descending", |tree, step, _| tree.insert(&!step, &0).unwrap()),
    ("outside-in", |tree, step, _| {
        tree.insert(&if step % 2 == 0 { step } else { !step }, &0).unwrap()
    }),
    ("64 streams", |tree, step, _| tree.insert(&step.rotate_right(6), &0).unwrap()),
    ("sliding window", |tree, step, steps| match step % 2 {
        0 => tree.insert(&(step + steps / 4), &0).unwrap(),
        _ => tree.delete(&(step - 1)).unwrap(),
    }),
    ("mixed", |tree, step, steps| {
        let key = scatter(scatter(step) % (steps / 2));
        match step % 10 {
            0..5 => tree.insert(&key, &0).unwrap(),
            5..7 => tree.delete(&key).unwrap(),
            7..9 => _ = tree.search(&key).unwrap(),
            _ => _ = tree.pop_min().unwrap(),
        }
    }),
    ("grow then shrink", |tree, step, steps| match step < steps / 2 {
        true => tree.insert(&scatter(step), &0).unwrap(),
        false => tree.delete(&scatter(step - steps / 2)).unwrap(),
    }),
    ("grow then drain", |tree, step, steps| match step < steps / 2 {
        true => tree.insert(&scatter(step), &0).unwrap(),
        false => assert!(tree.pop_min().unwrap().is_some()),
    }),
];

#[test]
fn theorem_two_holds_by_count() {
    let small = Options::default().block_size(256).fan_out(16).node_size(32 << 10);
    let (mut report, mut worst) = (String::new(), 0.0f64);
    let (default, scale) = (Options::default().memory(1 << 20), effort("RBT_SCALE", 1));
    for (options, sizes) in [(small, [1 << 14, scale << 16]), (default, [1 << 17, scale << 18])] {
        for (name, workload) in WORKLOADS {
            report += &format!("\n{name:>17}:");
            for steps in sizes {
                let mut tree =
                    Tree::open(MemoryBackend::new(), options.clone().threads(1).seed(1)).unwrap();
                for step in 0..steps {
                    workload(&mut tree, step, steps);
                    tree.answers().for_each(|answer| _ = answer.unwrap());
                }
                tree.flush().unwrap();
                tree.commit().unwrap();
                let stats = tree.stats();
                let ratio = stats.block_transfers() as f64 / stats.sorting_bound(16 * steps);
                report += &format!(" {ratio:.2} at height {}", stats.height);
                worst = worst.max(ratio);
                tree.verify().unwrap();
            }
        }
    }
    println!("{report}");
    assert!(worst <= 4.0, "transfers over n log_m n:{report}");
}

#[test]
fn a_commit_after_one_insert_is_small_whatever_the_budget() {
    for memory in [1 << 20, 16 << 20, 1 << 30] {
        let disk = MemoryBackend::new();
        let mut tree = open(&disk, memory);
        (0..1_500_000).for_each(|index| tree.insert(&scatter(index), &index).unwrap());
        // So that no job of the load is still under way.
        tree.flush().unwrap();
        tree.commit().unwrap();
        for mut tree in [tree].into_iter().chain(std::iter::once_with(|| open(&disk, memory))) {
            for key in 0..500 {
                let before = tree.stats().bytes_written;
                tree.insert(&key, &key).unwrap();
                tree.commit().unwrap();
                assert!(tree.stats().bytes_written - before < 256 << 10);
            }
        }
    }
}

#[test]
fn overwriting_everything_does_not_grow_the_file() {
    let cases = [
        (1 << 20, 300_000, 30),
        (64 << 20, 20_000, 1),
        (16 << 20, 300_000, 1),
        (1 << 20, 300_000, 1),
        (64 << 20, 300_000, 7),
    ];
    for (memory, records, commits) in cases.into_iter().take(3 * effort("RBT_SCALE", 1) as usize) {
        let mut disk = MemoryBackend::new();
        let (mut tree, mut sizes) = (open(&disk, memory), Vec::new());
        for round in 0..25 {
            for index in 0..records {
                tree.insert(&scatter(index), &round).unwrap();
                if (index + 1) % (records / commits) == 0 {
                    tree.commit().unwrap();
                }
            }
            sizes.push(disk.size().unwrap() as f64 / (16 * records) as f64);
        }
        let most = crate::space::limit(16 * records) as f64 / (16 * records) as f64;
        let [early, late] = [&sizes[5..15], &sizes[15..]].map(|sizes| sizes.iter().sum::<f64>());
        assert!(
            sizes.iter().all(|&size| size <= most) && late <= 1.1 * early,
            "{memory}: {sizes:.1?}"
        );
    }
}

#[test]
fn the_first_key_is_near_once_nearly_everything_is_deleted() {
    for (key, len, count) in [
        (scatter as fn(u64) -> u64, 8, 400_000),
        (|index| index, 8, 400_000),
        (scatter, 1000, 20_000),
        (|index| index, 1000, 20_000),
        (|index| index, 20_000, 1000),
    ] {
        let disk = MemoryBackend::new();
        let open = || {
            Tree::<u64, Vec<u8>>::open(
                disk.clone(),
                Options::default().memory(1 << 20).threads(1).seed(1),
            )
            .unwrap()
        };
        let (mut tree, kept) = (open(), count - count / 100..count);
        (0..count).for_each(|index| tree.insert(&key(index), &noise(index, len)).unwrap());
        (0..kept.start).for_each(|index| tree.delete(&key(index)).unwrap());
        tree.commit().unwrap();
        drop(tree);
        let mut tree = open();
        let before = moved(&tree);
        assert_eq!(tree.first().unwrap(), kept.map(|index| (key(index), noise(index, len))).min());
        // A thirtieth of what was deleted at most.
        assert!(
            moved(&tree) - before <= count * (8 + len as u64) / 30,
            "{count} of {len}: {}",
            moved(&tree) - before
        );
    }
}

#[test]
fn a_get_reads_about_one_block_and_neighbours_share_it() {
    let mut tree = open(&MemoryBackend::new(), 4 << 20);
    (0..1_000_000).for_each(|index| tree.insert(&scatter(index), &index).unwrap());
    let mut reads_for = |lookups: &dyn Fn(&mut Numbers)| {
        let before = tree.stats().reads;
        lookups(&mut tree);
        tree.stats().reads - before
    };
    let gets = |tree: &mut Numbers| {
        (0..20_000).for_each(|index| assert!(tree.contains_key(&scatter(index * 50)).unwrap()))
    };
    reads_for(&gets);
    assert!(reads_for(&gets) < 25_000);
    let neighbours: Vec<u64> = (0..1_000_000).map(scatter).filter(|key| key >> 58 == 0).collect();
    assert!(
        reads_for(&|tree| assert!(tree.get_many(&neighbours).unwrap().iter().all(Option::is_some)))
            < 200
    );
    let few_searches = |tree: &mut Numbers| {
        (0..10).for_each(|index| _ = tree.search(&scatter(index)).unwrap());
        tree.flush().unwrap();
        assert_eq!(tree.answers().count(), 10);
    };
    assert!(reads_for(&few_searches) < 30);
}

#[test]
fn the_root_stays_in_its_share_whichever_call_seals_the_inbox() {
    let sealers: [fn(&mut Numbers); 3] = [
        |tree| tree.flush().unwrap(),
        |tree| tree.commit().unwrap(),
        |tree| _ = tree.last().unwrap(),
    ];
    for seal in sealers {
        let mut tree = open(&MemoryBackend::new(), 1 << 20);
        for round in 0..300 {
            (0..500).for_each(|index| tree.insert(&scatter(round * 500 + index), &0).unwrap());
            seal(&mut tree);
        }
        let root = tree.nodes().unwrap().remove(0);
        assert!(root.resident_bytes + root.pending_bytes < 512 << 10, "{root:?}");
    }
}
