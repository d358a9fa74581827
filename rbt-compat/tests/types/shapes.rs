//! The shapes that stores keep of `Serde` types. Stores depend on these very texts.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddrV4},
    num::NonZeroU16,
    time::Duration,
};

use rbt_core::{Codec, Error, MemoryBackend, Serde, Store};
use serde::{Deserialize, Deserializer, Serialize, de::DeserializeOwned, de::Error as _};

use crate::options;

/// As the refusal of another type shows it.
fn shape<T: Serialize + DeserializeOwned>() -> String {
    shape_within::<Serde<T>>()
}

fn shape_within<V: Codec>() -> String {
    let store = Store::open(MemoryBackend::new(), options()).unwrap();
    drop(store.tree::<u8, V>("t").unwrap());
    drop(store.tree::<u8, V>("t").unwrap());
    let refusal = store.tree::<u8, Serde<i128>>("t").unwrap_err();
    let Error::WrongType { stored, .. } = refusal else { unreachable!("{refusal}") };
    stored.split_once(" with Serde of ").unwrap().1.into()
}

/// A string that must pass a check.
macro_rules! validated {
    ($name:ident, $check:expr) => {
        #[derive(Serialize, PartialEq, Eq, PartialOrd, Ord)]
        struct $name(String);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let (text, check): (_, fn(&str) -> bool) = (String::deserialize(from)?, $check);
                check(&text).then_some(Self(text)).ok_or(D::Error::custom("not valid"))
            }
        }
    };
}

validated!(Mail, |text| text.contains('@'));
validated!(Isbn, |text| text.starts_with("978"));
validated!(Trusting, |text| text.split_once(':').unwrap().0.is_empty());

#[test]
fn every_field_and_variant_is_covered() {
    #[derive(Serialize, Deserialize)]
    struct Id(u64);
    #[derive(Serialize, Deserialize)]
    enum Event {
        Start,
        Move(i8, Result<char, bool>),
        Tag(Option<Id>),
        Stop { after: Duration, totals: BTreeMap<String, Vec<f32>> },
    }
    assert_eq!(
        shape::<Event>(),
        "<Start|Move(i8,<Ok(char)|Err(bool)>)|Tag(Option<u64>)|\
         Stop{after:{secs:u64,nanos:u32},totals:[string:[f32]]}>"
    );
    assert_eq!(shape_within::<(Serde<u8>, Vec<Serde<()>>)>(), "u8 and ()");
}

#[test]
fn recursive_and_generic_types_are_covered() {
    #[derive(Serialize, Deserialize)]
    enum Sum {
        Add(Box<Sum>, Box<Sum>, u8),
        Number(i32),
    }
    #[derive(Serialize, Deserialize)]
    #[serde(transparent)]
    struct Forest(Vec<(Forest, u8)>);
    #[derive(Serialize, Deserialize)]
    struct Endless(Box<Endless>, u8);
    #[derive(Serialize, Deserialize)]
    struct Cell<T> {
        it: T,
    }
    assert_eq!(shape::<Sum>(), "<Add(#1,#1,u8)|Number(i32)>");
    assert_eq!(shape::<Forest>(), "[(^2,u8)]");
    assert_eq!(shape::<Endless>(), "(^1,?)");
    assert_eq!(shape::<(Cell<Cell<u8>>, Cell<i8>, Cell<u8>)>(), "({it:{it:u8}},{it:i8},#2)");
}

#[test]
fn a_part_that_validates_hides_little() {
    #[derive(Serialize, Deserialize)]
    struct Book {
        isbn: Isbn,
        pages: u32,
        owner: Trusting,
        price: (u16, u8),
    }
    assert_eq!(shape::<Book>(), "{isbn:string,pages:u32,owner:string,price:(u16,u8)}");
    assert_eq!(shape::<(Mail, NonZeroU16, Mail, bool)>(), "(string,u16,string,bool)");
    assert_eq!(shape::<(SocketAddrV4, i8)>(), "(((u8,u8,u8,u8),u16),i8)");
    assert!(shape::<BTreeMap<IpAddr, i8>>().ends_with(">:i8]"));
    assert_eq!(shape::<(u8, Isbn, u8)>(), "(u8,string,?)");
    assert_eq!(shape::<(u8, Trusting, u8)>(), "(u8,string,?)");
}

#[test]
fn a_long_shape_is_abridged_and_still_differs() {
    type Long<T> = ([[u16; 32]; 32], T);
    assert_eq!(shape::<Long<u8>>().len(), 900);
    assert_ne!(shape::<Long<u8>>(), shape::<Long<i8>>());
}
