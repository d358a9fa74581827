//! Keys with long common prefixes and large values, also under a smaller budget than they were
//! written with.

use std::path::Path;

use rbt_core::{Answer, Options, Result, Store, Tree, merge::Append};
use rbt_io::Backend;
use rbt_pq::PriorityQueue;

use crate::{budget, holds_with_records_of, holds_within, scatter};

type Blobs = Tree<Vec<u8>, Vec<u8>>;

/// Records that come to about eight budgets.
#[derive(Clone, Copy)]
struct Shape {
    prefix: usize,
    /// Whether most keys have only a part of it.
    is_ragged: bool,
    /// How many different prefixes there are.
    groups: u64,
    /// The short records that go in with each long one, so that those fill the budget too.
    short: u64,
    /// Every other value is up to this long.
    value: usize,
}

impl Shape {
    fn prefix(one_in: usize) -> Self {
        Self { prefix: budget() / one_in - 48, is_ragged: false, groups: 3, short: 0, value: 8 }
    }

    fn value(one_in: usize) -> Self {
        Self { prefix: 0, value: budget() / one_in - 16, ..Self::prefix(1) }
    }

    fn longest(self) -> usize {
        self.prefix + self.value
    }

    fn count(self) -> u64 {
        (8 * budget() / (self.prefix / if self.is_ragged { 3 } else { 1 } + self.value / 4)) as u64
    }

    fn key(self, index: u64) -> Vec<u8> {
        let len = self.prefix >> if self.is_ragged { scatter(index) % 13 / 2 } else { 0 };
        let mut key = Vec::with_capacity(len + 8);
        key.resize(len, (1 + index % self.groups) as u8);
        key.extend(scatter(index).to_be_bytes());
        key
    }

    fn value_of(self, index: u64) -> Vec<u8> {
        vec![
            index as u8;
            if index.is_multiple_of(2) { 8 } else { scatter(!index) as usize % self.value }
        ]
    }

    fn short_keys(self, index: u64) -> impl Iterator<Item = [u8; 8]> {
        (index * self.short..(index + 1) * self.short).map(|number| scatter(!number).to_be_bytes())
    }

    fn open(folder: &Path, memory: usize) -> Result<Blobs> {
        Tree::open(
            rbt_io::open(folder.join("store"), Backend::Auto)?,
            Options::default().memory(memory),
        )
    }

    fn load(self, folder: &Path, memory: usize) -> Result<()> {
        let mut tree = Self::open(folder, memory)?;
        for index in 0..self.count() {
            tree.insert(&self.key(index), &self.value_of(index))?;
            self.short_keys(index).try_for_each(|key| tree.insert(&key[..], &[0; 100][..]))?;
        }
        tree.commit()
    }

    fn read_and_change(self, folder: &Path) -> Result<()> {
        let (mut tree, count) = (Self::open(folder, budget())?, self.count());
        for index in (0..count).step_by(3) {
            assert!(tree.get(&self.key(index))? == Some(self.value_of(index)));
            for key in self.short_keys(index) {
                assert!(tree.contains_key(&key[..])?);
                tree.insert(&key[..], &[1; 100][..])?;
            }
            tree.search(&self.key(index + 1))?;
            tree.insert(&self.key(index), &self.value_of(index + 1))?;
        }
        tree.flush()?;
        assert_eq!(tree.answers().flatten().count() as u64, count.div_ceil(3));
        assert_eq!(
            tree.range(self.key(0)..).flatten().next().map(|entry| entry.1),
            Some(self.value_of(1))
        );
        let count = count * (1 + self.short);
        assert_eq!(tree.iter().rev().flatten().count() as u64, count);
        tree.compact(rbt_io::open(folder.join("copy"), Backend::Auto)?)?;
        (0..count / 2).try_for_each(|_| tree.pop_min().map(drop))?;
        assert_eq!(tree.iter().flatten().count() as u64, count - count / 2);
        tree.delete_range(self.key(1)..self.key(2))?;
        tree.settle()?;
        tree.commit()?;
        tree.verify().map(drop)
    }

    fn in_a_tree(self) {
        holds_with_records_of(self.longest(), |folder| {
            self.load(folder, budget()).and_then(|()| self.read_and_change(folder))
        });
    }

