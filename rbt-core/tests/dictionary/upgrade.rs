//! Stores of format 1 take on every feature of format 2, with the power cut at each write.

use std::collections::BTreeMap;

use rbt_core::{Encoded, IoBackend, MemoryBackend, Options, Result, Store, StoreInfo, merge::Max};
use rbt_io::{FaultyBackend, Loss};

use crate::setup::fixture;

const FIXTURES: [&str; 6] =
    ["v1-long-keys", "v1", "v1-deep", "v1-raised", "v1-compacted", "v1-small-commits"];

/// The entries of each tree, and the savepoints.
type Contents = (BTreeMap<String, Vec<(Encoded, Encoded)>>, Vec<String>);

fn options() -> Options {
    Options::default().memory(1 << 20).threads(1)
}

fn contents(store: &Store) -> Result<Contents> {
    let snapshot = store.snapshot()?;
    let entries =
        |name: String| Ok((name.clone(), snapshot.tree(&name)?.iter().collect::<Result<_>>()?));
    let trees = snapshot.list().into_iter().map(|tree| entries(tree.name));
    Ok((trees.collect::<Result<_>>()?, store.savepoints()))
}

/// Returns what the store must hold after each commit, with the changes to the disk until then.
fn upgrade(disk: &FaultyBackend) -> Result<Vec<(usize, Contents)>> {
    let start = disk.changes();
    let store = Store::open(disk.clone(), options().compress(cfg!(feature = "lz4")))?;
    let mut expected = contents(&store)?;
    let mut commits = vec![(start, expected.clone())];
    let mut old = store.merging_tree::<Encoded, Encoded>("", Max)?;
    let mut model = BTreeMap::from_iter(expected.0[""].clone());
    let keys = Vec::from_iter(model.keys().cloned());
    let greatest = model.values().max().cloned().unwrap_or_default();
    let large = (Encoded(b"large".into()), Encoded(vec![7; 20_000]));
    for round in 0..4 {
        if round % 2 == 0 {
            let range =
                keys[keys.len() * round / 8].clone()..keys[keys.len() * (round + 2) / 8].clone();
            model.retain(|key, _| !range.contains(key));
            old.delete_range(range)?;
        }
        for key in keys.iter().skip(round).step_by(keys.len() / 5) {
            old.merge(key, &greatest)?;
            model.insert(key.clone(), greatest.clone());
        }
        if round == 0 {
            store.tree::<Encoded, Encoded>("new")?.insert(&large.0, &large.1)?;
            expected.0.insert("new".into(), vec![large.clone()]);
        }
        if round == 2 {
            store.savepoint("saved")?;
            expected.1.push("saved".into());
        } else {
            store.commit()?;
        }
        expected.0.insert(String::new(), Vec::from_iter(model.clone()));
        commits.push((disk.changes(), expected.clone()));
    }
    Ok(commits)
}

#[test]
fn an_upgrade_with_every_feature_survives_a_crash_at_each_write() -> Result<()> {
    for name in FIXTURES {
        let bytes = fixture(&format!("{name}.rbt")).to_vec();
        let mut disk = FaultyBackend::new();
        disk.write_at(0, &bytes).and_then(|()| disk.sync()).unwrap();
        let commits = upgrade(&disk)?;
        for changes in commits[0].0..=disk.changes() {
            let done = commits.iter().rposition(|(end, _)| *end <= changes).unwrap();
            for (seed, &loss) in (changes as u64..).zip(Loss::ALL) {
                let mut survivor: MemoryBackend = disk.after_crash(changes, loss, seed);
                let version = StoreInfo::read(&mut survivor)?.unwrap().format_version;
                let store = Store::open(survivor, options())?;
                let found = contents(&store)?;
                let commit = (done..commits.len()).take(2).find(|&at| commits[at].1 == found);
                assert_eq!(commit.map(|at| at > 0), Some(version == 2), "{name}, change {changes}");
                store.verify()?;
            }
        }
    }
    Ok(())
}
