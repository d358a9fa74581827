//! The commands that only read entries: `get`, `scan`, `sample` and `quantiles`.

use std::{ffi::OsString, ops::Bound, path::Path};

use anyhow::Result;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng};
use rbt_core::{Encoded, Entries, Stats};

use super::{ScanArgs, Store, about, notation::Notation};
use crate::{Outcome, args::Common, output::Output};

pub fn get(path: &Path, keys: &[OsString], common: &Common) -> Result<Outcome> {
    let mut store = Store::read(path, common)?;
    let (notation, mut output, mut is_negative) =
        (store.notation(common)?, Output::stdout(), false);
    let keys: Vec<Vec<u8>> =
        keys.iter().map(|key| notation.argument(key)).collect::<Result<_>>()?;
    // One at a time, as all the values together might not fit the budget.
    for key in &keys {
        let value = about(path, store.tree.get(&key[..]))?;
        is_negative |= value.is_none();
        notation.print(&mut output, key, value.as_ref().map(AsRef::as_ref))?;
    }
    output.finish(false)?;
    Ok(Outcome { stats: store.tree.stats(), is_negative })
}

pub fn scan(args: &ScanArgs, common: &Common) -> Result<Stats> {
    let mut store = Store::read(&args.store, common)?;
    let notation = store.notation(common)?.for_scan(args.csv);
    let parse = |key: &Option<OsString>| {
        key.as_deref().map(|key| notation.argument(key).map(Encoded)).transpose()
    };
    let from = parse(&args.from)?.map_or(Bound::Unbounded, Bound::Included);
    let to = parse(&args.to)?.map_or(Bound::Unbounded, Bound::Excluded);
    let entries = store.tree.range((from, to));
    match args.reverse {
        true => print_entries(notation, |print| {
            entries.rev().try_for_each(|entry| {
                about(&args.store, entry).and_then(|(key, value)| print(&key.0, &value.0))
            })
        })?,
        false => print_in_order(&args.store, notation, entries, || true)?,
    }
    Ok(store.tree.stats())
}

pub fn sample(path: &Path, count: u64, common: &Common) -> Result<Stats> {
    let mut store = Store::read(path, common)?;
    let notation = store.notation(common)?;
    let Some(seed) =
        common.seed.filter(|&seed| store.file.info.as_ref().is_some_and(|info| info.seed != seed))
    else {
        print_in_order(path, notation, store.tree.sample(count), || true)?;
        return Ok(store.tree.stats());
    };
    // The priorities give one sample. For another, each entry is taken with the chance that is left.
    let (mut rng, mut wanted, mut left) =
        (Rng::seed_from_u64(seed), count, about(path, store.tree.len())?);
    print_in_order(path, notation, store.tree.iter(), || {
        let is_taken = rng.random_range(0..left) < wanted;
        (wanted, left) = (wanted - u64::from(is_taken), left - 1);
        is_taken
    })?;
    Ok(store.tree.stats())
}

pub fn quantiles(path: &Path, parts: u32, common: &Common) -> Result<Stats> {
    let mut store = Store::read(path, common)?;
    let (notation, mut output) = (store.notation(common)?, Output::stdout());
    for key in about(path, store.tree.quantiles(parts as usize))?.keys {
        notation.print(&mut output, &key.0, None)?;
    }
    output.finish(false).map(|()| store.tree.stats())
}

type Print<'a> = dyn FnMut(&[u8], &[u8]) -> Result<()> + 'a;

fn print_in_order(
    path: &Path,
    notation: Notation,
    mut entries: Entries<Encoded, Encoded>,
    mut is_wanted: impl FnMut() -> bool,
) -> Result<()> {
    print_entries(notation, |print| {
        while let Some((key, value)) = about(path, entries.next_encoded())? {
            if is_wanted() {
                print(key, value)?;
            }
        }
        Ok(())
    })
}

fn print_entries(notation: Notation, produce: impl FnOnce(&mut Print) -> Result<()>) -> Result<()> {
    let mut output = Output::stdout();
    output.show_progress(None);
    produce(&mut |key, value| notation.print(&mut output, key, Some(value)))?;
    output.finish(false)
}
