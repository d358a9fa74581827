//! Scratch queues and sorters of keys that are as long as a record may be.

use std::path::Path;

use rbt_core::{Budget, Result};
use rbt_pq::{Options, PriorityQueue, Sorter};

use crate::{budget, holds_with_records_of, scatter};

/// How many budgets are pushed.
const BUDGETS: usize = 4;

#[derive(Clone, Copy)]
enum Shape {
    FewGroups,
    ManyGroups,
    Ragged,
    Equal,
    DifferAtOnce,
    /// Half a budget of long keys, and as much of short ones, in turn.
    AmongShortOnes,
}

/// Records of up to one part in so many of the budget.
#[derive(Clone, Copy)]
struct Keys(Shape, usize);

impl Keys {
    /// Those of a group are in the order of their `rank`.
    fn key(self, index: u64, rank: u64) -> Vec<u8> {
        let Self(shape, one_in) = self;
        let longest = budget() / one_in - 24;
        let (group, filling, rank) = match shape {
            Shape::FewGroups => (index % 3, longest, rank),
            Shape::ManyGroups => (scatter(index / 5), longest, rank),
            Shape::Ragged => (0, longest - scatter(!index) as usize % longest, rank),
            Shape::Equal => (0, longest, 0),
            Shape::DifferAtOnce => (rank, longest, 0),
            Shape::AmongShortOnes => match index as usize % (budget() / 256) < one_in / 2 {
                true => (1 << 63, longest, rank),
                false => (rank, 104, 0),
            },
        };
        let mut key = vec![7; filling + 16];
        key[..8].copy_from_slice(&group.to_be_bytes());
        key[filling + 8..].copy_from_slice(&rank.to_be_bytes());
        key
    }

    fn all(self, rank: fn(u64) -> u64) -> impl Iterator<Item = (Vec<u8>, u64)> {
        let mut bytes = 0;
        (0..).map_while(move |index| {
            let key = (bytes < BUDGETS * budget()).then(|| self.key(index, rank(index)))?;
            bytes += key.len() + 8;
            Some((key, index))
        })
    }

    /// The queues take the keys in turn. The caller holds a pushed and a popped one throughout.
    fn in_queues(
        self,
        options: Options,
        count: usize,
        rank: fn(u64) -> u64,
        pops_after: fn(u64) -> bool,
    ) -> Result<()> {
        let create = |_| PriorityQueue::<Vec<u8>, u64>::new(options.clone());
        let mut queues = (0..count).map(create).collect::<Result<Vec<_>>>()?;
        let (mut popped, mut left) = (None, 0);
        for (key, index) in self.all(rank) {
            let queue = &mut queues[index as usize % count];
            queue.push_ref(&key, &index)?;
            left += 1;
            if pops_after(index / count as u64) {
                drop(popped.take());
                (popped, left) = (queue.pop_min()?, left - 1);
            }
        }
        while queues.iter().any(|queue| !queue.is_empty()) {
            for queue in queues.iter_mut().filter(|queue| !queue.is_empty()) {
                (popped, left) = (queue.pop_min()?, left - 1);
            }
        }
        assert!(popped.is_some() && left == 0);
        Ok(())
    }

    fn holds(self, job: impl FnOnce(&Path) -> Result<()>) {
        holds_with_records_of(budget() / self.1, job);
    }

    fn pushed_then_popped(self) {
        self.holds(|folder| self.in_queues(alone(folder), 1, scatter, |_| false));
    }

    fn held(self) {
        let options = |folder: &Path| alone(folder).threads(1).compress(true);
        self.holds(|folder| self.in_queues(options(folder), 1, scatter, |index| index % 32 >= 16));
    }

    fn stacked(self) {
        self.holds(|folder| {
            self.in_queues(alone(folder), 1, |index| !index, |index| index % 3 == 2)
        });
    }

    fn under_a_shared_budget(self) {
        let options = Options::default().budget(&Budget::new(budget()));
        self.holds(|folder| {
            self.in_queues(options.scratch_dir(folder), 5, scatter, |index| index % 4 == 3)
        });
    }

    fn combined(self) {
        self.holds(|folder| {
            let mut sorter = Sorter::<Vec<u8>, u64>::new(alone(folder))?.combine(|a, b| a + b)?;
            let mut uncounted = 0;
            for (key, _) in self.all(|index| scatter(index / 2)) {
                sorter.push(key, 1)?;
                uncounted += 1;
            }
            let mut last = Vec::new();
            for item in sorter.finish() {
                let (key, count) = item?;
                assert!(last < key);
                (last, uncounted) = (key, uncounted - count);
            }
            assert_eq!(uncounted, 0);
            Ok(())
        });
    }
}

fn alone(folder: &Path) -> Options {
    Options::default().memory(budget()).scratch_dir(folder)
}

macro_rules! cases {
    ($($name:ident: $shape:ident, $one_in:literal;)*) => {$(
        mod $name {
            cases!(@ $shape, $one_in: pushed_then_popped held stacked under_a_shared_budget combined);
        }
    )*};
    (@ $shape:ident, $one_in:literal: $($pattern:ident)*) => {$(
        #[test]
        fn $pattern() {
            super::Keys(super::Shape::$shape, $one_in).$pattern();
        }
    )*};
}

cases! {
    few_prefixes_of_a_thirtieth: FewGroups, 30;
    few_prefixes_of_a_sixteenth: FewGroups, 16;
    few_prefixes_of_an_eighth: FewGroups, 8;
    many_prefixes: ManyGroups, 8;
    ragged_prefixes: Ragged, 8;
    equal_keys: Equal, 8;
    keys_that_differ_at_once: DifferAtOnce, 8;
    among_short_keys: AmongShortOnes, 8;
}

/// It is encoded before any room can be made. The caller's copy is not the library's to count, and
/// zeros that are only read take no memory.
#[test]
fn the_first_long_key_in_a_full_queue() {
    holds_with_records_of(budget() / 8, |folder| {
        let mut queue = PriorityQueue::<Vec<u8>, u64>::new(alone(folder).threads(1))?;
        for index in 0..(BUDGETS * budget() / 128) as u64 {
            queue.push([scatter(index).to_be_bytes(); 15].concat(), index)?;
            assert!(index % 4 != 3 || queue.pop_min()?.is_some());
        }
        queue.push(vec![0; budget() / 8 - 24], 0)?;
        assert_eq!(queue.pop_min()?.map(|(key, _)| key.len()), Some(budget() / 8 - 24));
        Ok(())
    });
}
