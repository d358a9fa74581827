//! How a table is to be read, and which of its columns are wanted.

use std::str::FromStr;

use anyhow::{Result, bail, ensure};
use encoding_rs::Encoding;

use super::row::Row;

#[derive(Clone, Copy)]
pub struct RowFormat<'a> {
    pub encoding: Option<&'static Encoding>,
    pub separator: Option<u8>,
    pub is_csv: bool,
    pub skipped_lines: u64,
    pub has_header: bool,
    pub key: Option<&'a Column>,
    pub value: Option<&'a Column>,
    pub is_keys_only: bool,
    pub trims: bool,
    /// In hexadecimal, a lone separator is an empty key with an empty value, not an empty row.
    pub is_hex: bool,
    pub line_limit: usize,
}

/// A column's number, counted from 1, or its name in the header.
#[derive(Clone, Debug)]
pub struct Column(String);

/// The columns of key and value, counted from zero.
#[derive(Clone, Copy)]
pub struct Picks {
    pub key: usize,
    pub value: Option<usize>,
}

impl Picks {
    #[inline]
    pub fn includes(self, column: usize) -> bool {
        column == self.key || Some(column) == self.value
    }

    /// The fields that a row must have.
    pub fn width(self) -> usize {
        self.key.max(self.value.unwrap_or(0)) + 1
    }
}

impl RowFormat<'_> {
    pub fn check(&self) -> Result<()> {
        for column in self.columns().filter(|_| !self.has_header) {
            column.index(None)?;
        }
        ensure!(
            self.encoding.is_none() || self.separator.is_none_or(|byte| byte.is_ascii()),
            "with --encoding, the separator must be ASCII"
        );
        Ok(())
    }

    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.key.into_iter().chain(self.value)
    }

    pub fn chooses_columns(&self) -> bool {
        self.key.is_some() || self.value.is_some()
    }

    /// Of key and value, one that is not named is the first column that the other leaves.
    pub fn picks(&self, header: Option<Row>) -> Result<Picks> {
        let index = |column: Option<&Column>| column.map(|column| column.index(header)).transpose();
        let (key, value) = (index(self.key)?, index(self.value)?);
        let key = key.unwrap_or(usize::from(value == Some(0)));
        let value = value.unwrap_or(usize::from(key == 0));
        Ok(Picks { key, value: (!self.is_keys_only).then_some(value) })
    }
}

impl FromStr for Column {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(text.into()))
    }
}

impl Column {
    fn index(&self, header: Option<Row>) -> Result<usize> {
        let (name, number) = (&self.0, self.0.parse::<usize>().ok());
        let names: Vec<_> = (header.iter().flat_map(|header| header.fields()))
            .map(|field| String::from_utf8_lossy(field.bytes))
            .collect();
        let find = |fold: fn(&str) -> String| -> Vec<usize> {
            (0..names.len()).filter(|&at| fold(&names[at]) == fold(name)).collect()
        };
        let mut found = find(str::to_owned);
        if found.is_empty() {
            found = find(|name| name.trim().to_lowercase());
        }
        match (number, &found[..]) {
            // A number beyond the last column, such as a year, can only be a name.
            (Some(number @ 1..), _) if number <= names.len() || found.is_empty() => Ok(number - 1),
            (_, [index]) => Ok(*index),
            (_, [one, other, ..]) => {
                bail!(
                    "columns {} and {} are both named {name:?}; give the number",
                    one + 1,
                    other + 1
                )
            }
            (Some(_), []) => bail!("columns are counted from 1"),
            (None, []) if header.is_none() => {
                bail!("to choose a column by a name such as {name:?}, add `--header`")
            }
            (None, []) => bail!(NoSuchColumn { name: name.clone(), names: format!("{names:?}") }),
        }
    }
}

#[derive(Debug)]
pub struct NoSuchColumn {
    pub name: String,
    names: String,
}

impl std::fmt::Display for NoSuchColumn {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "no column is named {:?}: the header has {:.300}", self.name, self.names)
    }
}
