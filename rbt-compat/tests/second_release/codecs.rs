//! The new types with their names and bytes, borrowed arguments, and prefixes.

use std::{
    fmt::Debug,
    marker::PhantomData,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    time::{Duration, SystemTime},
};

use rbt_core::{
    Boxable, Codec, CodecError, EncodeAs, Encoded, Key, Plain, PrefixOf, Result, Serde,
};

use crate::{all, new_store};

fn encoded<T>(value: &(impl EncodeAs<T> + ?Sized)) -> Vec<u8> {
    let mut bytes = Vec::new();
    value.encode_as(&mut bytes).unwrap();
    bytes
}

/// `bytes` are those that it has when nothing follows.
#[track_caller]
pub fn assert_key<T: Key + PartialEq + Debug>(value: T, name: &str, bytes: &[u8]) {
    assert_eq!((&*T::name(), &*encoded::<T>(&value)), (name, bytes));
    assert!(T::WIDTH.is_none_or(|width| width == bytes.len()));
    assert_eq!(T::decode_last(bytes).unwrap(), value);
}

#[test]
fn new_types_have_their_names_and_bytes() {
    assert_key(vec![1u16, 2], "Vec<u16>", &[0, 1, 0, 2]);
    assert_key((vec![1u16], 7u8), "(Vec<u16>,u8)", &[1, 0, 1, 0, 7]);
    assert_key(vec![String::from("a")], "Vec<string>", b"\x01a\0\0\0");
    assert_key(Box::new(7u16), "u16", &[0, 7]);
    assert_key(Box::<str>::from("a"), "string", b"a");
    assert_key(Box::<[u16]>::from([7]), "Vec<u16>", &[0, 7]);
    assert_key(Box::<[u8]>::from([7]), "bytes", &[7]);
    assert_key(PhantomData::<str>, "()", &[]);
    let time = Duration::new(1, 2);
    assert_key(time, "Duration", &[0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 2]);
    assert_key(
        SystemTime::UNIX_EPOCH + time,
        "SystemTime",
        &[128, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 2],
    );
    assert_key(Ipv4Addr::new(1, 2, 3, 4), "Ipv4Addr", &[1, 2, 3, 4]);
    assert_key(Ipv6Addr::from([6; 16]), "Ipv6Addr", &[6; 16]);
    assert_key(IpAddr::from([1, 2, 3, 4]), "IpAddr", &[4, 1, 2, 3, 4]);
    assert_key(IpAddr::from([6u8; 16]), "IpAddr", &[6; 17]);
}

const _: () = {
    const fn has_a_box<T: Boxable>() {}
    has_a_box::<(u8, u16, u32, u64, u128, usize)>();
    const fn is_codec<T: Codec>() {}
    is_codec::<(Box<i8>, Box<f64>, Box<bool>, Box<char>, Box<String>, Box<Encoded>)>();
    is_codec::<(Box<Duration>, Box<SystemTime>, Box<IpAddr>, Box<()>, Box<(u8,)>, Box<[u8; 2]>)>();
    is_codec::<(Box<Vec<u16>>, Box<Option<u8>>, Box<std::cmp::Reverse<u8>>, Box<Box<u8>>)>();
    is_codec::<(Box<Plain<u8>>, Box<Serde<u8>>, Box<PhantomData<u8>>)>();
};

#[test]
fn borrowed_forms_give_the_bytes_of_owned_ones() {
    let word = String::from("f\0g");
    let pair = encoded::<(String, u32)>(&(word.clone(), 7));
    assert_eq!(encoded::<(String, u32)>(&("f\0g", 7)), pair);
    assert_eq!(encoded::<(String, u32)>(&(&word, &7u32)), pair);
    assert_eq!(encoded::<(Box<str>, u32)>(&("f\0g", 7)), pair);
    assert_eq!(encoded::<(Vec<u8>, u32)>(&(b"f\0g", 7)), pair);
    assert_eq!(encoded::<(Encoded, u32)>(&(word.as_bytes(), 7)), pair);
    type Six = (u8, u8, u8, u8, Vec<u16>, String);
    assert_eq!(encoded::<Six>(&(1, 2, 3, 4, &[5u16][..], "a")), b"\x01\x02\x03\x04\x01\0\x05\0a");

    let list: &[u16] = &[1, 2];
    assert_eq!([encoded::<Vec<u16>>(list), encoded::<Vec<u16>>(&list)], [[0, 1, 0, 2]; 2]);
    assert_eq!([encoded::<Box<[u16]>>(list), encoded::<Box<[u16]>>(&list)], [[0, 1, 0, 2]; 2]);
    assert_eq!([encoded::<Box<str>>("a"), encoded::<Box<str>>(&"a")], [b"a"; 2]);
    assert_eq!(encoded::<Serde<String>>(&Serde(&word)), encoded::<Serde<String>>(&Serde(word)));
}

fn start<K>(prefix: &(impl PrefixOf<K> + ?Sized)) -> Vec<u8> {
    let mut bytes = Vec::new();
    prefix.encode_prefix(&mut bytes).unwrap();
    bytes
}

#[test]
fn strings_and_lists_have_prefixes() {
    let starts = [
        start::<String>("a"),
        start::<String>(&"a"),
        start::<String>(&String::from("a")),
        start::<Box<str>>("a"),
        start::<Box<str>>(&String::from("a")),
        start::<Vec<u8>>("a"),
        start::<Vec<u8>>(b"a"),
        start::<Vec<u8>>(&vec![b'a']),
        start::<Vec<u8>>(&&b"a"[..]),
        start::<Box<[u8]>>(&b"a"[..]),
        start::<Encoded>("a"),
        start::<Encoded>(b"a"),
        start::<Encoded>(&b"a"[..]),
        start::<Encoded>(&Encoded(b"a".into())),
    ];
    assert_eq!(starts, [b"a"; 14]);
    assert_eq!(start::<Vec<u16>>(&[1u16]), [0, 1]);
    assert_eq!(start::<(u8, u8, u8, u8, u8, u8)>(&(1u8, 2u8, 3u8, 4u8, 5u8)), [1, 2, 3, 4, 5]);
}

#[derive(Debug, PartialEq)]
struct Date(u8, u8);

impl Codec for Date {
    const WIDTH: Option<usize> = Some(2);

    fn name() -> String {
        "Date".into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        (self.0, self.1).encode(out)
    }

    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        Ok(Self(u8::decode(input)?, u8::decode(input)?))
    }
}

impl Key for Date {}
impl Boxable for Date {}

struct Month(u8);

impl PrefixOf<Box<Date>> for Month {
    fn encode_prefix(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        self.0.encode(out)
    }
}

#[test]
fn prefixes_select_keys() -> Result<()> {
    let store = new_store();
    let mut index = store.tree::<(String, String), ()>("index")?;
    for key in [("fig", "a"), ("fig", "ab"), ("figure", "a")] {
        index.insert(&key, &())?;
    }
    assert_eq!(index.prefix(&("fig",)).count(), 2);
    assert_eq!(index.prefix(&(String::from("fi"),)).count(), 0);
    assert_eq!(index.prefix(&("fig", "a")).count(), 1, "each part matches whole");

    let mut days = store.tree::<Box<Date>, ()>("days")?;
    for date in [Date(1, 31), Date(2, 255), Date(3, 0)] {
        days.insert(&Box::new(date), &())?;
    }
    assert_eq!(all(days.prefix(&Month(2))), [(Box::new(Date(2, 255)), ())]);
    Ok(())
}
