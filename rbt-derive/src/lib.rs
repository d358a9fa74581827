//! `#[derive(Codec, Key)]`. Use it through the feature `derive` of `rbt-core` or `rbt-pq`.

mod bounds;
mod codec;
mod item;
mod key;
mod name;
mod prefix;
mod tags;

use proc_macro::TokenStream;
use syn::{Path, parse_quote};

use crate::item::Item;

/// Makes a struct or an enum storable, as its fields in turn. An enum starts with its discriminant.
///
/// The stored name spells out the names and types of all fields and variants, so a store refuses a
/// type that has changed. After a harmless change, such as a new name, call `Store::retype`.
///
/// The type can be generic, and recursive to a depth of 128. If `rbt_core` goes by another name
/// in your crate, give it with `#[rbt(crate = path)]`.
#[proc_macro_derive(Codec, attributes(rbt))]
pub fn derive_codec(input: TokenStream) -> TokenStream {
    expand(input, parse_quote!(::rbt_core), codec::implement)
}

/// Makes a type that derives `Codec` a key, in the order that `derive(PartialOrd)` gives.
///
/// Every field must be a key. Floats come in the order of `total_cmp`.
#[proc_macro_derive(Key, attributes(rbt))]
pub fn derive_key(input: TokenStream) -> TokenStream {
    expand(input, parse_quote!(::rbt_core), key::implement)
}

// A macro cannot tell which crate it was reached through, so `rbt-pq` has a pair of its own.

/// Makes a struct or an enum storable, as its fields in turn. `rbt-pq` exports it as `Codec`.
///
/// The type can be generic, and recursive to a depth of 128. If `rbt_pq` goes by another name in
/// your crate, give it with `#[rbt(crate = path)]`.
#[proc_macro_derive(QueueCodec, attributes(rbt))]
pub fn derive_queue_codec(input: TokenStream) -> TokenStream {
    expand(input, parse_quote!(::rbt_pq), codec::implement)
}

/// Makes a type that derives `Codec` a key, in the order that `derive(PartialOrd)` gives. `rbt-pq`
/// exports it as `Key`.
///
/// Every field must be a key. Floats come in the order of `total_cmp`.
#[proc_macro_derive(QueueKey, attributes(rbt))]
pub fn derive_queue_key(input: TokenStream) -> TokenStream {
    expand(input, parse_quote!(::rbt_pq), key::implement)
}

fn expand(
    input: TokenStream,
    library: Path,
    implement: fn(&Item) -> proc_macro2::TokenStream,
) -> TokenStream {
    let item = syn::parse(input).and_then(|input| Item::new(input, library));
    item.map_or_else(syn::Error::into_compile_error, |item| implement(&item)).into()
}
