//! The file format is a promise. These tests pin it.

use std::{collections::BTreeMap, fmt::Write};

use rbt_core::{MemoryBackend, Options, Store, StoreInfo, Tree, merge::Append};

use crate::setup::{contents, fixture, save_fixture, scatter, tiny};

/// The history of the fixture: it ends with puts, deletes, searches and promotions pending.
fn history(tree: &mut Tree<String, Vec<u8>>) -> BTreeMap<String, Vec<u8>> {
    let mut model = BTreeMap::new();
    for step in 0..2500 {
        let key = format!("key {}", scatter(step) % 900);
        match step % 7 {
            0 => tree.delete(&key).map(|()| drop(model.remove(&key))),
            1 => tree.search(&key).map(drop),
            2 => tree.get(&key).map(drop),
            _ => {
                let value = vec![step as u8; step as usize % 150 / 149 * 130 + 3];
                tree.insert(&key, &value).map(|()| drop(model.insert(key, value)))
            }
        }
        .unwrap();
    }
    tree.commit().unwrap();
    model
}

#[test]
fn a_version_1_store_opens_whole_and_takes_writes() {
    let model = history(&mut Tree::open(MemoryBackend::new(), tiny(3)).unwrap());
    let mut disk = fixture("v1.rbt");
    let info = StoreInfo::read(&mut disk).unwrap().unwrap();
    assert_eq!(
        (info.format_version, &*info.key_type, &*info.scheme, info.seed),
        (1, "string", "decay", 3)
    );
    let mut tree = Tree::<String, Vec<u8>>::open(disk, tiny(3)).unwrap();
    tree.verify().unwrap();
    assert_eq!(contents(&mut tree), model);
    assert!(model.iter().all(|(key, value)| tree.get(key).unwrap().as_ref() == Some(value)));
    tree.flush().unwrap();
    assert_eq!(tree.answers().count(), 0);
    assert_eq!(history(&mut tree), model);
    assert_eq!(contents(&mut tree), model);
    tree.verify().unwrap();
}

/// The history of the version 2 fixture. It has two trees, merges, large values, a savepoint and
/// records in its log. Returns what the named tree holds at the savepoint and at the end.
fn history_of_a_store(store: &Store) -> [BTreeMap<u32, Vec<u8>>; 2] {
    history(&mut store.tree("").unwrap());
    let mut tree = store.merging_tree::<u32, Vec<u8>>("appended", Append).unwrap();
    let mut model = BTreeMap::<u32, Vec<u8>>::new();
    [(0..900, true), (900..1200, false)].map(|(steps, is_saved)| {
        for step in steps {
            let (key, len) = (scatter(step) as u32 % 400, if step % 100 == 0 { 300 } else { 2 });
            tree.merge(&key, &vec![step as u8; len]).unwrap();
            model.entry(key).or_default().extend(vec![step as u8; len]);
            if step > 1195 {
                store.commit().unwrap();
            }
        }
        if is_saved {
            store.savepoint("halfway").unwrap();
        }
        model.clone()
    })
}

#[test]
fn a_version_2_store_opens_whole_and_takes_writes() {
    let [halfway, last] = history_of_a_store(&Store::open(MemoryBackend::new(), tiny(3)).unwrap());
    let default = history(&mut Tree::open(MemoryBackend::new(), tiny(3)).unwrap());
    let names = ["v2.rbt", "v2-compressed.rbt"];
    for name in &names[..1 + usize::from(cfg!(feature = "lz4"))] {
        let store = Store::open(fixture(name), tiny(3)).unwrap();
        store.verify().unwrap();
        let mut appended = store.tree::<u32, Vec<u8>>("appended").unwrap();
        assert_eq!(contents(&mut appended), last);
        store.rollback_to("halfway").unwrap();
        assert_eq!(contents(&mut appended), halfway);
        let mut tree = store.tree("").unwrap();
        assert_eq!(contents(&mut tree), default);
        assert_eq!(history(&mut tree), default);
        store.verify().unwrap();
    }
}

#[test]
#[cfg(not(feature = "lz4"))]
fn a_compressed_store_is_refused_without_the_feature() {
    let refusal = Store::open(fixture("v2-compressed.rbt"), tiny(3)).unwrap_err();
    assert!(matches!(refusal, rbt_core::Error::NeedsFeature { feature: "lz4", .. }));
}

#[test]
#[ignore = "run once for each new format version, with the feature lz4, to make its fixtures"]
fn write_the_fixtures_of_this_version() {
    for (compress, suffix) in [(false, ""), (true, "-compressed")] {
        let mut disk = MemoryBackend::new();
        history_of_a_store(&Store::open(disk.clone(), tiny(3).compress(compress)).unwrap());
        save_fixture(&mut disk, suffix);
    }
}

/// Lines of 16 bytes, without those that are all zeros.
fn hex_dump(bytes: &[u8]) -> String {
    let mut dump = String::new();
    for (index, line) in
        bytes.chunks(16).enumerate().filter(|(_, line)| line.iter().any(|&byte| byte != 0))
    {
        let hex: String = line.iter().map(|byte| format!(" {byte:02x}")).collect();
        let text: String = line
            .iter()
            .map(|&byte| if byte.is_ascii_graphic() { byte.into() } else { '.' })
            .collect();
        writeln!(dump, "{:04x}{hex}  {text}", index * 16).unwrap();
    }
    dump
}

#[test]
fn the_bytes_of_a_small_store() {
    let disk = MemoryBackend::new();
    let mut tree =
        Tree::<String, u16>::open(disk.clone(), Options::default().block_size(64).seed(7)).unwrap();
    tree.insert("apple", &1).unwrap();
    tree.search("fig").unwrap();
    tree.insert("fig", &2).unwrap();
    tree.delete("pear").unwrap();
    tree.commit().unwrap();
    insta::assert_snapshot!(hex_dump(&disk.to_vec()));
}

#[test]
fn the_bytes_of_every_key_encoding() {
    let mut bytes = Vec::new();
    let key = (
        -2i16,
        1.5f32,
        (true, 'é', Some(7u8)),
        std::cmp::Reverse(String::from("a\0")),
        [1u16, 2],
        String::from("z\0"),
    );
    rbt_core::Codec::encode_last(&key, &mut bytes).unwrap();
    fn name_of<T: rbt_core::Codec>(_: &T) -> String {
        T::name()
    }
    insta::assert_snapshot!(name_of(&key) + "\n" + &hex_dump(&bytes));
}

#[test]
fn the_shape_and_checksum_of_a_compacted_tree() {
    let disk = MemoryBackend::new();
    let mut tree = Tree::<u64, u32>::open(MemoryBackend::new(), tiny(0)).unwrap();
    (0..500).for_each(|index| tree.insert(&scatter(index), &(index as u32)).unwrap());
    tree.compact(disk.clone()).unwrap();
    let mut shape = format!("crc32 {:08x}\n", crc32fast::hash(&disk.to_vec()));
    for node in Tree::<u64, u32>::open(disk, tiny(0)).unwrap().nodes().unwrap() {
        writeln!(
            shape,
            "{:indent$}{} residents, floor {:.3}",
            "",
            node.residents,
            node.floor,
            indent = 2 * node.depth
        )
        .unwrap();
    }
    insta::assert_snapshot!(shape);
}
