//! One tree or queue of a store, and random calls on it that are checked against a model.

use std::collections::BTreeMap;

use rand::{RngExt, rngs::Xoshiro256PlusPlus as Rng};
use rbt_core::{Result, Store, StoreSnapshot, Ticket, Tree, merge::Merge};
use rbt_pq::PriorityQueue;

use crate::setup::{InTurn, Item};

/// Values by key, and among a queue's equal keys by arrival.
pub type Records = BTreeMap<(u64, u64), u64>;
type Bytes = Vec<u8>;

/// The name decides the kind and the types.
pub const NAMES: [&str; 6] = ["", "counts", "frontier", "jobs", "pages", "seen"];

pub trait Member: Send {
    /// Makes one call with `key`, and the same change to `model`.
    fn step(&mut self, model: &mut Records, key: u64, rng: &mut Rng) -> Result<()>;

    /// Its keys and values in order. That empties a queue.
    fn read_out(&mut self) -> Vec<(u64, u64)>;

    fn note_rollback(&mut self) {}
}

struct Searched<T> {
    tree: Tree<T, T>,
    merges: bool,
    /// The right answers, and whether each has to come, which it need not after a rollback.
    searches: BTreeMap<Ticket, (Option<u64>, bool)>,
}

impl<T: Item> Searched<T> {
    fn boxed(tree: Tree<T, T>, merges: bool) -> Box<dyn Member> {
        Box::new(Self { tree, merges, searches: BTreeMap::new() })
    }

    fn check_answers(&mut self) -> Result<()> {
        self.tree.answers().try_for_each(|answer| {
            let answer = answer?;
            let wanted = self.searches.remove(&answer.ticket).map(|(value, _)| value);
            assert_eq!(Some(answer.value.map(T::number)), wanted);
            Ok(())
        })
    }
}

pub fn open(store: &Store, name: &str) -> Result<Box<dyn Member>> {
    Ok(match name {
        "counts" => Searched::boxed(store.merging_tree::<u64, u64>(name, InTurn)?, true),
        "pages" => Searched::boxed(store.merging_tree::<Bytes, Bytes>(name, InTurn)?, true),
        "frontier" => Box::new(PriorityQueue::<Bytes, Bytes>::open(store, name)?),
        "jobs" => Box::new(PriorityQueue::<u64, u64>::open(store, name)?),
        "seen" => Searched::boxed(store.tree::<u64, u64>(name)?, false),
        _ => Searched::boxed(store.tree::<Bytes, Bytes>(name)?, false),
    })
}

/// The keys and values of a tree in a snapshot. A queue cannot be read there.
pub fn read_in(snapshot: &StoreSnapshot, name: &str) -> Option<Result<Vec<(u64, u64)>>> {
    fn read<T: Item>(snapshot: &StoreSnapshot, name: &str) -> Result<Vec<(u64, u64)>> {
        snapshot.tree::<T, T>(name)?.iter().map(|entry| entry.map(numbers)).collect()
    }
    match name {
        "frontier" | "jobs" => None,
        "counts" | "seen" => Some(read::<u64>(snapshot, name)),
        _ => Some(read::<Bytes>(snapshot, name)),
    }
}

pub fn in_order(records: &Records) -> Vec<(u64, u64)> {
    records.iter().map(|(key, value)| (key.0, *value)).collect()
}

fn numbers<T: Item>((key, value): (T, T)) -> (u64, u64) {
    (key.number(), value.number())
}

fn plain(((key, _), value): ((u64, u64), u64)) -> (u64, u64) {
    (key, value)
}

impl<T: Item> Member for Searched<T> {
    fn step(&mut self, model: &mut Records, key: u64, rng: &mut Rng) -> Result<()> {
        let (tree, value) = (&mut self.tree, rng.random::<u64>());
        let end = key + (1 << rng.random_range(0..10));
        match rng.random_range(0..1000) {
            0..250 if self.merges => {
                tree.merge(&T::of(key), &T::of(value))?;
                let merged = |old: &mut u64| *old = InTurn.merge(*old, value);
                model.entry((key, 0)).and_modify(merged).or_insert(value);
            }
            0..700 => {
                tree.insert(&T::of(key), &T::of(value))?;
                model.insert((key, 0), value);
            }
            700..850 => {
                tree.delete(&T::of(key))?;
                model.remove(&(key, 0));
            }
            850..930 => {
                assert_eq!(tree.get(&T::of(key))?.map(T::number), model.get(&(key, 0)).copied());
            }
            930..950 => assert_eq!(tree.pop_min()?.map(numbers), model.pop_first().map(plain)),
            950..970 => assert_eq!(tree.pop_max()?.map(numbers), model.pop_last().map(plain)),
            970..985 => {
                let found = tree.range(T::of(key)..T::of(end)).take(20);
                let found: Vec<_> = found.map(|entry| entry.map(numbers)).collect::<Result<_>>()?;
                let wanted = model.range((key, 0)..(end, 0)).take(20);
                assert_eq!(found, Vec::from_iter(wanted.map(|(key, value)| (key.0, *value))));
            }
            985..995 => {
                let wanted = model.get(&(key, 0)).copied();
                assert!(self.searches.insert(tree.search(&T::of(key))?, (wanted, true)).is_none());
            }
            995..997 => {
                tree.delete_range(T::of(key)..T::of(end))?;
                model.retain(|(other, _), _| !(key..end).contains(other));
            }
            _ => match rng.random_range(0..16) {
                0 => {
                    tree.flush()?;
                    self.check_answers()?;
                    assert!(self.searches.values().all(|(_, is_due)| !is_due));
                }
                1 => tree.settle()?,
                2 => assert_eq!(tree.len()?, model.len() as u64),
                _ => self.check_answers()?,
            },
        }
        Ok(())
    }

    fn read_out(&mut self) -> Vec<(u64, u64)> {
        self.tree.iter().map(|entry| numbers(entry.unwrap())).collect()
    }

    fn note_rollback(&mut self) {
        self.searches.values_mut().for_each(|(_, is_due)| *is_due = false);
    }
}

impl<T: Item> Member for PriorityQueue<T, T> {
    fn step(&mut self, model: &mut Records, key: u64, rng: &mut Rng) -> Result<()> {
        match rng.random_range(0..4000) {
            0 => self.clear().map(|()| model.clear())?,
            1..2500 => {
                let value = rng.random();
                self.push(T::of(key), T::of(value))?;
                let last = model.range((key, 0)..(key + 1, 0)).next_back();
                model.insert((key, last.map_or(0, |((_, turn), _)| turn + 1)), value);
            }
            2500..2700 => {
                let first = model.first_key_value().map(|(key, value)| (key.0, *value));
                assert_eq!(self.peek()?.map(numbers), first);
            }
            _ => assert_eq!(self.pop_min()?.map(numbers), model.pop_first().map(plain)),
        }
        Ok(())
    }

    fn read_out(&mut self) -> Vec<(u64, u64)> {
        let len = self.len();
        let items = Vec::from_iter(std::iter::from_fn(|| self.pop_min().unwrap().map(numbers)));
        assert_eq!(items.len() as u64, len);
        items
    }
}
