//! The provided schemes, and one of a program's own.

use rbt_adapt::{Bitner, Decay, Seidel};
use rbt_core::{Access, MemoryBackend, Options, PriorityScheme, Result, StoreInfo, Tree, Uniform};

use crate::scatter;

struct MostRecent;

impl PriorityScheme for MostRecent {
    fn name(&self) -> &str {
        "most-recent"
    }

    fn raise(&self, access: &Access, clock: &mut u64) -> Option<u64> {
        let Access { drawn, raised, random, elapsed, age, root_records, .. } = *access;
        let _: [u64; 5] = [drawn, random, elapsed, age, root_records];
        assert!(raised.is_none_or(|raised: u64| raised <= *clock), "the state was lost");
        *clock += 1;
        Some(*clock)
    }
}

/// How many of 20 much-read keys the root answers after the store has been reopened.
fn root_hits(name: &str, scheme: impl PriorityScheme + 'static) -> Result<u64> {
    let mut disk = MemoryBackend::new();
    let options = Options::default().memory(1 << 20).seed(1).scheme(scheme);
    let mut tree = Tree::<u64, u64>::open(disk.clone(), options.clone())?;
    (0..200_000).try_for_each(|at| tree.insert(&scatter(at), &at))?;
    for at in (0..20).cycle().take(2000) {
        assert_eq!(tree.get(&scatter(at))?, Some(at));
    }
    tree.commit()?;
    drop(tree);
    assert_eq!(StoreInfo::read(&mut disk)?.unwrap().scheme, name);
    let mut tree = Tree::<u64, u64>::open(disk, options)?;
    for at in 0..20 {
        assert_eq!(tree.get(&scatter(at))?, Some(at));
    }
    Ok(tree.stats().root_hits)
}

#[test]
fn reads_move_records_to_the_root() -> Result<()> {
    assert!(root_hits("uniform", Uniform)? < 15);
    assert!(root_hits("seidel", Seidel)? >= 18);
    assert!(root_hits("bitner", Bitner::with_bound(1000u32))? >= 18);
    assert!(root_hits("decay", Decay::with_span(1000u64))? >= 18);
    assert!(root_hits("most-recent", MostRecent)? >= 18);
    Ok(())
}

#[test]
fn a_scheme_can_be_called_by_hand() {
    let mut access = Access::default();
    access.random = 7;
    let schemes: [&dyn PriorityScheme; 4] =
        [&Uniform, &Seidel, &Bitner::default(), &Decay::default()];
    let raises = schemes.map(|scheme| scheme.raise(&access, &mut 0).is_some());
    assert_eq!(raises, [false, true, true, true]);
}
