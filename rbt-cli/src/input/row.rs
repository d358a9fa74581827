//! One row of a table, as separated text or as CSV.

use super::csv::{Csv, Field};

#[derive(Clone, Copy)]
pub enum Row<'a> {
    /// Quotes mean nothing in it.
    Plain {
        line: &'a [u8],
        separator: u8,
    },
    Csv(&'a Csv),
}

impl<'a> Row<'a> {
    pub fn fields(self) -> impl Iterator<Item = Field<'a>> {
        let (plain, csv) = match self {
            Self::Plain { line, separator } => {
                (Some(line.split(move |&byte| byte == separator)), None)
            }
            Self::Csv(csv) => (None, Some(csv.fields())),
        };
        plain.into_iter().flatten().map(Field::plain).chain(csv.into_iter().flatten())
    }

    /// The columns, counted from zero, that hold more than spaces.
    pub fn filled(self) -> impl Iterator<Item = usize> {
        let fields = self.fields().enumerate();
        fields.filter(|(_, field)| !field.bytes.trim_ascii().is_empty()).map(|(index, _)| index)
    }

    /// Options that take the first two columns with something in them.
    pub fn suggest_columns(self, is_keys_only: bool) -> String {
        let mut filled = self.filled().map(|index| index + 1);
        match (filled.next().unwrap_or(1), filled.next().filter(|_| !is_keys_only)) {
            (key, Some(value)) => format!("--key {key} --value {value}"),
            (key, None) => format!("--key {key}"),
        }
    }
}

impl<'a> Field<'a> {
    #[inline]
    pub fn plain(bytes: &'a [u8]) -> Self {
        Self { bytes, is_quoted: false }
    }

    /// Without the spaces around it, unless they are in quotes.
    pub fn trimmed(self) -> Self {
        if self.is_quoted { self } else { Self::plain(self.bytes.trim_ascii()) }
    }
}
