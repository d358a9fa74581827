//! The commands that only read entries: `get`, `scan`, `sample` and `quantiles`.

use std::{ffi::OsString, ops::Bound, path::Path};

use anyhow::Result;
use rbt_core::{Encoded, Stats};

use super::{Store, about, notation::Notation};
use crate::{
    Outcome,
    args::{Common, ScanArgs},
    output::Output,
};

pub fn get(path: &Path, keys: &[OsString], common: &Common) -> Result<Outcome> {
    let mut store = Store::read(path, common)?;
    let (notation, mut output, mut is_incomplete) =
        (store.notation(common)?, Output::stdout(), false);
    let keys: Vec<Vec<u8>> =
        keys.iter().map(|key| notation.argument(key)).collect::<Result<_>>()?;
    // One at a time, as all the values together might not fit the budget.
    for key in &keys {
        let value = about(path, store.tree.get(&key[..]))?;
        is_incomplete |= value.is_none();
        notation.print(&mut output, key, value.as_ref().map(AsRef::as_ref))?;
    }
    output.finish(false)?;
    Ok(Outcome { stats: store.tree.stats(), is_incomplete })
}

pub fn scan(args: &ScanArgs, common: &Common) -> Result<Stats> {
    let mut store = Store::read(&args.store, common)?;
    let notation = store.notation(common)?;
    let parse = |key: &Option<OsString>| {
        key.as_deref().map(|key| notation.argument(key).map(Encoded)).transpose()
    };
    let from = parse(&args.from)?.map_or(Bound::Unbounded, Bound::Included);
    let to = parse(&args.to)?.map_or(Bound::Unbounded, Bound::Excluded);
    let entries = store.tree.range((from, to));
    match args.reverse {
        true => print_entries(&args.store, notation, entries.rev())?,
        false => print_entries(&args.store, notation, entries)?,
    }
    Ok(store.tree.stats())
}

pub fn sample(path: &Path, count: u64, common: &Common) -> Result<Stats> {
    let mut store = Store::read(path, common)?;
    print_entries(path, store.notation(common)?, store.tree.sample(count))?;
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

fn print_entries(
    path: &Path,
    notation: Notation,
    entries: impl Iterator<Item = rbt_core::Result<(Encoded, Encoded)>>,
) -> Result<()> {
    let mut output = Output::stdout();
    output.show_progress(None);
    for entry in entries {
        let (key, value) = about(path, entry)?;
        notation.print(&mut output, &key.0, Some(&value.0))?;
    }
    output.finish(false)
}
