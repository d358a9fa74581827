//! A store beside a model of it, and random steps that change both.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng};
use rbt_core::{Error, IoBackend, MemoryBackend, Options, Result, Store, StoreSnapshot};

use crate::member::{self, Member, NAMES, Records, in_order};

type Contents = BTreeMap<&'static str, Records>;

#[derive(Clone, Default, PartialEq)]
pub struct Model {
    contents: Contents,
    savepoints: Vec<(String, Contents)>,
}

pub struct World {
    open: BTreeMap<&'static str, Box<dyn Member>>,
    snapshots: Vec<(StoreSnapshot, Model)>,
    pub store: Store,
    options: Options,
    rng: Rng,
    /// A step makes up to two to the power of this many calls.
    scale: u32,
    now: Model,
    /// It is set before the call that commits, so after an error it is what that call attempted.
    pub committed: Model,
}

impl World {
    pub fn new(backend: impl IoBackend + 'static, options: Options, seed: u64, scale: u32) -> Self {
        let store = Store::open(backend, options.clone()).unwrap();
        let (open, snapshots, now, committed) = Default::default();
        Self {
            open,
            snapshots,
            store,
            options,
            rng: Rng::seed_from_u64(seed),
            scale,
            now,
            committed,
        }
    }

    /// Drops the store without a commit, and opens it again.
    pub fn reopen<B: IoBackend + 'static>(self, backend: impl FnOnce() -> B) -> Self {
        let Self { open, snapshots, store, options, mut rng, scale, committed, .. } = self;
        drop((open, snapshots, store));
        let fresh = Self::new(backend(), options, rng.random(), scale);
        Self { now: committed.clone(), committed, ..fresh }
    }

    /// Commits once at most.
    pub fn step(&mut self) -> Result<()> {
        let name = NAMES[self.rng.random_range(0..NAMES.len())];
        let savepoint = format!("point {}", self.rng.random_range(0..3));
        let saved = self.now.savepoints.iter().position(|(name, _)| *name == savepoint);
        match (self.rng.random_range(0..100), saved) {
            (0..20, _) => {
                self.committed = self.now.clone();
                self.store.commit()?;
            }
            (20..24, _) => {
                self.go_back_to(self.committed.clone());
                self.store.rollback()?;
            }
            (24..26, _) => {
                self.now.savepoints.retain(|(name, _)| *name != savepoint);
                self.now.savepoints.push((savepoint.clone(), self.now.contents.clone()));
                self.committed = self.now.clone();
                self.store.savepoint(&savepoint)?;
            }
            (26..28, Some(index)) => {
                let savepoints = self.now.savepoints.clone();
                self.go_back_to(Model { contents: savepoints[index].1.clone(), savepoints });
                self.committed = self.now.clone();
                self.store.rollback_to(&savepoint)?;
            }
            (28..31, Some(index)) => {
                self.now.savepoints.remove(index);
                self.store.remove_savepoint(&savepoint)?;
            }
            (31..33, _) if self.now.contents.remove(name).is_some() => {
                self.open.remove(name);
                self.store.remove(name)?;
            }
            (33..37, _) => drop(self.open.remove(name)),
            (37..40, _) => self.snapshots.push((self.store.snapshot()?, self.committed.clone())),
            (40..44, _) => self.check_a_snapshot()?,
            (44, _) => {
                self.committed = self.now.clone();
                self.store.compact_in_place()?;
            }
            (45, _) => self.check_compacted()?,
            (46..48, _) => _ = self.store.verify()?,
            _ => self.work_on(name)?,
        }
        assert!(self.now.has_the_names_of(&self.store));
        Ok(())
    }

    fn go_back_to(&mut self, model: Model) {
        self.now = model;
        self.open.values_mut().for_each(|member| member.note_rollback());
        self.open.keys().for_each(|name| _ = self.now.contents.entry(name).or_default());
    }

    fn work_on(&mut self, name: &'static str) -> Result<()> {
        if !self.open.contains_key(name) {
            self.open.insert(name, member::open(&self.store, name)?);
        }
        let (member, rng) = (self.open.get_mut(name).unwrap(), &mut self.rng);
        let records = self.now.contents.entry(name).or_default();
        let (keys, is_ascending) = (4 << self.scale, rng.random_ratio(1, 4));
        let mut key = rng.random_range(0..keys);
        (0..1 << rng.random_range(0..=self.scale)).try_for_each(|_| {
            key = if is_ascending { key + 1 } else { rng.random_range(0..keys) };
            member.step(records, key, rng)
        })
    }

    fn check_a_snapshot(&mut self) -> Result<()> {
        if self.snapshots.is_empty() {
            return Ok(());
        }
        let (snapshot, model) =
            self.snapshots.remove(self.rng.random_range(0..self.snapshots.len()));
        for (name, records) in &model.contents {
            match member::read_in(&snapshot, name) {
                // The tree has not been opened with its operator since the store was.
                None | Some(Err(Error::WrongMerge { .. })) => {}
                Some(found) => assert!(found? == in_order(records), "`{name}` in a snapshot"),
            }
        }
        let copy = MemoryBackend::new();
        snapshot.backup(copy.clone())?;
        assert!(which_of(&[&model], copy, &self.options).is_some(), "a backup");
        Ok(())
    }

    fn check_compacted(&mut self) -> Result<()> {
        let copy = MemoryBackend::new();
        match self.store.compact(copy.clone(), Options::default()) {
            Err(Error::WrongMerge { .. }) => return Ok(()),
            other => other?,
        }
        let model = Model { contents: self.now.contents.clone(), savepoints: Vec::new() };
        assert!(which_of(&[&model], copy, &self.options).is_some(), "a compacted store");
        Ok(())
    }
}

impl Model {
    fn has_the_names_of(&self, store: &Store) -> bool {
        store.list().iter().map(|tree| &*tree.name).eq(self.contents.keys().copied())
            && store.savepoints().iter().eq(self.savepoints.iter().map(|(name, _)| name))
    }
}

/// Which of the models a store is, in all its trees, queues and savepoints. It changes the store.
pub fn which_of(
    models: &[&Model],
    backend: impl IoBackend + 'static,
    options: &Options,
) -> Option<usize> {
    let store = Store::open(backend, options.clone()).unwrap();
    store.verify().unwrap();
    let read_out = || -> Vec<_> {
        let read = |name: String| (member::open(&store, &name).unwrap().read_out(), name);
        store.list().into_iter().map(|tree| read(tree.name)).collect()
    };
    let (savepoints, mut found) = (store.savepoints(), vec![read_out()]);
    for name in &savepoints {
        store.rollback_to(name).unwrap();
        found.push(read_out());
    }
    let listed = |contents: &Contents| -> Vec<_> {
        contents.iter().map(|(name, records)| (in_order(records), name.to_string())).collect()
    };
    models.iter().position(|model| {
        let saved = model.savepoints.iter().map(|(_, contents)| contents);
        savepoints.iter().eq(model.savepoints.iter().map(|(name, _)| name))
            && found == Vec::from_iter([&model.contents].into_iter().chain(saved).map(listed))
    })
}
