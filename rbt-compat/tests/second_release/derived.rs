//! `#[derive(Codec, Key)]`, through both crates that export it.

use rbt_core::{Codec, Error, Key, Result};

use crate::{all, codecs::assert_key, new_store};

#[derive(Codec, Key, Debug, PartialEq)]
struct Visit {
    site: String,
    day: u8,
}

#[derive(Codec, Key, Debug, PartialEq)]
struct Pair<T>(T, T);

#[derive(Codec, Key, Debug, PartialEq)]
struct Unit;

#[derive(Codec, Key, Debug, PartialEq)]
enum Term {
    Nothing,
    Not(Box<Term>),
    Number { value: u8 },
}

#[derive(Codec, Key, Debug, PartialEq)]
#[repr(u16)]
enum Status {
    Found = 200,
    Moved(u8) = 301,
}

mod renamed {
    pub use rbt_core as dictionary;
    pub use rbt_pq as queue;
}

#[derive(Codec, Key, Debug, PartialEq)]
#[rbt(crate = renamed::dictionary)]
struct ByPath(u8);

#[derive(rbt_pq::Codec, rbt_pq::Key, Debug, PartialEq)]
struct ByQueue(u8);

#[derive(rbt_pq::Codec, rbt_pq::Key, Debug, PartialEq)]
#[rbt(crate = renamed::queue)]
struct ByQueuePath(u8);

#[test]
fn derived_types_have_their_names_and_bytes() {
    assert_key(Visit { site: "a".into(), day: 7 }, "Visit{site:string,day:u8}", b"a\0\0\x07");
    assert_key(Pair(1u8, 2), "Pair(u8,u8)", &[1, 2]);
    assert_key(Box::new(Unit), "Unit{}", &[]);
    let term = "Term[Nothing|Not(Term#1)|Number{value:u8}]";
    assert_key(Term::Nothing, term, &[0]);
    assert_key(Term::Not(Term::Number { value: 7 }.into()), term, &[1, 2, 7]);
    let status = "Status<u16>[Found=200|Moved(u8)=301]";
    assert_key(Status::Found, status, &[0, 200]);
    assert_key(Status::Moved(7), status, &[1, 45, 7]);
    assert_key(ByPath(7), "ByPath(u8)", &[7]);
    assert_key(ByQueue(7), "ByQueue(u8)", &[7]);
    assert_key(ByQueuePath(7), "ByQueuePath(u8)", &[7]);
    assert_eq!([Pair::<u32>::WIDTH, Visit::WIDTH], [Some(8), None]);
}

#[test]
fn a_derived_key_has_prefixes_and_is_told_from_another() -> Result<()> {
    let (store, visit) = (new_store(), |site: &str, day| Visit { site: site.into(), day });
    let mut visits = store.tree::<Visit, ()>("visits")?;
    for key in [visit("a", 9), visit("ab", 1), visit("a", 2)] {
        visits.insert(&key, &())?;
    }
    assert_eq!(all(visits.prefix(&("a",))), [(visit("a", 2), ()), (visit("a", 9), ())]);
    assert_eq!(visits.prefix(&("a", 9u8)).count(), 1);
    drop(visits);
    assert_fails!(store.tree::<(String, String), ()>("visits"), Error::WrongType { .. });
    Ok(())
}
