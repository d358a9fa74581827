//! The tags of an enum: its discriminants, since `derive(PartialOrd)` compares those.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::{Attribute, DataEnum, Ident};

use crate::item::replace_self;

const INTEGERS: [&str; 12] =
    ["u8", "u16", "u32", "u64", "u128", "usize", "i8", "i16", "i32", "i64", "i128", "isize"];

pub struct Tags {
    pub integer: Ident,
    /// Whether the enum sets any discriminant itself.
    pub are_explicit: bool,
    /// A constant for each variant.
    pub constants: Vec<Ident>,
    pub definitions: TokenStream,
}

impl Tags {
    pub fn new(ident: &Ident, attributes: &[Attribute], data: &DataEnum) -> Self {
        let are_explicit = data.variants.iter().any(|variant| variant.discriminant.is_some());
        let integer = match data.variants.len() {
            _ if are_explicit => representation(attributes).unwrap_or(format_ident!("isize")),
            ..=0x100 => format_ident!("u8"),
            0x101..=0x1_0000 => format_ident!("u16"),
            _ => format_ident!("u32"),
        };
        let (mut constants, mut definitions) = (Vec::new(), TokenStream::new());
        // Counting from the last explicit one, and not from the one before, keeps the compiler's
        // evaluation shallow.
        let (mut base, mut base_index) = (quote!(0), 0);
        for (index, variant) in data.variants.iter().enumerate() {
            let constant = format_ident!("__TAG{index}");
            let value = match &variant.discriminant {
                Some((_, value)) => {
                    (base, base_index) = (constant.to_token_stream(), index);
                    replace_self(value.to_token_stream(), &ident.to_token_stream())
                }
                None => {
                    let steps = index - base_index;
                    quote!(#integer::wrapping_add(#base, #steps as #integer))
                }
            };
            definitions.extend(quote!(const #constant: #integer = #value;));
            constants.push(constant);
        }
        Self { integer, are_explicit, constants, definitions }
    }
}

/// The integer type in `#[repr]`.
fn representation(attributes: &[Attribute]) -> Option<Ident> {
    let reprs = attributes.iter().filter(|attribute| attribute.path().is_ident("repr"));
    let words = reprs.filter_map(|repr| repr.meta.require_list().ok());
    let mut words = words.flat_map(|list| list.tokens.clone()).map(|token| token.to_string());
    words.find(|word| INTEGERS.contains(&word.as_str())).map(|word| format_ident!("{word}"))
}
