//! `rbt load`.

use anyhow::Result;
use rbt_core::Stats;

use super::{LoadArgs, Store, about, memory};
use crate::{
    args::Common,
    input::{Inputs, RowFormat, read_rows},
};

pub fn load(args: &LoadArgs, common: &Common) -> Result<Stats> {
    let (memory, inputs) = (memory(common)?, Inputs::new(&args.files)?);
    let mut store = Store::write(&args.store, common, memory, args.compress)?;
    let notation = store.notation(common)?;
    let format = RowFormat {
        encoding: args.text.encoding,
        skipped_lines: args.skip,
        key: args.key.as_ref(),
        value: args.value.as_ref(),
        trims: args.trim,
        separator: args.field_separator,
        is_csv: args.csv,
        has_header: args.header,
        is_keys_only: args.keys_only,
        is_hex: common.hex,
        line_limit: notation.line_limit(memory / 16),
    };
    format.check()?;
    let mut uncommitted = 0;
    for input in inputs.open_each() {
        read_rows(input?, format, |key, value| {
            about(&args.store, store.tree.insert(&*notation.key(key)?, &*notation.value(value)?))?;
            uncommitted += 1;
            if args.commit_every.is_some_and(|rows| uncommitted == rows.get()) {
                store.file.commit()?;
                uncommitted = 0;
            }
            Ok(())
        })?;
    }
    store.finish()
}
