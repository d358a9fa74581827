//! The bounds of a generic type's implementation.
//!
//! Bounding whole fields would send the compiler in circles on a recursive type. So the parameters
//! within them are bounded, except where a parameter is not what gets stored.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::{GenericArgument, Generics, Ident, PathArguments, Type, parse_quote};

use crate::item::Item;

/// These do not ask for their parameter to be a `Codec`.
const WRAPPERS: [&str; 3] = ["PhantomData", "Plain", "Serde"];

/// The item's generics, with `bound` on all that its fields need it of.
pub fn bounded(item: &Item, bound: &TokenStream) -> Generics {
    let parameters: Vec<&Ident> = item.generics.type_params().map(|param| &param.ident).collect();
    let (mut generics, mut found) = (item.generics.clone(), Vec::new());
    item.fields().for_each(|field| find_stored(&field.ty, &parameters, &mut found));
    for ty in found {
        generics.make_where_clause().predicates.push(parse_quote!(#ty: #bound));
    }
    generics
}

fn find_stored<'a>(ty: &'a Type, parameters: &[&Ident], found: &mut Vec<&'a Type>) {
    if !mentions(ty.to_token_stream(), parameters) {
        return;
    }
    let parts: Vec<&Type> = match ty {
        Type::Array(array) => vec![&array.elem],
        Type::Group(group) => vec![&group.elem],
        Type::Paren(paren) => vec![&paren.elem],
        Type::Slice(slice) => vec![&slice.elem],
        Type::Tuple(tuple) => tuple.elems.iter().collect(),
        Type::Path(path) if path.qself.is_none() && is_container(&path.path, parameters) => {
            path.path.segments.iter().flat_map(|segment| types_in(&segment.arguments)).collect()
        }
        _ => return found.push(ty),
    };
    parts.into_iter().for_each(|part| find_stored(part, parameters, found));
}

/// Whether it is like `Vec<T>`, and not like `T`, `T::Id` or `Serde<T>`.
fn is_container(path: &syn::Path, parameters: &[&Ident]) -> bool {
    let (first, last) = (path.segments.first(), path.segments.last());
    first.is_some_and(|first| !parameters.contains(&&first.ident))
        && last.is_some_and(|last| WRAPPERS.iter().all(|wrapper| last.ident != wrapper))
}

fn types_in(arguments: &PathArguments) -> Vec<&Type> {
    let PathArguments::AngleBracketed(arguments) = arguments else { return Vec::new() };
    let types = arguments.args.iter().filter_map(|argument| match argument {
        GenericArgument::Type(ty) => Some(ty),
        _ => None,
    });
    types.collect()
}

fn mentions(tokens: TokenStream, parameters: &[&Ident]) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => parameters.contains(&&ident),
        TokenTree::Group(group) => mentions(group.stream(), parameters),
        _ => false,
    })
}
