//! The stored name, such as `Sale{country:string,cents:u64}` or `Shape[Dot|Circle(f32)]`.
//!
//! It has the names of fields, as two of one type could be swapped unseen without them.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Member, ext::IdentExt};

use crate::item::{Field, Item, Variant};

/// A format string and its arguments.
#[derive(Default)]
struct Template {
    text: String,
    arguments: Vec<TokenStream>,
}

/// The body of `Codec::name`.
pub fn body(item: &Item) -> TokenStream {
    let mut template = Template::default();
    match &item.tags {
        None => item.variants.iter().for_each(|only| template.add_fields(item, only)),
        Some(tags) => {
            if tags.are_explicit {
                template.text += &format!("<{}>", tags.integer);
            }
            template.text.push('[');
            for (index, (variant, tag)) in item.variants.iter().zip(&tags.constants).enumerate() {
                template.text += if index > 0 { "|" } else { "" };
                template.text.extend(variant.ident.iter().map(|ident| ident.unraw().to_string()));
                if !variant.fields.is_empty() {
                    template.add_fields(item, variant);
                }
                if tags.are_explicit {
                    template.text += "={}";
                    template.arguments.push(quote!(#tag));
                }
            }
            template.text.push(']');
        }
    }
    let (library, ident) = (&item.library, item.ident.unraw().to_string());
    let Template { text, arguments } = template;
    quote!(#library::derived::name::<Self>(#ident, || ::std::format!(#text #(, #arguments)*)))
}

impl Template {
    /// The brackets are always there, so that no struct is taken for `string` or `u32`.
    fn add_fields(&mut self, item: &Item, variant: &Variant) {
        let describe = |field: &Field| match &field.member {
            Member::Named(ident) => format!("{}:{{}}", ident.unraw()),
            Member::Unnamed(_) => "{}".into(),
        };
        let list = variant.fields.iter().map(describe).collect::<Vec<_>>().join(",");
        self.text += &match variant.fields.first().map(|field| &field.member) {
            Some(Member::Unnamed(_)) => format!("({list})"),
            _ => ["{{", &list, "}}"].concat(),
        };
        let codecs = variant.fields.iter().map(|field| item.codec_of(field));
        self.arguments.extend(codecs.map(|codec| quote!(#codec::name())));
    }
}
