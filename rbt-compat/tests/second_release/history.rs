//! The work that the stored files hold, done to a store and to a model side by side.

use std::{collections::BTreeMap, fmt::Debug, ops::Range};

use rbt_core::{
    Codec, Key, Result, Serde, Store, Tree,
    merge::{Append, Merge, Sum},
};
use rbt_pq::PriorityQueue;
use serde::{Deserialize, Serialize};

use crate::{all, merges::Compose, scatter};

#[derive(Codec, Key, Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sale {
    shop: String,
    number: u16,
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
pub enum Payment {
    Cash,
    Card { digits: Vec<u8>, fee: Option<u32> },
}

#[derive(Clone, Default)]
pub struct Model {
    pages: BTreeMap<String, Vec<u8>>,
    notes: BTreeMap<String, Vec<u8>>,
    counts: BTreeMap<u64, u64>,
    functions: BTreeMap<u64, u64>,
    sales: BTreeMap<Sale, Serde<Payment>>,
    /// Each value is the step of its push, so these are in the order of the queues.
    timers: BTreeMap<(u64, u64), ()>,
    jobs: BTreeMap<(String, u64), ()>,
}

pub struct Handles {
    pub store: Store,
    pages: Tree<String, Vec<u8>>,
    notes: Tree<String, Vec<u8>>,
    counts: Tree<u64, u64>,
    functions: Tree<u64, u64>,
    sales: Tree<Sale, Serde<Payment>>,
    timers: PriorityQueue<u64, u64>,
    jobs: PriorityQueue<String, u64>,
}

/// How much there is of everything.
#[derive(Clone, Copy)]
pub struct Scale {
    pub steps: u64,
    /// The length of a value that is stored outside the runs.
    pub large: usize,
    /// One step in so many writes such a value, and as many such an operand.
    pub large_every: u64,
}

impl Handles {
    pub fn open(store: Store) -> Result<Self> {
        Ok(Self {
            pages: store.tree("")?,
            notes: store.merging_tree("notes", Append)?,
            counts: store.merging_tree("counts", Sum)?,
            functions: store.merging_tree("functions", Compose)?,
            sales: store.tree("sales")?,
            timers: PriorityQueue::open(&store, "timers")?,
            jobs: PriorityQueue::open(&store, "jobs")?,
            store,
        })
    }

    /// Gives the models at the savepoints `early` and `late`, and at the last commit.
    pub fn live_through(&mut self, scale: Scale) -> Result<[Model; 3]> {
        let (mut model, end) = (Model::default(), scale.steps);
        self.work(&mut model, 0..end / 10, scale)?;
        self.store.savepoint("early")?;
        let early = model.clone();
        self.work(&mut model, end / 10..end - 60, scale)?;
        self.store.savepoint("late")?;
        let late = model.clone();
        self.work(&mut model, end - 60..end - 8, scale)?;
        self.store.commit()?;
        Ok([early, late, model])
    }

    /// The last steps, in commits so small that they go to the log.
    pub fn end_life(&mut self, model: &mut Model, scale: Scale) -> Result<()> {
        for step in (scale.steps - 8..scale.steps).step_by(2) {
            self.work(model, step..step + 2, scale)?;
            self.store.commit()?;
        }
        Ok(())
    }

    pub fn work(&mut self, model: &mut Model, steps: Range<u64>, scale: Scale) -> Result<()> {
        for step in steps {
            let is_large = step % scale.large_every == scale.large_every / 2;
            let bytes = vec![step as u8; if is_large { scale.large } else { step as usize % 5 }];
            self.change_texts(model, step, bytes)?;
            self.change_numbers(model, step)?;
            self.change_queues(model, step)?;
        }
        Ok(())
    }

