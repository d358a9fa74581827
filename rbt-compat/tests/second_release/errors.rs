//! Each new kind of error, with its fields, from a call that promises it.

use std::io;

use rbt_core::{Error, Kind, Part, Serde, merge::Sum};
use rbt_pq::PriorityQueue;

use crate::{merges::Compose, new_store, open};

#[test]
fn names_that_are_taken_or_unknown() {
    let store = new_store();
    let tree = store.tree::<u64, u64>("tree").unwrap();
    assert_fails!(store.tree::<u64, u64>("tree"), Error::InUse { name, .. } if name == "tree");
    assert_fails!(store.remove("tree"), Error::InUse { .. });
    drop((tree, PriorityQueue::<u64, u64>::open(&store, "queue").unwrap()));
    assert_fails!(
        store.tree::<u64, u64>("queue"),
        Error::WrongKind { name, stored: Kind::Queue, .. } if name.as_str() == "queue"
    );
    assert_fails!(
        PriorityQueue::<u64, u64>::open(&store, "tree"),
        Error::WrongKind { stored: Kind::Tree, .. }
    );
    store.savepoint("first").unwrap();
    assert_fails!(
        store.rollback_to("second"),
        Error::NoSuchName { what: "savepoint", name, known, .. }
            if name.as_str() == "second" && *known == vec![String::from("first")]
    );
    assert_fails!(store.remove_savepoint("second"), Error::NoSuchName { .. });
    assert_fails!(store.remove("other"), Error::NoSuchName { known, .. } if known.len() == 2);
    assert_eq!(store.list().len(), 2);
}

#[test]
fn operators_that_do_not_fit() {
    let disk = Default::default();
    let store = open(&disk);
    assert_fails!(
        store.tree::<u64, u64>("a").unwrap().merge(&1, &1),
        Error::WrongMerge { stored: None, .. }
    );
    store.merging_tree::<u64, u64>("a", Compose).unwrap().merge(&1, &1).unwrap();
    store.commit().unwrap();
    drop(store);
    let store = open(&disk);
    assert_fails!(
        store.merging_tree::<u64, u64>("a", Sum),
        Error::WrongMerge { tree, stored: Some(stored), requested: Some(requested), .. }
            if [tree, stored, requested].map(String::as_str) == ["a", "compose", "rbt.sum"]
    );
    assert_fails!(store.tree::<u64, u64>("a"), Error::WrongMerge { requested: None, .. });
}

#[test]
fn a_serde_type_of_another_shape() {
    let store = new_store();
    drop(store.tree::<u64, Serde<u32>>("a").unwrap());
    assert_fails!(store.tree::<u64, Serde<String>>("a"), Error::WrongType { .. });
}

#[test]
fn an_error_becomes_an_io_error_of_its_kind() {
    let kind = |error: Error| io::Error::from(error).kind();
    for cause in [io::ErrorKind::TimedOut, io::ErrorKind::StorageFull] {
        assert_eq!(kind(Error::io("write", cause.into())), cause);
    }
    assert_eq!(kind(Error::NotAStore), io::ErrorKind::InvalidData);
}

// What only another build, or damage at a known place, can bring about has at least to compile.
const _: fn(Error) -> Option<&'static str> = |error| match error {
    Error::NeedsFeature { feature, .. } => Some(feature),
    _ => None,
};
const _: Part = Part::Log;
