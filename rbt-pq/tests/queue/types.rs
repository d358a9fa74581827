//! Keys come out in their type's order, and values come back whole.

use std::{cmp::Reverse, fmt::Debug};

use rbt_pq::{Key, Plain, PriorityQueue, Sorter};

use crate::orders::tiny;

fn sorted<K: Key>(keys: impl IntoIterator<Item = K>) -> Vec<K> {
    let mut sorter = Sorter::new(tiny(0)).unwrap();
    sorter.push_all(keys.into_iter().map(|key| (key, ()))).unwrap();
    sorter.finish().map(|item| item.unwrap().0).collect()
}

/// Checks the keys alone, reversed, and in pairs, where each must also mark its own end.
fn assert_ordered<K: Key + Ord + Clone + Debug>(keys: &[K]) {
    fn check<K: Key + Ord + Clone + Debug>(mut keys: Vec<K>) {
        let found = sorted(keys.clone());
        keys.sort();
        assert_eq!(found, keys);
    }
    check(keys.to_vec());
    check(keys.iter().cloned().map(Reverse).collect());
    let pairs = keys.iter().flat_map(|a| keys.iter().map(move |b| (a.clone(), b.clone())));
    check(pairs.clone().collect());
    check(pairs.map(|(a, b)| (Reverse(a), Some(b))).collect());
}

#[test]
fn provided_keys_follow_ord() {
    assert_ordered(&[3u8, 0, 255, 128]);
    assert_ordered(&[5i16, i16::MIN, -1, 0, i16::MAX, 256]);
    assert_ordered(&[5isize, isize::MIN, -1, 0, isize::MAX]);
    assert_ordered(&[1u128 << 64, 1, u128::MAX, 0, (1 << 64) + 1]);
    assert_ordered(&['z', '\0', 'é', '🌲']);
    assert_ordered(&[Some(true), None, Some(false)]);
    assert_ordered(&[(), ()]);
    assert_ordered(&[[1u8, 2, 3], [1, 0, 9], [0; 3]]);
    assert_ordered(&[[1i32, -2], [1, -3], [-1, 0]]);
    assert_ordered(&["b", "", "a\0", "a", "a\0b", "\0", "ab", &"x".repeat(300)].map(String::from));
    assert_ordered(&[vec![0u8, 255], vec![255], vec![], vec![0], vec![0, 0], vec![0, 1]]);
}

#[test]
fn floats_follow_total_cmp() {
    let mut floats =
        [1.5, f64::NAN, -0.0, 0.0, f64::NEG_INFINITY, -f64::NAN, -2.0, f64::MIN_POSITIVE];
    let found = sorted(floats);
    floats.sort_by(f64::total_cmp);
    assert!(found.into_iter().map(f64::to_bits).eq(floats.map(f64::to_bits)));
}

#[test]
fn plain_data_is_a_value_and_handles_are_send() {
    let mut queue = PriorityQueue::new(tiny(0)).unwrap();
    queue.push(1u8, Plain([1.5f32, -2.0])).unwrap();
    let popped = std::thread::spawn(move || queue.pop_min().unwrap()).join().unwrap();
    assert_eq!(popped, Some((1, Plain([1.5, -2.0]))));
}

#[cfg(feature = "serde")]
#[test]
fn a_serde_type_is_a_value() {
    #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    struct Page {
        links: Vec<String>,
    }
    let page = rbt_pq::Serde(Page { links: vec!["a".into(), "b".into()] });
    let mut queue = PriorityQueue::new(tiny(0)).unwrap();
    queue.push(1u8, page.clone()).unwrap();
    assert_eq!(queue.pop_min().unwrap(), Some((1, page)));
}

#[test]
#[cfg(feature = "serde")]
fn a_value_that_could_not_be_popped_is_refused_at_the_push() {
    use std::collections::BTreeMap;

    use rbt_pq::{Error, Options, Serde};
    use serde::{Deserialize, Serialize};

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "type")]
    enum Tagged {
        Arrive { id: u64 },
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Flattened {
        #[serde(flatten)]
        rest: BTreeMap<String, u8>,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Event {
        Tagged(Tagged),
        Flattened(Flattened),
        Sparse {
            #[serde(skip_serializing_if = "Option::is_none")]
            note: Option<u8>,
        },
        Lopsided(u8, #[serde(skip_deserializing)] u8),
    }

    let mut queue = PriorityQueue::<u8, Serde<Event>>::new(Options::default()).unwrap();
    queue.push(1, Serde(Event::Sparse { note: Some(7) })).unwrap();
    for event in [
        Event::Tagged(Tagged::Arrive { id: 1 }),
        Event::Flattened(Flattened { rest: BTreeMap::new() }),
        Event::Sparse { note: None },
        Event::Lopsided(1, 2),
    ] {
        let error = queue.push(0, Serde(event)).unwrap_err();
        assert!(matches!(error, Error::Codec(_)) && error.to_string().contains("`untagged`"));
    }
    assert_eq!(queue.pop_min().unwrap(), Some((1, Serde(Event::Sparse { note: Some(7) }))));
    assert!(queue.is_empty());
}
