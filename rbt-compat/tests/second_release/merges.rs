//! The ready merge operators, and one of a program's own.

use rbt_core::{
    Encoded, MemoryBackend, Options, Result, Tree,
    merge::{Append, DecimalSum, KeepFirst, Max, Merge, Min, Sum},
};

use crate::{all, new_store, open};

/// Composes functions `a * x + b`, each packed as `a << 32 | b`. The order of operands matters.
pub struct Compose;

impl Merge<u64> for Compose {
    fn name(&self) -> &str {
        "compose"
    }

    fn merge(&self, older: u64, newer: u64) -> u64 {
        let [(a, b), (c, d)] = [older, newer].map(|both| ((both >> 32) as u32, both as u32));
        u64::from(a.wrapping_mul(c)) << 32 | u64::from(b.wrapping_mul(c).wrapping_add(d))
    }
}

/// Generic code needs no bounds but these.
fn apply<V>(operator: impl Merge<V>, older: V, newer: V) -> (String, V) {
    (operator.name().into(), operator.merge(older, newer))
}

#[test]
fn ready_operators_have_their_names_and_results() {
    macro_rules! sums {
        ($($type:ty)*) => {$(
            assert_eq!(apply(Sum, <$type>::MAX, 1), ("rbt.sum".into(), <$type>::MIN));
        )*};
    }
    sums!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
    assert_eq!((apply(Sum, 0.5f32, 1.0).1, apply(Sum, 0.5f64, 1.0).1), (1.5, 1.5));

    let text = String::from;
    assert_eq!(apply(DecimalSum, text("7"), text("-9")), (text("rbt.decimal-sum"), text("-2")));
    assert_eq!(apply(DecimalSum, b"x".to_vec(), b"3".to_vec()).1, b"3");
    assert_eq!(apply(DecimalSum, Encoded(b"1".into()), Encoded(b"2".into())).1.0, b"3");
    assert_eq!(apply(Min, -1i8, 1), (text("rbt.min"), -1));
    assert_eq!(apply(Max, text("b"), text("ab")), (text("rbt.max"), text("b")));
    assert_eq!(apply(Append, text("a"), text("b")), (text("rbt.append"), text("ab")));
    assert_eq!(apply(Append, vec![1u8], vec![2]).1, [1, 2]);
    assert_eq!(apply(KeepFirst, Some(1u8), None), (text("rbt.keep-first"), Some(1)));
}

#[test]
fn every_read_sees_the_merges_in_their_order() -> Result<()> {
    let disk = MemoryBackend::new();
    let mut tree = Tree::<u64, u64>::open_merging(disk.clone(), Options::default(), Compose)?;
    let [double, add_one] = [2 << 32, 1 << 32 | 1];
    tree.merge(&1, &double).and_then(|()| tree.merge(&1, &add_one))?;
    tree.insert(&2, &add_one).and_then(|()| tree.merge(&2, &double))?;
    tree.merge(&3, &double).and_then(|()| tree.delete(&3))?;
    tree.merge(&3, &add_one).and_then(|()| tree.search(&3))?;
    tree.merge(&3, &add_one).and_then(|()| tree.commit())?;
    let expected = [(1, 2 << 32 | 1), (2, 2 << 32 | 2), (3, 1 << 32 | 2)];
    assert_eq!(all(&tree.reader().snapshot()?), expected);
    tree.flush()?;
    assert_eq!(all(tree.answers())[0].value, Some(add_one));
    drop(tree);
    assert_eq!(all(&mut open(&disk).merging_tree::<u64, u64>("", Compose)?), expected);
    Ok(())
}

#[test]
fn a_tree_takes_on_a_ready_operator_and_then_opens_without_it() -> Result<()> {
    let disk = MemoryBackend::new();
    let store = open(&disk);
    store.tree::<String, u64>("counts")?.insert("a", &1)?;
    store.merging_tree::<String, u64>("counts", Sum)?.merge("a", &2)?;
    store.commit()?;
    drop(store);
    assert_eq!(open(&disk).tree::<String, u64>("counts")?.get("a")?, Some(3));

    let mut notes = new_store().merging_tree::<String, String>("notes", Append)?;
    notes.merge("a", "x").and_then(|()| notes.merge("a", &String::from("y")))?;
    assert_eq!(notes.pop_min()?, Some(("a".into(), "xy".into())));
    Ok(())
}
