//! Prefix scans against a filter over a model, and scans that reuse one entry.

use std::{cmp::Reverse, collections::BTreeSet, fmt::Debug};

use rand::{SeedableRng, rngs::SmallRng};
use rbt_core::{Codec, Encoded, Error, Key, MemoryBackend, PrefixOf, Result};

use crate::{
    empty, open,
    specimens::{Random, Sale, Signal, any},
};

fn check_prefixes<K: Key + Random + Ord + Debug + Clone, P: PrefixOf<K> + Random + Debug>(
    matches: fn(&K, &P) -> bool,
) {
    let (rng, mut tree) = (&mut SmallRng::seed_from_u64(3), empty::<K, ()>());
    let model: BTreeSet<K> = (0..300).map(|_| any(rng)).collect();
    model.iter().for_each(|key| tree.insert(key, &()).unwrap());
    tree.commit().unwrap();
    let (snapshot, mut hits) = (tree.reader().snapshot().unwrap(), 0);
    for _ in 0..100 {
        let prefix: P = any(rng);
        let expected = || model.iter().filter(|key| matches(key, &prefix)).cloned();
        let key = |entry: Result<(K, ())>| entry.unwrap().0;
        assert!(tree.prefix(&prefix).map(key).eq(expected()), "{prefix:?}");
        assert!(snapshot.prefix(&prefix).rev().map(key).eq(expected().rev()), "{prefix:?}");
        hits += expected().count();
    }
    assert!(hits > 20);
}

impl<T: Random> Random for (T,) {
    fn random(rng: &mut SmallRng) -> Self {
        (any(rng),)
    }
}

#[test]
fn a_prefix_gives_the_keys_that_start_with_it() {
    check_prefixes::<String, String>(|key, prefix| key.starts_with(prefix));
    check_prefixes::<Vec<u8>, Vec<u8>>(|key, prefix| key.starts_with(prefix));
    check_prefixes::<Vec<i16>, Vec<i16>>(|key, prefix| key.starts_with(prefix));
    check_prefixes::<Vec<String>, Vec<String>>(|key, prefix| key.starts_with(prefix));
    check_prefixes::<(u8, i16), (u8,)>(|key, prefix| key.0 == prefix.0);
    check_prefixes::<(Reverse<String>, String), (Reverse<String>,)>(|key, prefix| {
        key.0 == prefix.0
    });
    check_prefixes::<(Reverse<String>, String), (Reverse<String>, String)>(|key, all| key == all);
}

#[test]
fn a_struct_has_the_prefixes_of_its_fields() -> Result<()> {
    let mut sales = empty::<Sale, ()>();
    for (country, revenue, note) in
        [("de", 1.0, "a"), ("de", 1.0, "ab"), ("de", 2.0, ""), ("den", 1.0, "")]
    {
        sales.insert(
            &Sale { country: country.into(), revenue: Reverse(revenue), note: note.into() },
            &(),
        )?;
    }
    assert_eq!(sales.prefix(&("de",)).count(), 3);
    assert_eq!(sales.prefix(&("de", Reverse(1.0))).count(), 2);
    assert_eq!(sales.prefix(&("de", Reverse(1.0), "a")).count(), 1);

    #[derive(Codec, Key)]
    struct Wide(u8, u8, u8, u8, String, u8, u8);
    let (mut prefix, key) = (Vec::new(), Wide(1, 2, 3, 4, "a".into(), 6, 7));
    PrefixOf::<Wide>::encode_prefix(&(1, 2, 3, 4, "a"), &mut prefix)?;
    assert_eq!(crate::last_form(&key).strip_prefix(&prefix[..]), Some(&[6, 7][..]));
    Ok(())
}

#[test]
fn a_scan_into_one_entry_does_not_allocate_for_each() -> Result<()> {
    const COUNT: u64 = 20_000;
    let mut tree = empty::<(String, [u16; 2]), (Vec<Signal>, Option<Sale>)>();
    for number in 0..COUNT {
        let sale = Sale { country: number.to_string(), ..Sale::default() };
        let signals = vec![Signal::Late(format!("{number:x}")); 2];
        tree.insert(&(format!("key {number}"), [1, number as u16]), &(signals, Some(sale)))?;
    }
    tree.commit()?;
    let snapshot = tree.reader().snapshot()?;
    let mut all = Vec::new();
    let owned = allocation_counter::measure(|| all.extend(snapshot.iter().map(Result::unwrap)));
    let reused = allocation_counter::measure(|| {
        let (mut entries, mut entry, mut expected) =
            (snapshot.iter(), Default::default(), all.iter());
        while entries.next_into(&mut entry).unwrap() {
            assert_eq!(Some(&entry), expected.next());
            let is_there = entries.next_back_into(&mut entry).unwrap();
            assert_eq!(is_there.then_some(&entry), expected.next_back());
        }
        assert_eq!(expected.len(), 0);
    });
    assert!(
        owned.count_total > 5 * COUNT && reused.count_total < COUNT / 10,
        "{owned:?} {reused:?}"
    );
    Ok(())
}

#[test]
fn a_scan_into_one_entry_ends_after_an_error() -> Result<()> {
    let disk = MemoryBackend::new();
    open::<String, ()>(&disk)?.commit()?;
    let mut raw = open::<Encoded, ()>(&disk)?;
    [b"a\xFF", b"bc"].iter().try_for_each(|key| raw.insert(*key, &()))?;
    raw.commit()?;
    drop(raw);
    let (mut tree, mut entry) = (open::<String, ()>(&disk)?, Default::default());
    let mut entries = tree.iter();
    assert!(matches!(entries.next_into(&mut entry), Err(Error::Codec(_))));
    assert!(!entries.next_into(&mut entry)?);
    Ok(())
}
