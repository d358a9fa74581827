//! Tuples as prefixes of a struct, which has the bytes of the tuple of its fields.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::{GenericParam, parse_quote};

use crate::item::Item;

const LONGEST_TUPLE: usize = 6;

pub fn implement(item: &Item) -> TokenStream {
    if item.tags.is_some() {
        return TokenStream::new();
    }
    let mut types: Vec<_> = item.fields().map(|field| field.ty.to_token_stream()).collect();
    let longest = if types.len() > LONGEST_TUPLE { LONGEST_TUPLE - 1 } else { types.len() };
    if longest < types.len() {
        // The unit stands for the fields that no tuple has room for.
        types.splice(longest.., [quote!(())]);
    }
    let Item { library, own_type, .. } = item;
    let of_tuple = quote!(#library::PrefixOf<(#(#types,)*)>);
    let of_length = |length| {
        let parts: Vec<_> = (0..length).map(|index| format_ident!("__Part{index}")).collect();
        let mut generics = item.generics.clone();
        generics.params.extend(parts.iter().map(|part| -> GenericParam { parse_quote!(#part) }));
        generics.make_where_clause().predicates.push(parse_quote!(Self: #of_tuple));
        let (parameters, _, bounds) = generics.split_for_impl();
        quote! {
            #[automatically_derived]
            #[doc(hidden)]
            #[diagnostic::do_not_recommend]
            impl #parameters #library::PrefixOf<#own_type> for (#(#parts,)*) #bounds {
                const IS_WHOLE_KEY: bool = <Self as #of_tuple>::IS_WHOLE_KEY;

                fn encode_prefix(&self, __out: &mut ::std::vec::Vec<u8>)
                    -> #library::derived::Result<()>
                {
                    <Self as #of_tuple>::encode_prefix(self, __out)
                }
            }
        }
    };
    (1..=longest).map(of_length).collect()
}
