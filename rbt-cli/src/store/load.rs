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
    let format = args.row_format(common, notation.line_limit(memory / 16))?;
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

impl LoadArgs {
    pub fn row_format(&self, common: &Common, line_limit: usize) -> Result<RowFormat<'_>> {
        let format = RowFormat {
            encoding: self.text.encoding,
            skipped_lines: self.skip,
            key: self.key.as_ref(),
            value: self.value.as_ref(),
            trims: self.trim,
            separator: self.field_separator,
            is_csv: self.csv,
            has_header: self.header,
            is_keys_only: self.keys_only,
            is_hex: common.hex,
            line_limit,
        };
        format.check().map(|()| format)
    }
}
