//! Keys with long common prefixes and large values, also under a smaller budget than they were
//! written with.

use std::path::Path;

use rbt_core::{Options, Result, Tree};
use rbt_io::Backend;
use rbt_pq::PriorityQueue;

use crate::{budget, holds, holds_after, scatter};

type Blobs = Tree<Vec<u8>, Vec<u8>>;

/// Records that come to about eight budgets.
#[derive(Clone, Copy)]
struct Shape {
    prefix: usize,
    /// Whether most keys have only a part of it.
    is_ragged: bool,
    /// Every other value is up to this long.
    value: usize,
}

impl Shape {
    fn prefix(one_in: usize) -> Self {
        Self { prefix: budget() / one_in, is_ragged: false, value: 8 }
    }

    fn value(one_in: usize) -> Self {
        Self { prefix: 0, is_ragged: false, value: budget() / one_in - 16 }
    }

    fn count(self) -> u64 {
        (8 * budget() / (self.prefix / if self.is_ragged { 3 } else { 1 } + self.value / 4)) as u64
    }

    /// There are three prefixes.
    fn key(self, index: u64) -> Vec<u8> {
        let len = self.prefix >> if self.is_ragged { scatter(index) % 13 / 2 } else { 0 };
        let mut key = Vec::with_capacity(len + 8);
        key.resize(len, (index % 3) as u8);
        key.extend(scatter(index).to_be_bytes());
        key
    }

    fn value_of(self, index: u64) -> Vec<u8> {
        vec![
            index as u8;
            if index.is_multiple_of(2) { 8 } else { scatter(!index) as usize % self.value }
        ]
    }

    fn open(folder: &Path, memory: usize) -> Result<Blobs> {
        Tree::open(
            rbt_io::open(folder.join("store"), Backend::Auto)?,
            Options::default().memory(memory),
        )
    }

    fn load(self, folder: &Path, memory: usize) -> Result<()> {
        let mut tree = Self::open(folder, memory)?;
        (0..self.count())
            .try_for_each(|index| tree.insert(&self.key(index), &self.value_of(index)))?;
        tree.commit()
    }

    fn read_and_change(self, folder: &Path) -> Result<()> {
        let (mut tree, count) = (Self::open(folder, budget())?, self.count());
        for index in (0..count).step_by(3) {
            assert!(tree.get(&self.key(index))? == Some(self.value_of(index)));
            tree.search(&self.key(index + 1))?;
            tree.insert(&self.key(index), &self.value_of(index + 1))?;
        }
        tree.flush()?;
        assert_eq!(tree.answers().flatten().count() as u64, count.div_ceil(3));
        assert_eq!(tree.iter().rev().flatten().count() as u64, count);
        (0..count / 2).try_for_each(|_| tree.pop_min().map(drop))?;
        assert_eq!(tree.iter().flatten().count() as u64, count - count / 2);
        tree.settle()?;
        tree.commit()?;
        tree.verify().map(drop)
    }

    fn in_a_tree(self) {
        holds(|folder| self.load(folder, budget()).and_then(|()| self.read_and_change(folder)));
    }

    fn under_a_smaller_budget(self) {
        holds_after(
            |folder| self.load(folder, 16 * budget()),
            |folder| self.read_and_change(folder),
        );
    }

    fn in_a_queue(self) {
        holds(|folder| {
            let options = rbt_pq::Options::default().memory(budget()).scratch_dir(folder);
            let mut queue = PriorityQueue::<Vec<u8>, Vec<u8>>::new(options)?;
            for index in 0..self.count() {
                queue.push(self.key(index), self.value_of(index))?;
                assert!(index % 4 != 3 || queue.pop_min()?.is_some());
            }
            let left = std::iter::from_fn(|| queue.pop_min().unwrap()).count() as u64;
            assert_eq!(left, self.count() - self.count() / 4);
            Ok(())
        });
    }
}

macro_rules! cases {
    ($($name:ident: $shape:expr;)*) => {$(
        mod $name {
            use super::Shape;

            #[test]
            fn in_a_tree() {
                $shape.in_a_tree();
            }

            #[test]
            fn under_a_smaller_budget() {
                $shape.under_a_smaller_budget();
            }

            #[test]
            fn in_a_queue() {
                $shape.in_a_queue();
            }
        }
    )*};
}

cases! {
    prefixes_of_a_thousandth_of_the_budget: Shape::prefix(1000);
    prefixes_of_a_hundredth: Shape::prefix(100);
    prefixes_of_many_lengths: Shape { is_ragged: true, ..Shape::prefix(100) };
    values_of_up_to_a_sixteenth: Shape::value(16);
    values_of_up_to_an_eighth: Shape::value(8);
}