    fn under_a_smaller_budget(self) {
        holds_within(
            (budget(), self.longest()),
            |folder| self.load(folder, 16 * budget()),
            |folder| self.read_and_change(folder),
        );
    }

    fn in_a_queue(self) {
        holds_with_records_of(self.longest(), |folder| {
            let options = rbt_pq::Options::default().memory(budget()).scratch_dir(folder);
            self.push_and_pop(PriorityQueue::new(options)?)
        });
    }

    fn in_a_durable_queue(self) {
        holds_with_records_of(self.longest(), |folder| {
            let file = rbt_io::open(folder.join("store"), Backend::Auto)?;
            let store = Store::open(file, Options::default().memory(budget()))?;
            self.push_and_pop(PriorityQueue::open(&store, "queue")?)
        });
    }

    fn push_and_pop(self, mut queue: PriorityQueue<Vec<u8>, Vec<u8>>) -> Result<()> {
        for index in 0..self.count() {
            queue.push(self.key(index), self.value_of(index))?;
            assert!(index % 4 != 3 || queue.pop_min()?.is_some());
        }
        let left = std::iter::from_fn(|| queue.pop_min().unwrap()).count() as u64;
        assert_eq!(left, self.count() - self.count() / 4);
        Ok(())
    }
}

/// Operands come whole and in parts, with searches behind them.
#[test]
fn merges_that_come_to_an_eighth() {
    holds_with_records_of(budget() / 8, |folder| {
        let file = rbt_io::open(folder.join("store"), Backend::Auto)?;
        let mut tree = Blobs::open_merging(file, Options::default().memory(budget()), Append)?;
        let (shape, len) =
            (Shape { short: budget() as u64 / 2000, ..Shape::value(8) }, budget() / 8 - 64);
        for (index, parts) in (0..16).zip([1, 8].into_iter().cycle()) {
            for _ in 0..parts {
                tree.merge(&shape.key(index), &vec![7; len / parts])?;
            }
            shape.short_keys(index).try_for_each(|key| tree.insert(&key[..], &[0; 100][..]))?;
            tree.search(&shape.key(index / 2))?;
        }
        tree.commit()?;
        assert_eq!(tree.iter().flatten().filter(|entry| entry.1.len() == len).count(), 16);
        tree.flush()?;
        let is_whole =
            |answer: &Answer<_, Vec<u8>>| answer.value.as_ref().map(Vec::len) == Some(len);
        assert_eq!(tree.answers().flatten().filter(is_whole).count(), 16);
        Ok(())
    });
}

macro_rules! cases {
    ($($name:ident: $shape:expr => $($place:ident),*;)*) => {$(
        mod $name {
            use super::*;

            fn shape() -> Shape {
                $shape
            }

            $(
                #[test]
                fn $place() {
                    shape().$place();
                }
            )*
        }
    )*};
}

cases! {
    prefixes_of_a_thousandth_of_the_budget: Shape::prefix(1000) => in_a_tree, under_a_smaller_budget, in_a_queue;
    prefixes_of_a_hundredth: Shape::prefix(100) => in_a_tree, under_a_smaller_budget, in_a_queue;
    prefixes_of_many_lengths: Shape { is_ragged: true, ..Shape::prefix(100) } => in_a_tree, under_a_smaller_budget, in_a_queue;
    prefixes_of_a_sixteenth: Shape::prefix(16) => in_a_tree;
    prefixes_of_an_eighth: Shape::prefix(8) => in_a_tree, under_a_smaller_budget, in_a_durable_queue;
    prefixes_of_up_to_an_eighth: Shape { is_ragged: true, ..Shape::prefix(8) } => in_a_tree;
    keys_of_an_eighth_that_differ_at_once: Shape { groups: 200, ..Shape::prefix(8) } => in_a_tree;
    keys_of_an_eighth_among_short_ones: Shape { short: budget() as u64 / 4000, ..Shape::prefix(8) } => in_a_tree;
    values_of_up_to_a_sixteenth: Shape::value(16) => in_a_tree, under_a_smaller_budget, in_a_queue;
    values_of_up_to_an_eighth: Shape::value(8) => in_a_tree, under_a_smaller_budget, in_a_queue;
    values_of_up_to_an_eighth_among_short_ones: Shape { short: budget() as u64 / 16_000, ..Shape::value(8) } => in_a_tree;
}
