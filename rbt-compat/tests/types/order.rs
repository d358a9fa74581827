//! Bytes compare as `derive(PartialOrd)` does, come back as they were, and may be damaged.

use std::{
    cmp::Reverse,
    fmt::Debug,
    net::IpAddr,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{Codec, Key};

use crate::{
    last_form,
    specimens::{Level, Random, Sale, Signal, Term, any},
};

fn delimited(value: &impl Codec) -> Vec<u8> {
    let mut bytes = Vec::new();
    value.encode(&mut bytes).unwrap();
    bytes
}

fn check<T: Key + Random + PartialOrd + Debug + Clone>() {
    let rng = &mut SmallRng::seed_from_u64(1);
    for _ in 0..1500 {
        let (a, b): (T, T) = any(rng);
        let (last, both) = (last_form(&a), [delimited(&a), delimited(&b)].concat());
        assert_eq!(Some(last.cmp(&last_form(&b))), a.partial_cmp(&b), "{a:?} {b:?}");
        assert_eq!(Some(delimited(&a).cmp(&delimited(&b))), a.partial_cmp(&b), "{a:?} {b:?}");
        assert!(T::WIDTH.is_none_or(|width| width == last.len()));

        let (input, mut place) = (&mut &both[..], a.clone());
        assert_eq!(T::decode(input).unwrap(), a);
        T::decode_over(input, &mut place).unwrap();
        assert_eq!((&place, input.len()), (&b, 0));
        T::decode_last_over(&last, &mut place).unwrap();
        assert_eq!((&place, &T::decode_last(&last).unwrap()), (&a, &a));

        // A value has one encoding, so damaged bytes are refused or are those of another.
        let mut damaged = last;
        let at = rng.random_range(0..=damaged.len());
        let end = damaged.len().min(at + rng.random_range(0..3));
        damaged.splice(at..end, any::<Vec<u8>>(rng));
        let decoded = T::decode_last(&damaged);
        assert_eq!(decoded.is_ok(), T::decode_last_over(&damaged, &mut place).is_ok());
        assert!(decoded.ok().is_none_or(|value| last_form(&value) == damaged), "{damaged:?}");
    }
}

#[test]
fn derived_types_keep_their_order() {
    check::<Sale>();
    check::<Term<i16>>();
    check::<Reverse<Term<String>>>();
    check::<Level>();
    check::<Signal>();
}

#[test]
fn provided_types_keep_their_order() {
    check::<Vec<u8>>();
    check::<Vec<i16>>();
    check::<Vec<()>>();
    check::<Vec<Vec<u8>>>();
    check::<Vec<Reverse<String>>>();
    check::<(Box<[i16]>, Box<str>)>();
    check::<[Option<String>; 2]>();
    check::<Duration>();
    check::<SystemTime>();
    check::<IpAddr>();
}

#[test]
fn the_bytes_are_those_of_the_format() {
    assert_eq!(last_form(&vec![1u16, 2]), [0, 1, 0, 2]);
    assert_eq!(delimited(&vec![1u16, 2]), [1, 0, 1, 1, 0, 2, 0]);
    assert_eq!(last_form(&vec![String::from("a")]), [1, b'a', 0, 0, 0]);
    assert_eq!(last_form(&Duration::new(1, 2)), last_form(&(1u64, 2u32)));
    let just_before = UNIX_EPOCH - Duration::from_millis(1);
    assert_eq!(last_form(&just_before), last_form(&(-1i64, 999_000_000u32)));
    assert_eq!(last_form(&IpAddr::from([192, 0, 2, 1])), [4, 192, 0, 2, 1]);
    assert_eq!(last_form(&Signal::Late("a".into())), [200, b'a']);
    assert_eq!(last_form(&Level::Middle), last_form(&-2i64));
    assert_eq!(last_form(&Term::<u8>::List(vec![Term::Nil])), [3, 1, 0, 0]);
}

#[test]
fn nesting_has_one_limit_both_ways() {
    let nested = |depth| (0..depth).fold(Term::<u8>::Nil, |inner, _| Term::List(vec![inner]));
    let refusal = nested(129).encode(&mut Vec::new()).unwrap_err();
    assert!(refusal.to_string().contains("128 levels"));
    for endless in [[1, 1], [3, 1]] {
        assert_eq!(Term::<u8>::decode_last(&endless.repeat(500_000)), Err(refusal.clone()));
    }
    assert_eq!(Term::decode_last(&last_form(&nested(128))), Ok(nested(128)));
}

#[test]
fn a_list_of_reversed_strings_decodes_in_linear_space() {
    let list = vec![Reverse("x".repeat(100)); 2000];
    let bytes = last_form(&list);
    let used =
        allocation_counter::measure(|| assert!(Vec::decode_last(&bytes).as_ref() == Ok(&list)));
    assert!(used.bytes_total < 20 * bytes.len() as u64, "{used:?}");
}
