//! How a key's text is compared, as the letters of the flags and of `-k` say.

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Comparison {
    pub order: Order,
    pub filter: Filter,
    pub folds_case: bool,
    pub is_reverse: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Order {
    #[default]
    Text,
    Decimal,
    Float,
    Size,
    Month,
    Version,
    Random,
}

/// The bytes that count.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Filter {
    #[default]
    All,
    Dictionary,
    Printable,
}

/// Each of these excludes the others, and also `TEXTUAL`.
const EXCLUSIVE: [(char, Order); 4] =
    [('g', Order::Float), ('h', Order::Size), ('M', Order::Month), ('n', Order::Decimal)];
const TEXTUAL: &str = "diRV";

impl Comparison {
    pub fn of(letters: &str) -> Result<Self, String> {
        if let Some(unknown) = letters.chars().find(|&letter| !"dfghiMnRrV".contains(letter)) {
            return Err(format!("`{unknown}` is no option of a key; those are bdfghiMnRrV"));
        }
        let has = |letter| letters.contains(letter);
        let mut exclusive = EXCLUSIVE.into_iter().filter(|&(letter, _)| has(letter));
        let order = match exclusive.next() {
            Some((first, order)) => {
                let mut others = exclusive.map(|other| other.0).chain(TEXTUAL.chars());
                if let Some(second) = others.find(|&letter| has(letter)) {
                    return Err(format!("-{first} and -{second} cannot order the same key"));
                }
                order
            }
            None if has('R') => Order::Random,
            None if has('V') => Order::Version,
            None => Order::Text,
        };
        let filter = match (has('d'), has('i')) {
            (true, _) => Filter::Dictionary,
            (false, true) => Filter::Printable,
            (false, false) => Filter::All,
        };
        Ok(Self { order, filter, folds_case: has('f'), is_reverse: has('r') })
    }

    /// The text as it is compared: itself, or a changed copy in `copy`.
    #[inline]
    pub fn prepare<'a>(self, text: &'a [u8], copy: &'a mut Vec<u8>) -> &'a [u8] {
        if self.filter == Filter::All && !self.folds_case {
            return text;
        }
        text.clone_into(copy);
        match self.filter {
            Filter::All => {}
            Filter::Dictionary => keep(copy, |byte| byte.is_ascii_alphanumeric() | is_blank(&byte)),
            Filter::Printable => keep(copy, |byte| (b' '..=b'~').contains(&byte)),
        }
        if self.folds_case {
            copy.make_ascii_uppercase();
        }
        copy
    }
}

/// As `Vec::retain`, without a branch that punctuation would keep mispredicting.
#[inline]
fn keep(bytes: &mut Vec<u8>, counts: impl Fn(u8) -> bool) {
    let (slice, mut len) = (&mut bytes[..], 0);
    for at in 0..slice.len() {
        let byte = slice[at];
        slice[len] = byte;
        len += usize::from(counts(byte));
    }
    bytes.truncate(len);
}

/// A newline can be inside a line only with `-z`.
#[inline]
fn is_blank(byte: &u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n')
}

#[inline]
pub fn leading_blanks(text: &[u8]) -> usize {
    text.iter().take_while(|byte| is_blank(byte)).count()
}