    fn change_texts(&mut self, model: &mut Model, step: u64, bytes: Vec<u8>) -> Result<()> {
        let page = format!("page/{}", scatter(step) % 900);
        if step % 5 == 0 {
            self.pages.delete(&page)?;
            model.pages.remove(&page);
        } else {
            self.pages.insert(&page, &bytes)?;
            model.pages.insert(page, bytes.clone());
        }
        let hot = format!("page/{}", step % 9);
        assert_eq!(self.pages.get(&hot)?.as_ref(), model.pages.get(&hot));

        let note = format!("note {}", scatter(step) % 300);
        if step % 11 == 0 {
            self.notes.search(&note)?;
        }
        self.notes.merge(&note, &bytes)?;
        model.notes.entry(note).or_default().extend(bytes);

        if step % 7 == 0 {
            let sale = Sale { shop: "a\0é".repeat(step as usize % 3), number: step as u16 };
            let card = Payment::Card { digits: vec![step as u8], fee: Some(step as u32) };
            let payment = Serde(if step % 2 == 0 { Payment::Cash } else { card });
            self.sales.insert(&sale, &payment)?;
            model.sales.insert(sale, payment);
        }
        Ok(())
    }

    fn change_numbers(&mut self, model: &mut Model, step: u64) -> Result<()> {
        let key = scatter(step) % 1000;
        self.counts.merge(&key, &step)?;
        *model.counts.entry(key).or_default() += step;
        if step % 400 == 399 {
            self.counts.delete_range(key..key + 50)?;
            model.counts.retain(|other, _| !(key..key + 50).contains(other));
        }

        let (key, function) = (key % 400, scatter(step) | 1 << 32);
        let older = model.functions.remove(&key);
        let value = match step % 13 {
            0 => self.functions.delete(&key).map(|()| None),
            1 => self.functions.insert(&key, &function).map(|()| Some(function)),
            _ => (self.functions.merge(&key, &function))
                .map(|()| Some(older.map_or(function, |older| Compose.merge(older, function)))),
        };
        model.functions.extend(value?.map(|value| (key, value)));
        Ok(())
    }

    fn change_queues(&mut self, model: &mut Model, step: u64) -> Result<()> {
        if step % 2 == 0 {
            self.timers.push(scatter(step) % 200, step)?;
            model.timers.insert((scatter(step) % 200, step), ());
        } else {
            let job = format!("job\0{}", scatter(step) % 200);
            self.jobs.push_ref(&job, &step)?;
            model.jobs.insert((job, step), ());
        }
        if step % 9 == 8 {
            assert_eq!(self.timers.pop_min()?, model.timers.pop_first().map(|item| item.0));
            assert_eq!(self.jobs.pop_min()?, model.jobs.pop_first().map(|item| item.0));
        }
        Ok(())
    }

    /// It changes nothing, so it sees only the length and the first item of each queue.
    pub fn assert_holds(&mut self, model: &Model) -> Result<()> {
        assert_eq!(self.store.verify()?.damaged_header_copy, None);
        assert_tree(&mut self.pages, &model.pages)?;
        assert_tree(&mut self.notes, &model.notes)?;
        assert_tree(&mut self.counts, &model.counts)?;
        assert_tree(&mut self.functions, &model.functions)?;
        assert!(all(&mut self.sales) == Vec::from_iter(model.sales.clone()));
        assert_eq!(self.timers.len(), model.timers.len() as u64);
        assert_eq!(self.timers.peek()?.as_ref(), model.timers.keys().next());
        assert_eq!(self.jobs.len(), model.jobs.len() as u64);
        assert_eq!(self.jobs.peek()?.as_ref(), model.jobs.keys().next());
        Ok(())
    }

    /// Pops all of both queues, and takes that back.
    pub fn assert_queues_hold(&mut self, model: &Model) -> Result<()> {
        assert!(all(self.timers.pop_below(&u64::MAX)).iter().eq(model.timers.keys()));
        assert!(all(self.jobs.pop_below("k")).iter().eq(model.jobs.keys()));
        self.store.rollback()
    }
}

fn assert_tree<K, V>(tree: &mut Tree<K, V>, model: &BTreeMap<K, V>) -> Result<()>
where
    K: Key + Ord + Clone + Debug,
    V: Codec + PartialEq + Clone + Debug,
{
    let entries = Vec::from_iter(model.clone());
    assert!(all(&tree.reader().snapshot()?) == entries);
    assert!(all(tree.iter().rev()).iter().eq(entries.iter().rev()));
    assert!(tree.get_many(model.keys())?.iter().flatten().eq(model.values()));
    for (key, value) in model {
        assert!(tree.get(key)?.as_ref() == Some(value), "{key:?}");
    }
    Ok(())
}
