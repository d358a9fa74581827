//! The implementation of `Key`, and the check that every field is one.

use proc_macro2::TokenStream;
use quote::quote;

use crate::{bounds::bounded, item::Item};

pub fn implement(item: &Item) -> TokenStream {
    let Item { library, own_type, .. } = item;
    let generics = bounded(item, &quote!(#library::Key));
    let (parameters, _, bounds) = generics.split_for_impl();
    let types = item.fields().map(|field| &field.ty);
    quote! {
        #[automatically_derived]
        impl #parameters #library::Key for #own_type #bounds {}

        const _: () = {
            #[allow(clippy::multiple_bound_locations)]
            fn _fields_are_keys #parameters (_: &#own_type) #bounds {
                #(#library::derived::assert_key::<#types>();)*
            }
        };
    }
}
