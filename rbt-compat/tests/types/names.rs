//! The stored names of derived types, and the declarations that the derive has to cope with.

use std::{marker::PhantomData, time::Duration};

use rbt_core::{Codec, Error, Key, MemoryBackend, Plain, Serde, StoreInfo};

use crate::{
    last_form, open,
    specimens::{Level, Sale, Signal, Term},
};

#[test]
fn a_name_spells_out_the_type() {
    assert_eq!(Sale::name(), "Sale{country:string,revenue:Reverse<f64>,note:string}");
    assert_eq!(Level::name(), "Level<isize>[High=512|Higher=513|Low=-3|Middle=-2]");
    assert!(Signal::name().starts_with("Signal<u8>[Late(string)=200|Later=201|Early{level:Level<"));
    assert_eq!(
        Term::<u8>::name(),
        "Term[Nil|Pair(Term#1,Term#1)|Leaf{type:u8,unit:()}|List(Vec<Term#1>)]"
    );
    assert_eq!(<(Vec<Duration>, Box<[u8]>, Box<str>)>::name(), "(Vec<Duration>,bytes,string)");
}

#[test]
fn instances_of_a_generic_type_are_told_apart() {
    #[derive(Codec)]
    struct One<T>(T);
    #[derive(Codec)]
    struct Three(One<u8>, One<i8>, One<i8>);
    assert_eq!(Three::name(), "Three(One(u8),One(i8),One#3)");
}

/// Tools print keys of the types `string`, `bytes` and `()` as text.
#[test]
#[allow(non_camel_case_types)]
fn no_derived_type_passes_for_text() {
    #[derive(Codec)]
    struct bytes;
    #[derive(Codec)]
    enum string {}
    assert_eq!([bytes::name(), string::name()], ["bytes{}", "string[]"]);
    assert!(string::decode_last(&[0]).is_err() && bytes::decode_last(&[0]).is_err());
}

#[test]
fn parameters_are_bounded_only_where_they_are_stored() {
    trait Table {
        type Id;
    }
    struct Users;
    impl Table for Users {
        type Id = u16;
    }
    #[derive(Codec, Key)]
    struct Link<'a, T: Table, const N: usize = 1>([T::Id; N], PhantomData<&'a T>);
    #[derive(Codec)]
    struct Wrapped<S, P>(Option<Serde<S>>, Plain<P>);
    #[derive(Codec, Key)]
    struct Even<T>(Option<Box<Odd<T>>>);
    #[derive(Codec, Key)]
    struct Odd<T>(T, Even<T>);

    assert_eq!(Link::<Users, 3>::WIDTH, Some(6));
    assert_eq!(last_form(&Link::<Users>([258], PhantomData)), [1, 2]);
    assert_eq!(last_form(&Wrapped(Some(Serde(Ok::<u8, ()>(7))), Plain(9u8))), [1, 0, 7, 9]);
    assert_eq!(Even::<u8>::name(), "Even(Option<Odd(u8,Even#1)>)");
}

#[test]
fn the_derive_works_among_other_meanings_of_common_names() {
    #[allow(dead_code)]
    mod odd {
        pub use rbt_core as storage;
        struct Vec;
        struct Option;
        struct String;
        struct Result;
        struct Ok;
        macro_rules! declare {
            ($field:ident: $type:ty) => {
                #[derive(storage::Codec, storage::Key)]
                #[rbt(crate = self::storage)]
                pub enum Only {
                    One { $field: $type },
                }
            };
        }
        declare!(out: u8);
    }
    assert_eq!(last_form(&odd::Only::One { out: 5 }), [0, 5]);
}

#[test]
fn a_name_beyond_the_limit_is_abridged_and_still_checked() {
    type Six<T> = (T, T, T, T, T, T);
    type Long<T> = (Six<Six<Sale>>, T);
    assert!(Long::<u8>::name().len() > 1000);
    let mut disk = MemoryBackend::new();
    open::<u32, Long<u8>>(&disk).unwrap().commit().unwrap();
    assert_eq!(StoreInfo::read(&mut disk).unwrap().unwrap().value_type.len(), 1000);
    assert!(open::<u32, Long<u8>>(&disk).is_ok());
    assert!(matches!(open::<u32, Long<i8>>(&disk), Err(Error::WrongType { .. })));
}
