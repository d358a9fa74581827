//! Many operands for a few keys.

use rbt_core::{Options, Tree, merge::Append};
use rbt_io::Backend;

use crate::{budget, holds};

/// Appends to ten keys until each is a sixteenth of the budget. One in so many has a search behind it.
fn append(searches_one_in: usize) {
    holds(|folder| {
        let file = rbt_io::open(folder.join("store"), Backend::File)?;
        let mut tree =
            Tree::<u8, Vec<u8>>::open_merging(file, Options::default().memory(budget()), Append)?;
        let count = budget() / 16 / 72;
        for step in 0..10 * count {
            let key = (step % 10) as u8;
            tree.merge(&key, &[7; 72][..])?;
            if step % searches_one_in == 0 && step < 2200 {
                (0..8).try_for_each(|_| tree.search(&key).map(drop))?;
            }
        }
        assert_eq!(tree.get(&0)?.unwrap().len(), 72 * count);
        tree.commit()
    });
}

#[test]
fn appends_to_ten_keys() {
    append(usize::MAX);
}

#[test]
fn appends_with_searches_between_them() {
    append(1);
}
