//! A store refuses a type that has changed, until it is told that the change is harmless.

use std::fmt::Debug;

use rbt_core::{
    Codec, Encoded, Error, IoBackend, MemoryBackend, Result, Serde, Store, StoreInfo,
    internal::DurableQueue, merge::Sum,
};
use serde::{Deserialize, Serialize};

use crate::{open, options};

macro_rules! visit {
    ($module:ident: $($field:ident: $type:ty),*) => {
        mod $module {
            #[derive(Debug, Default, PartialEq, super::Codec, super::Serialize, super::Deserialize)]
            pub struct Visit { $(pub $field: $type),* }
        }
    };
}

visit!(first: page: String, count: u32);
visit!(moved: page: String, count: u32);
visit!(renamed: page: String, hits: u32);
visit!(signed: page: String, count: i32);
visit!(pair: low: u32, high: u32);
visit!(swapped: high: u32, low: u32);

#[track_caller]
fn assert_refused(opened: Result<impl Debug>) {
    let error = opened.unwrap_err();
    assert!(matches!(error, Error::WrongType { .. }) && error.to_string().contains("retype"));
}

fn holding<V: Codec + Default>() -> Result<MemoryBackend> {
    let disk = MemoryBackend::new();
    let mut tree = open::<u32, V>(&disk)?;
    tree.insert(&1, &V::default())?;
    tree.commit().map(|()| disk)
}

#[test]
fn a_changed_derived_type_is_refused() -> Result<()> {
    let disk = holding::<first::Visit>()?;
    assert_refused(open::<u32, signed::Visit>(&disk));
    assert_refused(open::<u32, swapped::Visit>(&holding::<pair::Visit>()?));
    assert_eq!(open::<u32, moved::Visit>(&disk)?.len()?, 1);
    Ok(())
}

#[test]
fn a_changed_serde_type_is_refused_by_every_copy() -> Result<()> {
    assert_refused(open::<u32, Serde<swapped::Visit>>(&holding::<Serde<pair::Visit>>()?));
    let disk = holding::<Serde<first::Visit>>()?;
    let [unused, compacted, backup] = [(); 3].map(|()| MemoryBackend::new());
    drop(open::<u32, Serde<first::Visit>>(&unused)?);
    let mut tool = open::<Encoded, Encoded>(&disk)?;
    tool.compact(compacted.clone())?;
    let snapshot = tool.reader().snapshot()?.store();
    snapshot.backup(backup.clone())?;
    assert_refused(snapshot.tree::<u32, Serde<signed::Visit>>(""));
    drop((tool, snapshot));
    for mut disk in [disk, unused, compacted, backup] {
        assert_refused(open::<u32, Serde<signed::Visit>>(&disk));
        assert_refused(Store::open(disk.clone(), options())?.tree::<u32, Serde<signed::Visit>>(""));
        assert!(open::<u32, Serde<moved::Visit>>(&disk).is_ok());
        assert_eq!(StoreInfo::read(&mut disk)?.unwrap().value_type, "postcard");
    }
    Ok(())
}

#[test]
fn retyping_lasts_and_a_savepoint_undoes_it() -> Result<()> {
    let disk = holding::<Serde<first::Visit>>()?;
    assert_refused(open::<u32, Serde<renamed::Visit>>(&disk));
    let store = Store::open(disk.clone(), options())?;
    store.savepoint("before")?;
    store.retype::<u32, Serde<renamed::Visit>>("")?;
    drop(store);
    assert_refused(open::<u32, Serde<first::Visit>>(&disk));
    assert_eq!(open::<u32, Serde<renamed::Visit>>(&disk)?.get(&1)?, Some(Serde::default()));
    Store::open(disk.clone(), options())?.rollback_to("before")?;
    assert_eq!(open::<u32, Serde<first::Visit>>(&disk)?.len()?, 1);
    Ok(())
}

#[test]
fn a_queue_is_checked_and_retyped_as_a_tree_is() -> Result<()> {
    let store = Store::open(MemoryBackend::new(), options())?;
    drop(DurableQueue::open::<u32, Serde<first::Visit>>(&store, "due")?);
    assert_refused(DurableQueue::open::<u32, Serde<renamed::Visit>>(&store, "due"));
    store.retype::<u32, Serde<renamed::Visit>>("due")?;
    DurableQueue::open::<u32, Serde<renamed::Visit>>(&store, "due").map(drop)
}

#[test]
fn retyping_refuses_what_cannot_be_harmless() -> Result<()> {
    let store = Store::open(MemoryBackend::new(), options())?;
    let sums = store.merging_tree::<u32, u32>("sums", Sum)?;
    assert!(matches!(store.retype::<u32, u32>("sums"), Err(Error::InUse { .. })));
    drop(sums);
    assert!(matches!(store.retype::<u32, u32>("other"), Err(Error::NoSuchName { .. })));
    assert!(matches!(store.retype::<u64, u32>("sums"), Err(Error::InvalidOption { .. })));
    assert!(matches!(store.retype::<u32, f32>("sums"), Err(Error::InvalidOption { .. })));
    store.retype::<char, u32>("sums")?;
    let [info] = &store.list()[..] else { unreachable!() };
    assert_eq!((&*info.key_type, info.merge.as_deref()), ("char", Some("rbt.sum")));

    store.tree::<u32, Vec<u8>>("notes")?.insert(&1, &vec![0xFF])?;
    store.commit()?;
    assert!(matches!(store.retype::<u32, String>("notes"), Err(Error::Codec(_))));
    store.tree::<u32, Vec<u8>>("notes")?;
    Ok(())
}

/// The first release wrote the file, with `page/n` and `100 * n` under each key `n` below 10.
#[test]
fn a_store_of_format_1_is_checked_only_once_it_is_retyped() -> Result<()> {
    let (mut disk, bytes) =
        (MemoryBackend::new(), include_bytes!("../../../rbt-core/tests/fixtures/v1-postcard.rbt"));
    disk.set_size(bytes.len() as u64).and_then(|()| disk.write_at(0, bytes)).unwrap();
    assert_eq!(StoreInfo::read(&mut disk)?.unwrap().format_version, 1);
    let mut tree = open::<u32, Serde<first::Visit>>(&disk)?;
    assert_eq!(tree.get(&3)?, Some(Serde(first::Visit { page: "page/3".into(), count: 300 })));
    tree.delete(&0).and_then(|()| tree.commit())?;
    drop(tree);
    assert_eq!(open::<u32, Serde<renamed::Visit>>(&disk)?.len()?, 9);
    Store::open(disk.clone(), options())?.retype::<u32, Serde<first::Visit>>("")?;
    assert_refused(open::<u32, Serde<renamed::Visit>>(&disk));
    Ok(())
}
