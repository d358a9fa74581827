//! Borrowed arguments give the bytes of owned ones, and leave inference as in the first release.

use rand::{SeedableRng, rngs::SmallRng};
use rbt_core::{EncodeAs, MemoryBackend, Result, Serde, Tree};

use crate::{empty, last_form, options, specimens::any};

fn as_argument<T>(argument: &(impl EncodeAs<T> + ?Sized)) -> Vec<u8> {
    let mut bytes = Vec::new();
    argument.encode_as(&mut bytes).unwrap();
    bytes
}

#[test]
fn any_part_of_a_tuple_can_be_borrowed() {
    type Row = (String, u8, Vec<i16>, Box<str>, i16, Vec<u8>);
    let rng = &mut SmallRng::seed_from_u64(2);
    for _ in 0..300 {
        let row: Row = (any(rng), any(rng), any(rng), any(rng), any(rng), any(rng));
        let (a, b, c, d, e, f) = row.clone();
        let forms = [
            as_argument::<Row>(&(&a, &b, &c, &d, &e, &f)),
            as_argument::<Row>(&(&*a, b, &*c, &*d, e, &*f)),
            as_argument::<Row>(&(a.clone(), b, &c[..], d.clone(), e, f.clone())),
            as_argument::<Row>(&(a, b, c, d, e, &f[..])),
        ];
        assert!(forms.iter().all(|form| *form == last_form(&row)), "{row:?}");
        assert_eq!(as_argument::<Vec<i16>>(&row.2[..]), last_form(&row.2));
        assert_eq!(as_argument::<Box<str>>(&*row.3), last_form(&row.3));
    }
}

#[test]
fn borrowed_and_inferred_arguments_meet_in_one_tree() -> Result<()> {
    let mut tree = empty::<(String, u32), Serde<Vec<u32>>>();
    let links = vec![1, 300];
    tree.insert(&("fig", 7), &Serde(&links))?;
    tree.insert(&("fig".into(), 8u8.into()), &Serde((0..2).collect()))?;
    tree.insert(&(Default::default(), 9), &Serde(Default::default()))?;
    assert_eq!(tree.get(&("fig".into(), 7))?, Some(Serde(links)));
    assert_eq!(tree.get(&("fig", 8))?, Some(Serde(vec![0, 1])));
    assert_eq!(tree.range(("", 9)..("fig", 8)).count(), 2);
    assert_eq!(tree.range(("fig".into(), 8)..).count(), 1);
    Ok(())
}

#[test]
fn literals_are_still_inferred() -> Result<()> {
    let mut bytes = empty::<Vec<u8>, Vec<u8>>();
    bytes.insert(&vec![1, 2], &[3, 4])?;
    bytes.insert(&[1, 3][..], &Vec::new())?;
    assert_eq!(
        bytes.range(vec![1]..vec![1, 3]).next().transpose()?,
        Some((vec![1, 2], vec![3, 4]))
    );

    let mut numbers = empty::<(u32, u64, Vec<u8>), ()>();
    numbers.insert(&(1u8.into(), "2".parse().unwrap(), (3..5).collect()), &())?;
    assert!(numbers.contains_key(&(1, 2, &[3, 4]))?);

    let mut untold = Tree::open(MemoryBackend::new(), options())?;
    untold.insert(&[1u32, 2], &(3u8, 'c'))?;
    assert_eq!(untold.first()?, Some(([1, 2], (3, 'c'))));
    Ok(())
}
