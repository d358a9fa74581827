//! The provided types, whose names and bytes stores depend on, and types of a program's own.

use std::{cmp::Reverse, fmt::Debug};

use rbt_core::{
    Codec, CodecError, EncodeAs, Encoded, Key, MemoryBackend, Options, Plain, Result, Serde, Tree,
};

#[track_caller]
fn value<T: Codec + PartialEq + Debug>(item: T, name: &str, width: Option<usize>, last: &[u8]) {
    let (mut bytes, mut delimited) = (Vec::new(), Vec::new());
    item.encode_last(&mut bytes).unwrap();
    assert_eq!((&*T::name(), T::WIDTH, &bytes[..]), (name, width, last));
    assert_eq!(T::decode_last(last).unwrap(), item);
    item.encode(&mut delimited).unwrap();
    delimited.push(9);
    let mut rest = &delimited[..];
    assert_eq!((T::decode(&mut rest).unwrap(), rest), (item, &[9][..]));
}

#[track_caller]
fn key<T: Key + PartialEq + Debug>(item: T, name: &str, width: Option<usize>, last: &[u8]) {
    value(item, name, width, last);
}

#[test]
fn provided_types_keep_their_names_and_bytes() {
    macro_rules! integers {
        ($($type:ident $width:literal $first:literal),*) => {$(
            let mut bytes = vec![0; $width];
            bytes[0] = $first;
            bytes[$width - 1] |= 3;
            key::<$type>(3, stringify!($type), Some($width), &bytes);
        )*};
    }
    integers!(u8 1 0, u16 2 0, u32 4 0, u64 8 0, u128 16 0, usize 8 0);
    integers!(i8 1 128, i16 2 128, i32 4 128, i64 8 128, i128 16 128, isize 8 128);
    key(1.0f32, "f32", Some(4), &[0xBF, 0x80, 0, 0]);
    key(-2.0f64, "f64", Some(8), &[0x3F, 255, 255, 255, 255, 255, 255, 255]);
    key(true, "bool", Some(1), &[1]);
    key('é', "char", Some(4), &[0, 0, 0, 0xE9]);
    key((), "()", Some(0), &[]);
    key(String::from("a\0"), "string", None, b"a\0");
    key(vec![0u8, 1], "bytes", None, &[0, 1]);
    key([1u8, 2], "[u8;2]", Some(2), &[1, 2]);
    key([1u16, 2], "[u16;2]", Some(4), &[0, 1, 0, 2]);
    key(Some(7u8), "Option<u8>", None, &[1, 7]);
    key(Reverse(1u8), "Reverse<u8>", Some(1), &[254]);
    key((1u8,), "(u8)", Some(1), &[1]);
    key((String::from("a\0"), vec![0u8]), "(string,bytes)", None, b"a\0\xFF\0\0\0");
    key((1u8, (), true), "(u8,(),bool)", Some(2), &[1, 1]);
    key((1u8, (), (), 2u8), "(u8,(),(),u8)", Some(2), &[1, 2]);
    key((1u8, (), (), (), 2u8), "(u8,(),(),(),u8)", Some(2), &[1, 2]);
    key((1u8, (), (), (), (), 2u8), "(u8,(),(),(),(),u8)", Some(2), &[1, 2]);
    value(Plain(258u16), "Plain<2>", Some(2), &258u16.to_ne_bytes());
    assert_eq!(Encoded::decode_last(b"raw").unwrap().0, b"raw");

    #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    struct Visit {
        page: String,
        count: u32,
    }
    value(Serde(Visit { page: "a".into(), count: 300 }), "postcard", None, &[1, b'a', 0xAC, 2]);
}

/// It implements only what a `Codec` must.
#[derive(Debug, PartialEq)]
struct Job {
    urgency: u8,
    name: String,
}

impl Codec for Job {
    const WIDTH: Option<usize> = None;

    fn name() -> String {
        "Job".into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        Reverse(self.urgency).encode(out)?;
        self.name.encode(out)
    }

    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        Ok(Self { urgency: Reverse::decode(input)?.0, name: String::decode(input)? })
    }
}

impl Key for Job {}

struct JobRef<'a>(u8, &'a str);

impl EncodeAs<Job> for JobRef<'_> {
    fn encode_as(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        Job { urgency: self.0, name: self.1.into() }.encode_as(out)
    }
}

#[test]
fn a_type_of_ones_own_has_its_own_order() -> Result<()> {
    let mut tree = Tree::<Job, Plain<[u32; 2]>>::open(MemoryBackend::new(), Options::default())?;
    tree.insert(&Job { urgency: 1, name: "sweep".into() }, &Plain([1, 2]))?;
    tree.insert(&JobRef(9, "rescue"), &Plain([3, 4]))?;
    assert_eq!(tree.get(&JobRef(1, "sweep"))?.map(|value| value.0), Some([1, 2]));
    assert_eq!(tree.pop_min()?, Some((Job { urgency: 9, name: "rescue".into() }, Plain([3, 4]))));
    assert!(CodecError::new("too odd").to_string().contains("too odd"));
    Ok(())
}
